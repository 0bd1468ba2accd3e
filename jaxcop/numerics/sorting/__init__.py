"""Exact ranks and dominance counts, each by the method that suits its array library."""
