"""Copulas of more than two variables: their formulas, and nests."""
