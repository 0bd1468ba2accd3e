"""The formulas of the Gaussian and Student copulas."""
