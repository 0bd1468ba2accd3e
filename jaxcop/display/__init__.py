"""How results and tables print."""
