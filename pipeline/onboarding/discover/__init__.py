"""Finds the valves in a folder of logs, and the settings that they need."""
