"""The controller's model of aquifer, pipes and pumps, in SI units."""
