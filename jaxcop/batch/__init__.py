"""Prepared data, and the stages that a block of samples goes through."""
