"""Settings from a file, a table of sites and a command line; and warnings about slips."""
