"""The normal and Student distributions."""
