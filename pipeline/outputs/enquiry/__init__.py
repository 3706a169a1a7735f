"""The enquiry for a recommended machine: a sheet for vendors, and a table for their reply."""
