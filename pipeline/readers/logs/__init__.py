"""Reads one log file: its layout, its clock and its channels."""
