"""`gof` and `independence_test`: their statistics, their bootstraps and their result."""
