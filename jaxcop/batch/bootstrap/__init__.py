"""Bootstraps: from the rows themselves, and from a fitted copula."""
