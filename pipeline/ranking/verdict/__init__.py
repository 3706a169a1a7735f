"""These modules choose the option to recommend, and say how likely it is to pay."""
