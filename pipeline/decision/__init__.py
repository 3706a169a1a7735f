"""From sums to a decision: ranks, shortlist, uncertainty and sensitivity."""
