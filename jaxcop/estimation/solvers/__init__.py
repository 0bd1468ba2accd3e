"""Minimising an objective: over a few parameters, or over control points."""
