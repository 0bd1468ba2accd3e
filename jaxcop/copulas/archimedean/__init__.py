"""What follows from a generator: formulas of two variables, measures, and checks."""
