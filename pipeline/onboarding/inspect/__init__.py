"""How a file is read, and the settings that it lacks."""
