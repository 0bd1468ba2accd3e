"""The base classes of all copulas, their rotations, and what a family offers the engine."""
