"""The largest inputs accepted. Larger ones are refused before anything is allocated."""

from hypermatch_env.errors import HyperMatchError

MAX_N = 10_000_000
MAX_D = 30_000  # observations hold pool slots as int16
MAX_K = 64
MAX_EDGES = 10_000_000
MAX_MEMBERS = 100_000_000  # edges x k: every edge is padded to k members
MAX_GROUPS = 10_000_000_000  # of trips, tried for one instance
MAX_CALLS, MAX_CALLS_PER_REQUEST = 100_000_000, 1_000_000  # of a market's function
MAX_AMOUNT = 1e100  # that it may return
MAX_WAITING, MAX_ID_CHARS = 5_000, 1_000  # in a dispatcher, the first by default
MAX_LINE_BYTES = 1 << 20  # of its input
MAX_EPISODES = 1_000_000  # from one generator, in one evaluation

MAX_JSON_BYTES = 1 << 30  # unpacked
MAX_JSON_LISTS = 25_000_000  # an instance has one for each edge and each vertex
MAX_JSON_OBJECTS = 60_000_000  # more than HIF fits in so many bytes

MAX_TABLE_BYTES = 64 << 30  # unpacked; a table is streamed, never held
MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
MAX_CELLS = 100_000_000  # of a workbook, or of a table for a function: these are held
MAX_LINE_CHARS = 1 << 20
MAX_TRIPS = 25_000_000  # selected
MAX_ZONES = 1_000_000
MAX_ROAD_NODES, MAX_ROAD_ARCS = 3_000_000, 10_000_000
MAX_ROAD_BYTES = 1 << 30  # of one file
MAX_ROAD_PAIRS = 25_000_000  # n x d, at 64 bytes each
MAX_SPLIT_EDGES = 50_000_000  # over all the instances cut from one file


def check_sizes(n: int, d: int, k: int, edges: float = 0) -> None:
    """Refuse an instance of these sizes if it is past a limit."""
    for name, size, limit in (("n", n, MAX_N), ("d", d, MAX_D), ("k", k, MAX_K)):
        if not 1 <= size <= limit:
            raise HyperMatchError(f"{name} must be between 1 and {limit:,}, not {size}")
    if edges > most_edges(k):
        raise HyperMatchError(
            f"{edges:,.0f} edges are more than the limit of {most_edges(k):,} for k={k}"
        )


def most_edges(k: int) -> int:
    """The most edges that an instance may have."""
    return min(MAX_EDGES, MAX_MEMBERS // k)
