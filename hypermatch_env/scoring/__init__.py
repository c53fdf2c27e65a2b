"""Score policies against the offline optimum."""
