"""A programme: which sites to build within a budget, and how sure its worth is."""
