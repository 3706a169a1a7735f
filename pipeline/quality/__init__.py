"""From raw readings to a validated series on a regular grid, with findings."""
