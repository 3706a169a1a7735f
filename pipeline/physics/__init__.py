"""Physics says what each machine does at each step, in pure functions over arrays."""
