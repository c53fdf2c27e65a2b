"""Keep the hard instances that the worst-case search finds during training."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hypermatch_env import HyperMatchError, Instance, Policy
from hypermatch_env.base.arrays import Floats
from hypermatch_env.scoring.worst_case import Fitness, climb, search_setting
from hypermatch_env.scoring.worst_case_genome import Genome, random_genome

_TRIALS = 1500  # The search tries this many instances in a round.
_TRIALS_PER_CLIMB = 400
_KEPT_PER_CLIMB = 6
_NEAR = 0.05  # A new instance is kept if its gap is within this of the largest known one.
_MOST = 2000  # At most this many instances are carried into the next round.


class InstanceBuffer:
    """Holds hard instances of one objective, d and k. Half of its climbs start from one of them."""

    def __init__(self, like: list[Instance]) -> None:
        sizes = {(x.objective, x.d, x.k) for x in like}
        if len(sizes) > 1 or not all(x.has_full_patience for x in like):
            raise HyperMatchError("`search=True` needs one objective, d and k, and full patience")
        setting = search_setting(*sizes.pop())
        self._setting = replace(setting, has_solo_costs=like[0].solo_costs is not None)
        self._genomes: dict[Instance, Genome] = {}

    @property
    def instances(self) -> list[Instance]:
        """The instances in the buffer, oldest first."""
        return list(self._genomes)

    def search(self, policy: Policy, gap: Floats, rng: np.random.Generator) -> None:
        """Drop the easiest instances and add hard ones. `gap[i]` is that of `instances[i]`."""
        old, fitness = list(self._genomes.values()), Fitness(policy, rng)
        hardest, enough = np.argsort(-gap, kind="stable"), gap.max(initial=0) - _NEAR
        easiest = set(hardest[_MOST:].tolist())
        self._genomes = {x: g for i, (x, g) in enumerate(self._genomes.items()) if i not in easiest}
        while fitness.trials < _TRIALS:
            start, stop = random_genome(self._setting, rng), fitness.trials + _TRIALS_PER_CLIMB
            if old and rng.random() < 0.5:
                start = old[rng.choice(hardest[: len(old) // 4 + 1])]
            *path, (_, end) = climb(fitness, start, lambda stop=stop: fitness.trials < stop)  # type: ignore[misc]
            hard = [genome for score, genome in path if score > enough]
            for genome in [*hard[:: len(hard) // _KEPT_PER_CLIMB + 1], end]:
                self._genomes.setdefault(genome.instance(), genome)

    def publish(self, folder: Path) -> None:
        """Make a folder hold just the instances that are kept."""
        paths = {folder / f"{instance.digest[:16]}.json": instance for instance in self._genomes}
        present = set(folder.glob("[0-9a-f]" * 16 + ".json"))
        for path in paths.keys() - present:
            paths[path].save(path)
        for path in present - paths.keys():
            path.unlink()

    def state(self) -> Any:
        """The buffer's content as an array of bytes, for a checkpoint."""
        genomes = [(x.edges, x.genes.tolist()) for x in self._genomes.values()]
        return np.frombuffer(json.dumps(genomes).encode(), np.uint8)

    def restore(self, state: Any) -> None:
        """Go back to a `state()`."""
        stored = json.loads(state.tobytes())
        genomes = (Genome(self._setting, tuple(map(tuple, e)), np.array(g)) for e, g in stored)
        # `replace` validates each instance, as a checkpoint may be damaged.
        self._genomes = {genome.instance().replace(): genome for genome in genomes}
