"""Distributions of some variables, given points or cells of the others."""
