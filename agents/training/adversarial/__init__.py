"""The trainer for the worst case."""
