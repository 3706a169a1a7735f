"""What each machine does at each step. Pure functions over arrays."""
