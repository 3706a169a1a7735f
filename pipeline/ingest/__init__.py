"""From the drop folder to readings per site and signal."""
