"""Finds the valves in a heap of logs, and the settings that they need."""
