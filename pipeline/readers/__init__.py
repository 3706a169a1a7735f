"""Readers turn files into values: tables, logs, EPANET models, catalogues and prices."""
