"""How a kernel gets the next instance without returning to Python."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, NamedTuple

from hypermatch_env.base.draft import FULL, Draft
from hypermatch_env.engine.deck import Deck, index_edges, load, make_deck
from hypermatch_env.engine.state import Game, game_at
from hypermatch_env.environment.shape import Shape
from hypermatch_env.instance import Instance
from hypermatch_env.jit import by_class, inline_kernel, lean_kernel
from hypermatch_env.scenarios import Scenario, write_instance
from hypermatch_env.seeds import uniform
from hypermatch_env.sources import Part


class FromPython(NamedTuple):
    """No kernel can make these instances."""


class Generated(NamedTuple):
    """Instances of a scenario."""

    recipe: Any
    n: int
    d: int
    minimise: int


def supply_for(parts: Sequence[Part], shape: Shape) -> tuple[Any, int]:
    """The supply that gives what `sources.draw` gives, and the room for edges that it needs."""
    first = parts[0].content
    known = [part.content for part in parts if isinstance(part.content, Instance)]
    if len(known) == len(parts):
        deck = make_deck(known, shape.k, shape.feature_width)
        return deck, max(len(instance.playable.weights) for instance in known)
    if len(parts) == 1 and isinstance(first, Scenario) and first.k == shape.k:
        minimise = int(first.objective == "min")
        return Generated(first.recipe, first.n, first.d, minimise), first.room
    return FromPython(), 0


@by_class
@singledispatch
@inline_kernel
def deal(supply: Any, key: int, games: Game, lane: int) -> bool:
    """Put the instance for a key in a lane. False leaves that to Python."""
    return False


@deal.register(Deck)
@lean_kernel
def _deal_known(deck: Deck, key: int, games: Game, lane: int) -> bool:
    load(deck, int(uniform(key, -1) * (len(deck.headers) - 1)), games, lane)
    return True


@deal.register(Generated)
@lean_kernel
def _deal_generated(supply: Generated, key: int, games: Game, lane: int) -> bool:
    game, n = game_at(games, lane), supply.n
    for vertex in range(n):
        game.deadlines[vertex], game.solo_costs[vertex] = vertex + supply.d - 1, 0.0
    draft = Draft(game.members, game.weights, game.solo_costs[:n], game.features[:n])
    count = write_instance(supply.recipe, key, draft)
    if count != FULL:
        index_edges(game, n, count, supply.d, supply.minimise)
    return count != FULL
