"""`fit`: its checks, its standard errors, its advice and its result."""
