"""A dashboard over the warehouse, as a bundle that Superset imports."""
