"""Published models of a pump run as a turbine. Pure functions."""
