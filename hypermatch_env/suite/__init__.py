"""Frozen sets of instances, what the shipped policies score on them, and `benchmark`."""
