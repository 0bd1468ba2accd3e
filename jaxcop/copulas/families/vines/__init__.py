"""Regular vines: copulas of many variables, built from pairs."""
