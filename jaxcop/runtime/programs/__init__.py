"""Compiled programs: making them, calling them, and keeping them between processes."""
