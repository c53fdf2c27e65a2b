"""What every other package builds on: array types, limits, checks of input, and files."""
