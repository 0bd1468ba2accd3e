"""Polynomial bases and quadrature rules."""
