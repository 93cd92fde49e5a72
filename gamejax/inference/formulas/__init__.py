"""Short formulas that stay close to a posterior's curve."""
