"""Fitting a vine: edge by edge, all at once, and the choice of its edges."""
