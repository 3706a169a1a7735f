"""The DuckDB warehouse: building, publishing, reading and exporting it."""
