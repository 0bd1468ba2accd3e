"""The host functions: they check input, use every core, and return NumPy and pandas."""
