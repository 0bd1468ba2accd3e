"""Ways to make replicates: from the rows themselves, and from a fitted copula."""
