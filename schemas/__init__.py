"""The definitions of the columns, tables, units and settings."""
