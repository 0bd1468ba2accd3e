"""Recompute the tables of the five papers that jaxcop implements."""
