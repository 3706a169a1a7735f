"""What operations must know of a plant: a trip, surge, cavitation, the bypass and control."""
