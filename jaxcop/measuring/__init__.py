"""Measures that need no family: tau, the tails, and a band for K."""
