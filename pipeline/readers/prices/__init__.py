"""Reads files of electricity prices."""
