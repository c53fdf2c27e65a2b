"""Online hypergraph matching with deadlines."""

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance

__all__ = ["HyperMatchError", "Instance"]
