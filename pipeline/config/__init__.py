"""Loads settings from a file, a table of sites and a command line, and warns of mistakes."""
