"""Arrivals, commits and deadlines."""

from hypermatch_env.engine.state import Game
from hypermatch_env.jit import inline_kernel


@inline_kernel
def start(game: Game) -> None:
    """Begin an episode, at time 0 with vertex 0 in the pool."""
    clock = game.clock
    for vertex in range(clock.n + 1):
        game.present[vertex] = False
    game.present[0] = game.present[-1] = True
    clock.time, clock.pooled, clock.listed, clock.committed = 0, 1, 0, 0
    clock.value = clock.unpaid_value = clock.unpaid_gain = 0.0


@inline_kernel
def is_over(game: Game) -> bool:
    """Whether the pool is empty and nobody is still to come."""
    return game.clock.pooled == 0 and game.clock.time >= game.clock.n - 1


@inline_kernel
def window(game: Game) -> tuple[int, int]:
    """The range of vertices that holds the pool."""
    stop = min(game.clock.time + 1, game.clock.n)
    return min(max(game.clock.time - game.clock.d + 1, 0), stop), stop


@inline_kernel
def act(game: Game, action: int) -> None:
    """Wait for 0; else commit the `action`-th edge listed, which the caller has checked."""
    if action > 0:
        _commit(game, game.live[action - 1])
    elif not is_over(game):
        _wait(game)


@inline_kernel
def skip(game: Game, until: int, to_deadline: bool) -> None:
    """Wait until time `until`; with `to_deadline`, also until a live edge is urgent."""
    while not is_over(game) and (game.clock.time < until or (to_deadline and not _urgent(game))):
        _wait(game)


@inline_kernel
def list_live(game: Game) -> None:
    """List the live edges, smallest vertex tuple first."""
    count = 0
    first, stop = window(game)
    for vertex in range(first, stop):
        if game.present[vertex]:
            for edge in range(game.starts[vertex], game.starts[vertex + 1]):
                game.live[count] = edge
                count += is_live(game, edge)
    game.clock.listed = count


@inline_kernel
def is_urgent(game: Game, edge: int) -> bool:
    """Whether a live edge holds a critical vertex."""
    urgent = False
    for i in range(game.members.shape[1]):
        vertex = max(game.members[edge, i], game.members[edge, 0])  # padding repeats the first
        urgent |= game.deadlines[vertex] == game.clock.time
    return urgent


@inline_kernel
def is_live(game: Game, edge: int) -> bool:
    """Whether an edge's members are all in the pool."""
    live = True
    for i in range(game.members.shape[1]):
        live &= game.present[game.members[edge, i]]
    return live


@inline_kernel
def _critical_range(game: Game) -> tuple[int, int]:
    """The range of vertices that holds the critical ones: just one, if all are equally patient."""
    first, stop = window(game)
    return first, min(stop, game.clock.time - game.clock.least_patience + 2)


@inline_kernel
def _urgent(game: Game) -> bool:
    first, stop = _critical_range(game)
    for vertex in range(stop - 1, first - 1, -1):
        if game.present[vertex] and game.deadlines[vertex] == game.clock.time:
            for edge in range(game.starts[first], game.starts[vertex + 1]):
                if is_live(game, edge) and is_urgent(game, edge):
                    return True
            break
    return False


@inline_kernel
def _commit(game: Game, edge: int) -> None:
    clock = game.clock
    for i in range(game.members.shape[1]):
        if game.members[edge, i] >= 0:
            game.present[game.members[edge, i]] = False
            clock.pooled -= 1
    game.commits[clock.committed, 0], game.commits[clock.committed, 1] = edge, clock.time
    clock.committed += 1
    clock.value += game.weights[edge]
    clock.unpaid_value += game.weights[edge]
    clock.unpaid_gain += game.gains[edge]


@inline_kernel
def _wait(game: Game) -> None:
    clock = game.clock
    first, stop = _critical_range(game)
    for vertex in range(first, stop):
        if game.present[vertex] and game.deadlines[vertex] == clock.time:
            game.present[vertex] = False
            clock.pooled -= 1
            if clock.minimise:
                clock.value += game.solo_costs[vertex]
                clock.unpaid_value += game.solo_costs[vertex]
    clock.time += 1
    if clock.time < clock.n:
        game.present[clock.time] = True
        clock.pooled += 1
