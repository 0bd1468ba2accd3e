"""Taylor series of a formula, to any order."""
