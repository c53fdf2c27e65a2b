"""One part of a source: an instance, a scenario or a function that makes instances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.scenario import Scenario

Maker = Callable[[np.random.Generator], Instance]


class Part(NamedTuple):
    """One instance, scenario or function of a source, and its name in reports."""

    name: str
    content: Instance | Scenario | Maker

    def draw(self, key: int) -> Instance:
        """The instance for a key."""
        if isinstance(self.content, Instance):
            return self.content
        if isinstance(self.content, Scenario):
            return self.content.draw(key)
        instance = self.content(np.random.default_rng(key))
        if not isinstance(instance, Instance):
            raise HyperMatchError(f"the source {self.name} gave {brief(instance)}, not an Instance")
        return instance
