"""A run ingests, evaluates and publishes. Its cache, `status` and `forget` are here too."""
