"""The offline optimum."""
