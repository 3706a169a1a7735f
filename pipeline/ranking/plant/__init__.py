"""A built plant: what was promised, what was expected of it, and what its meter shows."""
