"""`select`: fit many families, and rank them."""
