"""Outputs show the warehouse to people: the report, the enquiry and the dashboard."""
