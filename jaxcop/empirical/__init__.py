"""What a sample says by itself: ranks, dominance counts and the empirical Kendall function."""
