"""What the power is worth at each time: price files, bands and own use."""
