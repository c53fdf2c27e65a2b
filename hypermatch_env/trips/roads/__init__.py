"""Street networks, and the distances on them."""
