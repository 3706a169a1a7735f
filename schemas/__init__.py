"""What the data is: columns, tables, units and settings."""
