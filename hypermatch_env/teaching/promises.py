"""Keep a policy's shadow play up with a learner.

What the policy commits is *promised*: the learner is told to commit it as soon as that is legal.
Where the learner does otherwise, the promise is taken back, and the policy goes on from there.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

from hypermatch_env.engine.player import NO_EDGES, Player
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.shadow import Shadow
from hypermatch_env.instance import Instance, vertex_tuples
from hypermatch_env.policy import Policy


class Promise(NamedTuple):
    """An edge that the policy has committed and the learner has not."""

    id: int  # as in `Pool.ids`
    time: int
    due: int  # the last time at which it is live


class Promises:
    """Follows one episode. With `deferring`, the learner may commit an edge only when it is due.

    The learner's pool skips times, so the shadow follows a pool in which nobody is served.
    """

    def __init__(
        self, policy: Policy, instance: Instance, hide_patience: bool, deferring: bool
    ) -> None:
        self._shadow, self._player, self._deferring = Shadow(policy), Player(instance), deferring
        self._everyone = cast(Pool, self._player.restart("any", hide_patience))
        self._shadow.advance(self._everyone, NO_EDGES)
        self.open: dict[tuple[int, ...], Promise] = {}

    def advance(self, time: int) -> None:
        """Play on to the learner's time, and make the moves at that time."""
        self._play()
        for now in range(self._everyone.time, time):
            self._take_back(lambda _, x: not self._deferring or x.due <= self._everyone.time)
            waiting = self._shadow.vertices
            self._everyone = cast(Pool, self._player.make(NO_EDGES, now + 1))
            self._shadow.advance(
                self._everyone, waiting[self._player.instance.deadlines[waiting] <= now]
            )
            self._play()

    def witness(self, edge: tuple[int, ...], time: int) -> None:
        """Take in the learner's next commit."""
        self.advance(time)
        if self.open.pop(edge, None) is None:
            self._take_back(lambda other, x: x.time == time or not set(edge).isdisjoint(other))
            self._shadow.overrule(edge)

    def _play(self) -> None:
        if len(ids := self._shadow.play(self._everyone)):
            edges = vertex_tuples(self._everyone.lookup(ids).members)
            for number, edge in zip(ids.tolist(), edges, strict=True):
                due = int(self._player.instance.deadlines[list(edge)].min())
                self.open[edge] = Promise(number, self._everyone.time, due)

    def _take_back(self, is_broken: Callable[[tuple[int, ...], Promise], bool]) -> None:
        for edge in [edge for edge, promise in self.open.items() if is_broken(edge, promise)]:
            del self.open[edge]
            self._shadow.restore(self._everyone, edge)
