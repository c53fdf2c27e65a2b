"""The rules of the online problem: arrivals, commits, deadlines, withdrawals and waiting costs.

A step lasts from one arrival to the next. On a clock, play may also stop within a step: at a due
time, or when a policy asked to be woken. Waiting is charged as the time passes, so no decision is
charged at an earlier moment than it was made.
"""

import math

from hypermatch_env.base.arrays import Members, Records, widen
from hypermatch_env.base.jit import inline_kernel
from hypermatch_env.engine.game import Game


@inline_kernel
def start(clock: Records, vertices: Records) -> None:
    """Begin an episode, at time 0 with vertex 0 in the pool."""
    for vertex in range(clock.n):
        vertices[vertex].present, vertices[vertex].unserved = vertex == 0, False
    clock.time, clock.pooled, clock.listed, clock.committed, clock.stops = 0, 1, 0, 0, 0
    clock.now = vertices[0].arrival if clock.has_seconds else 0.0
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
    entry.edge, entry.time, entry.stops, entry.now = edge, clock.time, clock.stops, clock.now
    clock.committed += 1
    clock.value += numbers.weight
    clock.unpaid_value += numbers.weight
    clock.unpaid_gain += numbers.gain


@inline_kernel
def wait(
    clock: Records, vertices: Records, members: Members, until: int, wake: float, to_urgent: bool
) -> None:
    """Wait until time `until`; with `to_urgent`, also until a live edge is urgent.

    A wait for the next step ends early at a due time, if play stops at those. Any wait ends at the
    moment `wake`, after that moment's arrivals, or at the next arrival if nobody waits by then.
    """
    is_asleep = until > clock.time + 1
    while not is_over(clock):
        if clock.time >= until and (not to_urgent or _has_urgent_edge(clock, vertices, members)):
            return
        arrival = _next_arrival(clock, vertices)
        stop = min(wake, _next_due(clock, vertices)) if clock.stops_when_due else wake
        _pass_time(clock, vertices, min(stop, arrival), arrival <= stop)
        if arrival <= stop:
            clock.time += 1
            if clock.time < clock.n:
                vertices[clock.time].present = True
                clock.pooled += 1
            continue
        clock.stops += 1
        if stop == wake and clock.pooled:
            return
        if stop == wake:
            until, wake = min(until, clock.time + 1), math.inf
        elif not is_asleep:
            until = clock.time


@inline_kernel
def waiting_cost(vertex: Records, moment: float) -> float:
    """What it costs to keep a vertex from its arrival until a moment."""
    return vertex.wait_cost * max(moment - vertex.arrival - vertex.grace, 0.0)


@inline_kernel
def _next_arrival(clock: Records, vertices: Records) -> float:
    """The moment at which the next step begins. On a clock, the last arrival's never ends."""
    if not clock.has_seconds:
        return clock.time + 1.0
    return vertices[clock.time + 1].arrival if clock.time + 1 < clock.n else math.inf


@inline_kernel
def _next_due(clock: Records, vertices: Records) -> float:
    """The next due time, of a vertex in the pool or not."""
    due = math.inf
    for index in range(*window(clock)):
        if vertices[index].deadline == clock.time and vertices[index].due > clock.now:
            due = min(due, vertices[index].due)
    return due


@inline_kernel
def _pass_time(clock: Records, vertices: Records, moment: float, ends_step: bool) -> None:
    """Charge for waiting until a moment, and let go those whose end comes before it."""
    if clock.has_wait_costs:
        _charge(clock, vertices, moment)
    first, stop = window(clock)
    for index in range(first, min(stop, clock.time - clock.least_stay + 2)):
        vertex = vertices[index]
        is_last_step = vertex.present and vertex.last_step == clock.time
        if is_last_step and (ends_step or (clock.has_seconds and vertex.end < moment)):
            vertex.present, vertex.unserved = False, True
            clock.pooled -= 1
            if clock.minimise:
                clock.value += vertex.solo_cost
                clock.unpaid_value += vertex.solo_cost
    if moment < math.inf:
        clock.now = moment


@inline_kernel
def _charge(clock: Records, vertices: Records, moment: float) -> None:
    """Charge each vertex in the pool for its waiting from now until a moment, or until its end."""
    cost = 0.0
    for index in range(*window(clock)):
        vertex = vertices[index]
        if vertex.present:
            cost += waiting_cost(vertex, min(moment, vertex.end)) - waiting_cost(vertex, clock.now)
    clock.value += cost if clock.minimise else -cost
    clock.unpaid_value += cost if clock.minimise else -cost
    clock.unpaid_gain -= cost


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
def is_critical(clock: Records, vertex: Records) -> bool:
    """Whether this is a vertex's last chance. Where play stops at due times, it is its own."""
    return vertex.deadline == clock.time and not (clock.stops_when_due and vertex.due != clock.now)


@inline_kernel
def has_withdrawn(clock: Records, vertex: Records, deadline: int) -> bool:
    """Whether a vertex has left unserved before the deadline that it showed, or its due time."""
    is_early = vertex.last_step < deadline or (clock.stops_when_due and vertex.end < vertex.due)
    return vertex.unserved and is_early


@inline_kernel
def is_urgent(clock: Records, vertices: Records, members: Members, edge: int) -> bool:
    """Whether a live edge holds a critical vertex."""
    urgent = False
    for i in range(members.shape[1]):
        urgent |= is_critical(clock, vertices[members[edge, i]])
    return urgent


@inline_kernel
def _has_urgent_edge(clock: Records, vertices: Records, members: Members) -> bool:
    """Whether a live edge is urgent. Such an edge cannot start after the last critical vertex."""
    first, stop = window(clock)
    stop = min(stop, clock.time - clock.least_stay + 2)  # nobody later is critical yet
    for last in range(stop - 1, first - 1, -1):
        if vertices[last].present and is_critical(clock, vertices[last]):
            for edge in range(widen(vertices[first].first_edge), vertices[last + 1].first_edge):
                if is_live(vertices, members, edge) and is_urgent(clock, vertices, members, edge):
                    return True
            break
    return False
