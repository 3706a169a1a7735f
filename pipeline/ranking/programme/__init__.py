"""Chooses which sites to build within a budget, and estimates how sure the result is."""
