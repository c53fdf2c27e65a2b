"""The versions that a stored result depends on."""

import platform
from importlib import metadata

_DISTRIBUTIONS = ("hypermatch", "gymnasium", "highspy", "numba", "numpy", "scipy")


def versions(*others: str) -> dict[str, str]:
    """Python's version, and those of the distributions that are installed."""
    found = {"python": platform.python_version()}
    for name in _DISTRIBUTIONS + others:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found
