"""Checked input, in the order in which it was given."""
