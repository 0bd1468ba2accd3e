"""Copulas that are written on the public interface: what follows from the little they give."""
