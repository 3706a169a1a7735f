"""Costs and cash flows. Pure functions over arrays."""
