"""Turns the files of the drop folder into readings per site and signal."""
