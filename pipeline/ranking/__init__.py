"""Ranking turns one site's readings into its answer, and many answers into a programme."""
