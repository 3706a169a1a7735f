"""The business case of a programme: a workbook for finance, and a paper for the board."""
