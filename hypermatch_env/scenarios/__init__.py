"""The generated families of instances, by name."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hypermatch_env import ENVIRONMENTS
from hypermatch_env.base.specs import ATTRIBUTE, attribute, build
from hypermatch_env.base.validation import episode_count, whole_number
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.delivery import delivery
from hypermatch_env.scenarios.haulage import haulage
from hypermatch_env.scenarios.kidney import kidney
from hypermatch_env.scenarios.lobby import lobby
from hypermatch_env.scenarios.lower_bounds import chain, fork, secretary, triples
from hypermatch_env.scenarios.part import Maker, Part
from hypermatch_env.scenarios.random_edges import random_edges
from hypermatch_env.scenarios.ride import ride
from hypermatch_env.scenarios.scenario import Scenario, write_instance
from hypermatch_env.scenarios.shuttle import shuttle
from hypermatch_env.scenarios.teams import teams
from hypermatch_env.scenarios.warehouse import warehouse
from hypermatch_env.seeds import evaluation_key

__all__ = ["SCENARIOS", "Scenario", "generate", "make_scenario", "write_instance"]

SCENARIOS: dict[str, Callable[..., Scenario]] = {
    "random": random_edges,
    "ride": ride,
    "ride-cost": partial(ride, objective="min"),
    "pair-cost": partial(ride, objective="min", k=2),
    "city": partial(ride, n=2000, d=200, pickup_km=1.0, side_km=25.0, spots=24),
    "kidney": kidney,
    "lobby": lobby,
    "warehouse": warehouse,
    "delivery": delivery,
    "shuttle": shuttle,
    "teams": teams,
    "haulage": haulage,
    "secretary": secretary,
    "fork": fork,
    "chain": chain,
    "triples": triples,
}


def make_scenario(spec: str) -> Scenario:
    """The scenario for a text such as `ride:d=16,k=4`, or for an environment's id."""
    name, _, parameters = str(spec).partition(":")
    if name in ENVIRONMENTS and parameters:
        raise HyperMatchError(f"an id takes no parameters: give them to {ENVIRONMENTS[name]}")
    return build("scenario", ENVIRONMENTS.get(name, spec), SCENARIOS)


def names_scenario(text: str) -> bool:
    """Whether a text begins with a scenario's name or an environment's id."""
    return (name := text.partition(":")[0]) in SCENARIOS or name in ENVIRONMENTS


def generate(scenario: str | Maker, episodes: int = 1, seed: int = 0) -> Sequence[Instance]:
    """The instances that `evaluate` plays for this scenario and seed, each drawn when read.

    A function from a generator to an instance, or its `module:attribute`, serves as a scenario.
    A family's members are drawn independently here, while `evaluate` plays each in turn.
    """
    indices, found = range(episode_count(episodes)), scenario
    if isinstance(scenario, str):
        named = names_scenario(scenario) or not ATTRIBUTE.fullmatch(scenario)
        found = make_scenario(scenario) if named else attribute(scenario)
    if not callable(found):
        raise HyperMatchError(f"{brief(scenario)} is neither a scenario nor a function")
    return _Draws(Part(str(scenario), found), whole_number("`seed`", seed, least=0), indices)


@dataclass(frozen=True)
class _Draws(Sequence[Instance]):
    """What `generate` returns: a sequence that draws each instance when it is read."""

    scenario: Part | Scenario  # stored pickles may hold a bare scenario
    seed: int
    indices: range

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Draws(self.scenario, self.seed, self.indices[index])
        return self.scenario.draw(evaluation_key(self.seed, self.indices[index]))

    def __iter__(self) -> Iterator[Instance]:
        return (self[i] for i in range(len(self)))
