"""The rules of the online problem: arrivals, commits and deadlines."""

from hypermatch_env.base.arrays import Members, Records, widen
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.engine.game import Game


@inline_kernel
def start(clock: Records, vertices: Records) -> None:
    """Begin an episode, at time 0 with vertex 0 in the pool."""
    for vertex in range(clock.n):
        vertices[vertex].present = vertex == 0
    clock.time, clock.pooled, clock.listed, clock.committed = 0, 1, 0, 0
    clock.value = clock.unpaid_value = clock.unpaid_gain = 0.0


@inline_kernel
def is_over(clock: Records) -> bool:
    """Whether the pool is empty and nobody is still to come."""
    return clock.pooled == 0 and clock.time >= clock.n - 1


@inline_kernel
def window(clock: Records) -> tuple[int, int]:
    """Return `first` and `stop` such that the pool lies within the vertices `first..stop-1`."""
    stop = min(clock.time + 1, clock.n)
    return min(max(clock.time - clock.d + 1, 0), stop), stop


@inline_kernel
def commit(game: Game, edge: int) -> None:
    """Commit an edge, which the caller has checked to be live."""
    clock, vertices, members = game.clock, game.vertices, game.members
    for i in range(members.shape[1]):
        if members[edge, i] < 0:
            break
        vertices[members[edge, i]].present = False
        clock.pooled -= 1
    entry, numbers = game.commits[clock.committed], game.edges[edge]
    entry.edge, entry.time = edge, clock.time
    clock.committed += 1
    clock.value += numbers.weight
    clock.unpaid_value += numbers.weight
    clock.unpaid_gain += numbers.gain


@inline_kernel
def wait(clock: Records, vertices: Records, members: Members, until: int, to_urgent: bool) -> None:
    """Wait until time `until`; with `to_urgent`, also until a live edge is urgent."""
    while not is_over(clock):
        first, stop = window(clock)
        stop = min(stop, clock.time - clock.least_patience + 2)  # nobody later is critical yet
        if clock.time >= until and (
            not to_urgent or _has_urgent_edge(vertices, members, first, stop, clock.time)
        ):
            return
        for index in range(first, stop):
            vertex = vertices[index]
            if vertex.present and vertex.deadline == clock.time:
                vertex.present = False
                clock.pooled -= 1
                if clock.minimise:
                    clock.value += vertex.solo_cost
                    clock.unpaid_value += vertex.solo_cost
        clock.time += 1
        if clock.time < clock.n:
            vertices[clock.time].present = True
            clock.pooled += 1


@inline_kernel
def list_live(game: Game) -> None:
    """List the live edges, smallest vertex tuple first."""
    clock, vertices, members, live = game.clock, game.vertices, game.members, game.live
    count = 0
    first, stop = window(clock)
    for vertex in range(first, stop):
        if vertices[vertex].present:
            for edge in range(widen(vertices[vertex].first_edge), vertices[vertex + 1].first_edge):
                live[count] = edge
                count += is_live(vertices, members, edge)
    clock.listed = count


@inline_kernel
def is_live(vertices: Records, members: Members, edge: int) -> bool:
    """Whether an edge's members are all in the pool."""
    live = True
    for i in range(members.shape[1]):
        live &= vertices[members[edge, i]].present
    return live


@inline_kernel
def is_urgent(vertices: Records, members: Members, edge: int, time: int) -> bool:
    """Whether a live edge holds a critical vertex."""
    urgent = False
    for i in range(members.shape[1]):
        urgent |= vertices[members[edge, i]].deadline == time
    return urgent


@inline_kernel
def _has_urgent_edge(vertices: Records, members: Members, first: int, stop: int, time: int) -> bool:
    """Whether a live edge is urgent. Such an edge cannot start after the last critical vertex."""
    for last in range(stop - 1, first - 1, -1):
        if vertices[last].present and vertices[last].deadline == time:
            for edge in range(widen(vertices[first].first_edge), vertices[last + 1].first_edge):
                if is_live(vertices, members, edge) and is_urgent(vertices, members, edge, time):
                    return True
            break
    return False
