"""From a recommended duty to a purchase: a sheet for vendors, and a table for their reply."""
