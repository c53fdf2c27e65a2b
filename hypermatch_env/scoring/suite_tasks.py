"""The suites' tasks, their instances and their stored results. A released task never changes."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env import ENVIRONMENTS
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.json_files import read_json
from hypermatch_env.base.specs import hint
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance, trusted_instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.scenarios import Scenario, make_scenario
from hypermatch_env.scenarios.lower_bounds import Family
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.batched import fewest_decisions
from hypermatch_env.scoring.cases import VALIDATION_SEED, held_out

DEFAULT_SUITE = "v2"

PROTOCOL_STEPS, PROTOCOL_SEEDS = 100_000, 5
"""By the protocol, a method takes this many steps on each task, once from each of so many seeds."""

GRID = 2.0**-16
"""Numbers are rounded to multiples of this, as machines differ in the last bits of `log`."""

_FAMILY_SCALE = 1 + 2.0**-7  # A family is scaled by this, so that it differs from its source.


class StoredTask(NamedTuple):
    """What the package stores of a task. Each list has an item for each instance."""

    digests: list[str]
    optima: list[float]  # Every one of them is proved.
    values: dict[str, list[float]]  # These are each shipped policy's results, from seed 0.
    misfits: dict[str, str]  # These say why each other shipped policy does not play.
    # No online policy has a better ratio than this, where it is known. On a family it is the
    # minimax value. On a market it is an estimate, for the mean objective over the mean optimum.
    ceiling: float | None = None

    def ratios(self, values: list[float]) -> list[float]:
        """The ratios of a policy that gets these values on the instances."""
        return [ratio(*pair) for pair in zip(values, self.optima, strict=True)]

    def shipped_ratios(self) -> dict[str, list[float]]:
        """The ratios of each shipped policy that fits the task."""
        return {name: self.ratios(values) for name, values in self.values.items()}


@dataclass(frozen=True)
class Task:
    """A fixed set of instances. Train on `source` or `env_id`, which never draw them.

    It has `count` instances. A family's members repeat in turn, to average random policies.
    `suite` is the first suite that had it.
    """

    suite: str
    name: str
    env_id: str
    count: int

    @property
    def source(self) -> str:
        """The name of the scenario from which its instances come, with the parameters."""
        return ENVIRONMENTS[self.env_id]

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that `source` names."""
        return make_scenario(self.source)

    @property
    def objective(self) -> str:
        """Its objective, which is "max" or "min"."""
        return self.scenario.objective

    @property
    def decisions(self) -> str:
        """The environment's `decisions` that asks a learner least often, and loses nothing."""
        return fewest_decisions(self.scenario.deadline_kind, self.scenario.delay_matters)

    @property
    def members(self) -> int:
        """The size of its family, or 0 if its scenario is not a lower-bound family."""
        return self.scenario.count if isinstance(self.scenario, Family) else 0

    @property
    def counts(self) -> str:
        """Which ratio counts: the "mean", or on a family the "worst"."""
        return "worst" if self.members else "mean"

    @property
    def part(self) -> Part:
        """The source that draws its instances from their keys."""
        return _RoundedPart(self.name, self.scenario)

    @property
    def stored_path(self) -> Path:
        """The package's file for this task."""
        return Path(__file__).parent / "suites" / self.suite / f"{self.name}.json.gz"

    def read_stored(self) -> StoredTask:
        """Read the task's digests, optima and shipped policies' values."""
        return StoredTask(**read_json(self.stored_path))

    def fill_in(self, text: str) -> str:
        """A policy's text, with this task's name in place of `{task}`."""
        return text.replace("{task}", self.name)

    def instance_keys(self) -> list[int]:
        """Its instances' keys. Drawn ones are odd, so no environment or trainer has them."""
        if isinstance(self.scenario, Family):
            return self.scenario.instance_keys() * (self.count // self.members)
        texts = (f"{self.suite} {self.name} {i}".encode() for i in range(self.count))
        return [int.from_bytes(hashlib.sha256(text).digest()[:8]) >> 1 | 1 for text in texts]

    def instances(self) -> Iterator[Instance]:
        """Draw its instances, in the order of a result's ratios."""
        return map(self.part.draw, self.instance_keys())

    @property
    def validation_count(self) -> int:
        """The number of its validation instances."""
        return self.count // 5

    def validation_instances(self) -> list[Instance]:
        """Draw the instances on which the protocol lets a method be tuned and validated."""
        return held_out([Part(self.source, self.scenario)], self.validation_count, VALIDATION_SEED)


class _RoundedPart(Part):
    def draw(self, key: int) -> Instance:
        x, scale = super().draw(key), _FAMILY_SCALE if isinstance(self.content, Family) else 1.0
        weights, solo_costs = (_rounded(amounts, scale) for amounts in (x.weights, x.solo_costs))
        arrays = x.members, np.asarray(weights), solo_costs, x.patience, _rounded(x.features)
        waiting: Any = {"wait_costs": _rounded(x.wait_costs), "grace": x.grace, "stays": x.stays}
        return trusted_instance(
            x.objective, x.n, x.d, *arrays, None, x.deadline_kind, x.feature_kind, **waiting
        )


def _rounded(numbers: Floats | None, scale: float = 1.0) -> Floats | None:
    return None if numbers is None else np.rint(numbers / GRID) * GRID * scale


def _tasks(suite: str, *tasks: tuple[str, str, int]) -> dict[str, Task]:
    return {task[0]: Task(suite, *task) for task in tasks}


_V1 = _tasks(
    "v1",
    ("random", "HyperMatch-v0", 320),
    ("pairs", "HyperMatch-Pairs-v0", 160),
    ("ride", "HyperMatch-Ride-v0", 160),
    ("city", "HyperMatch-City-v0", 24),
    ("kidney", "HyperMatch-Kidney-v0", 140),
    ("warehouse", "HyperMatch-Warehouse-v0", 80),
    ("impatient", "HyperMatch-Impatient-v0", 320),
    ("lobby", "HyperMatch-Lobby-v0", 480),
    ("ride-cost", "HyperMatch-RideCost-v0", 80),
    ("pair-cost", "HyperMatch-PairCost-v0", 80),
    ("impatient-cost", "HyperMatch-ImpatientCost-v0", 80),
    ("secretary", "HyperMatch-Secretary-v0", 5 * 250),
    ("fork", "HyperMatch-Fork-v0", 2 * 100),
    ("chain", "HyperMatch-Chain-v0", 8 * 50),
    ("triples", "HyperMatch-Triples-v0", 8 * 70),
)
_NEW_IN_V2 = _tasks(
    "v2",
    ("ride-wait", "HyperMatch-RideWait-v0", 160),
    ("delivery", "HyperMatch-Delivery-v0", 160),
    ("shuttle", "HyperMatch-Shuttle-v0", 160),
    ("teams", "HyperMatch-Teams-v0", 160),
    ("haulage", "HyperMatch-Haulage-v0", 160),
)
_FAMILIES = {name: _V1[name] for name in ("secretary", "fork", "chain", "triples")}
_KEPT = {x: _V1[x] for x in _V1 if x not in ("ride-cost", "impatient-cost", *_FAMILIES)}

SUITES: Mapping[str, Mapping[str, Task]] = MappingProxyType(
    {"v1": MappingProxyType(_V1), "v2": MappingProxyType(_KEPT | _NEW_IN_V2 | _FAMILIES)}
)
"""Each suite's tasks, by name."""


def tasks_of(suite: str, names: str | Sequence[str] | None = None) -> list[Task]:
    """A suite's tasks in its order. A list or a text with commas picks some, by name or id."""
    if not isinstance(suite, str) or suite not in SUITES:
        raise HyperMatchError(f"unknown suite {brief(suite)}: {hint(str(suite), SUITES)}")
    tasks = SUITES[suite]
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",") if name.strip()]
    by_id = {task.env_id: name for own in SUITES.values() for name, task in own.items()}
    wanted = [by_id.get(str(name), name) for name in (tasks if names is None else names)]
    if not wanted:
        raise HyperMatchError("`tasks` is empty: leave it out to play them all")
    for name in wanted:
        if not isinstance(name, str) or name not in tasks:
            if other := next((x for x, own in SUITES.items() if str(name) in own), None):
                raise HyperMatchError(
                    f'{name} is a task of suite {other} only: give `suite="{other}"`'
                )
            raise HyperMatchError(f"unknown task {brief(name)}: {hint(str(name), tasks)}")
    return [task for name, task in tasks.items() if name in wanted]


def markets_of(suite: str) -> list[Task]:
    """A suite's tasks but for the families."""
    return [task for task in tasks_of(suite) if not task.members]
