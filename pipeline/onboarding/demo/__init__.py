"""A workspace of synthetic logs."""
