import itertools
import json
import math
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.sparse.csgraph import dijkstra

from hypermatch_env import HyperMatchEnv, HyperMatchError, Instance, evaluate, replay, solve
from hypermatch_env.base import limits
from hypermatch_env.trips import read_trips, trip_instances
from hypermatch_env.trips.roads.building import make_network
from hypermatch_env.trips.roads.graphs import from_graph
from hypermatch_env.trips.roads.landmarks import Router
from hypermatch_env.trips.roads.streets import streets_of

nx = pytest.importorskip("networkx")

NODES = "osmid,x,y\n1,4.89,52.37\n2,4.90,52.37\n3,4.90,52.36\n4,4.95,52.36\n"
EDGES = "u,v,length\n5\n1,2,700\n1,2,900\n2,3,1200\n3,1,1400\n3,4,3500\n"
TRIPS = "time,origin,destination\n0,1,2\n1,2,1\n2,1,4\n3,9,1\n4,3,3\n"


def one_way_streets(seed, size=14):
    rng, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    places = 1500 * rng.random((size, 2))
    graph.add_nodes_from((i, {"x": x, "y": y}) for i, (x, y) in enumerate(places))
    ring = [(i, (i + 1) % size) for i in range(size)]
    for a, b in [*ring, *rng.integers(size, size=(3 * size, 2)).tolist()]:
        graph.add_edge(a, b, length=math.dist(*places[[a, b]]) * (1 + rng.random()) * (a != 3))
    return graph


def on_streets(seed, n=12, **options):
    graph, rng = one_way_streets(seed), np.random.default_rng(seed)
    ends = np.array([rng.choice(len(graph), 2, replace=False) for _ in range(n)])
    frame = pl.DataFrame({"time": range(n), "origin": ends[:, 0], "destination": ends[:, 1]})
    [instance] = trip_instances(read_trips(frame, roads=graph, metres=True), **options)
    return instance, ends, nx.floyd_warshall_numpy(graph, weight="length") / 1000


def by_every_order(ends, km, d, k, detour, pickup_km):
    def route(order):
        nodes = [ends[trip][order[:place].count(trip)] for place, trip in enumerate(order)]
        driven = np.cumsum([0, *km[nodes[:-1], nodes[1:]]])
        for trip in set(order):
            on, off = (driven[place] for place, other in enumerate(order) if other == trip)
            if on > pickup_km + 1e-9 or off - on > (1 + detour) * km[*ends[trip]] + 1e-9:
                return math.inf
        return driven[-1]

    orders = {size: set(itertools.permutations([*range(size)] * 2)) for size in range(1, k + 1)}
    best, edges = {}, {}
    for size in range(1, k + 1):
        for group in itertools.combinations(range(len(ends)), size):
            if group[-1] - group[0] < d:
                parts = (x for some in range(1, size) for x in itertools.combinations(group, some))
                splits = [best[x] + best[tuple(sorted({*group} - {*x}))] for x in parts]
                whole = min(route([group[i] for i in order]) for order in orders[size])
                best[group] = min([whole, *splits])
                if splits and whole < min(splits) - 1e-9:
                    edges[group] = whole
    return edges


@pytest.mark.parametrize("seed", range(8))
def test_the_edges_are_those_of_trying_every_order_of_stops(seed):
    k, d = (4, 4) if seed % 2 else (3, 6)
    rules = {
        "d": d,
        "k": k,
        "detour": (0.5, 2)[seed // 2 % 2],
        "pickup_km": (1, math.inf)[seed // 4],
    }
    instance, ends, km = on_streets(seed, objective="min", **rules)
    expected = by_every_order(ends, km, **rules)
    assert expected
    assert dict(zip(instance.edges, instance.weights, strict=True)) == pytest.approx(expected)
    assert instance.solo_costs == pytest.approx(km[*ends.T])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:(only ..|most) of the")
def test_a_leg_may_start_or_end_at_a_stop_only_node_and_not_pass_one(seed, tmp_path):
    graph, rng, barred = one_way_streets(seed), np.random.default_rng(seed), {0, 3, 7, 8}
    nodes = [{"id": x, "is_stop_only": x in barred} | data for x, data in graph.nodes(data=True)]
    pl.DataFrame(nodes).write_csv(tmp_path / "nodes.csv")
    edges = [{"u": u, "v": v} | data for u, v, data in graph.edges(data=True)]
    pl.DataFrame(edges).write_csv(tmp_path / "edges.csv")
    km = np.full((14, 14), np.inf)
    for start in graph:
        legal = nx.restricted_view(graph, [], graph.out_edges(barred - {start}, keys=True))
        for end, metres in nx.shortest_path_length(legal, start, weight="length").items():
            km[start, end] = metres / 1000
    ends = np.array([rng.choice(14, 2, replace=False) for _ in range(24)])
    frame = pl.DataFrame({"time": range(24), "origin": ends[:, 0], "destination": ends[:, 1]})
    trips, rules = read_trips(frame, roads=tmp_path, metres=True), {"d": 6, "k": 3, "detour": 1}
    network, stops = trips.streets
    [instance] = trip_instances(trips, objective="min", pickup_km=1.5, **rules)
    expected = by_every_order(np.array(network.ids, int)[stops], km, pickup_km=1.5, **rules)
    assert expected
    assert dict(zip(instance.edges, instance.weights, strict=True)) == pytest.approx(expected)


@pytest.fixture
def town(hypermatch):
    Path("town").mkdir()
    for name, text in (("town/nodes.csv", NODES), ("town/edges.csv", EDGES), ("trips.csv", TRIPS)):
        Path(name).write_text(text)
    return lambda *more: hypermatch("trips", "trips.csv", "-d", 3, "-o", "x.json", "--json", *more)


def test_paths_are_directed_and_within_the_largest_component(town):
    _, out, error = town("--roads", "town")
    assert "only 3 of the 4 nodes" in error
    assert json.loads(out)["dropped"] == {"off_road": 2, "same_place": 1}
    assert Instance.load("x.json").solo_costs.tolist() == pytest.approx([0.7, 2.6])


def test_coordinates_snap_within_a_reach(town):
    rows = ["0,52.3701,4.89,52.37,4.90", "1,52.373,4.89,52.37,4.90", "2,52.37,4.89,52.3701,4.89"]
    Path("trips.csv").write_text("\n".join(["time,o_lat,o_lon,d_lat,d_lon", *rows, ""]))
    assert json.loads(town("--roads", "town")[1])["dropped"] == {"off_road": 1, "same_place": 1}
    assert json.loads(town("--roads", "town", "--snap-m", 400)[1])["solo_km"] == pytest.approx(1.4)
    assert "not on the network, within --snap-m 1 m" in town("--roads", "town", "--snap-m", 1)[2]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("town/edges.csv", "length", "size", "has no column 'length'"),
        ("town/nodes.csv", "osmid,x", "osmid,east", "has no column 'x'"),
        ("town/edges.csv", "700", "-700", "from '1' to '2' has a negative length"),
        ("town/edges.csv", "700", "far", "has no readable length"),
        ("town/edges.csv", "3,4,", "3,7,", "from '3' to '7' names an unknown node"),
        ("town/edges.csv", "00\n", "e-1\n", "lengths in metres"),
        ("town/nodes.csv", "4,4.95", "3,4.95", "lists the node '3' twice"),
        ("town/nodes.csv", "52.3", "5200.", "give --metres"),
        ("trips.csv", TRIPS, "time,origin,destination\n0,77,78\n", "has none of the ids"),
    ],
)
def test_a_bad_network_gets_one_line(town, file, old, new, message):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    status, _, error = town("--roads", "town")
    [line] = (line for line in error.splitlines() if not line.startswith("warning"))
    assert (status, message in line) == (2, True)


def test_other_mistakes_and_the_limits_are_named(town, monkeypatch):
    assert "leave out --metres" in town("--roads", "town", "--metres")[2]
    assert "given as their folder" in town("--roads", "town/nodes.csv")[2]
    monkeypatch.setattr(limits, "MAX_ROAD_PAIRS", 3)
    assert "n x d is limited to 3" in town("--roads", "town")[2]
    monkeypatch.setattr(limits, "MAX_ROAD_NODES", 3)
    assert "limit of 3 nodes" in town("--roads", "town")[2]
    shutil.copy("town/nodes.csv", "town/nodes.tsv")
    assert "must hold one table" in town("--roads", "town")[2]


def test_graphml_reads_as_its_graph(tmp_path):
    graph, frame = one_way_streets(0), pl.DataFrame({"time": [0], "from": [5], "to": [2]})
    for _, data in graph.nodes(data=True):
        data.update(x=str(data["x"]), y=str(data["y"]))
    nx.write_graphml(graph, tmp_path / "x.gz")
    km = nx.shortest_path_length(graph, 5, 2, "length") / 1000
    assert read_trips(frame, roads=tmp_path / "x.gz", metres=True).solo_km == pytest.approx(km)
    (tmp_path / "cut").write_text("<graphml><graph>")
    with pytest.raises(HyperMatchError, match="not valid GraphML"):
        read_trips(frame, roads=tmp_path / "cut")


@pytest.mark.parametrize("one_way", [False, True])
def test_a_trip_starts_on_a_long_street_far_from_its_nodes(one_way):
    graph = nx.MultiDiGraph([(0, 1, {"length": 1000}), (1, 0, {"length": 1000})])
    nx.set_node_attributes(graph, {0: {"x": 0, "y": 0}, 1: {"x": 1000, "y": 0}})
    bend = {"length": 5000, "geometry": "LINESTRING (0 0, 0 2000, 1000 2000, 1000 0)"}
    graph.add_edges_from([(0, 1, bend), *[(1, 0, bend)] * (not one_way)])
    places = [(0, 1500, 0, 0), (0, 500, 1000, 1500), (0, 1500, 0, 500), (500, 1000, 0, 0)]
    frame = pl.DataFrame(places, ["fromX", "fromY", "toX", "toY"], orient="row")
    trips = read_trips(frame.with_row_index("time"), roads=graph, metres=True)
    assert trips.dropped == {"off_road": 1}
    expected = [4.5, 3, 5] if one_way else [1.5, 3, 1]
    assert trip_instances(trips, d=3)[0].solo_costs == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize("stop_only", [0, 0.05])
def test_landmarks_give_dijkstras_distances_to_the_last_bit(stop_only):
    graph, rng = one_way_streets(1, size=400), np.random.default_rng(1)
    flags = rng.random(400) < stop_only
    network = make_network(from_graph(graph, "")._replace(stop_only=flags), metres=True)
    stops, limits = rng.choice(network.served, 200), rng.choice([2.0, np.inf], (200, 61))
    band = np.where(abs(np.arange(200)[:, None] + np.arange(-30, 31) - 99.5) < 100, -limits, 0.0)
    rows, columns = np.nonzero(band)
    Router(network, trips=400).measure(stops, band)
    for row in range(0, 200, 7):
        arcs = network.arcs.copy()
        for node in set(network.stop_only) - {stops[row]}:
            arcs.data[arcs.indptr[node] : arcs.indptr[node + 1]] = np.inf
        wanted = columns[rows == row]
        exact, found = (
            dijkstra(arcs, indices=stops[row])[stops[row + wanted - 30]],
            band[row, wanted],
        )
        assert ((found == exact) | ((found == np.inf) & (exact > limits[row, wanted]))).all()


def test_pictures_show_the_streets_and_the_routes_that_were_priced(tmp_path):
    graph = nx.grid_2d_graph(6, 6)
    nx.set_node_attributes(graph, {x: {"x": 300 * x[0], "y": 300 * x[1]} for x in graph})
    nx.set_edge_attributes(graph, 300, "length")
    places = 300 * np.random.default_rng(0).integers(6, size=(30, 4))
    frame = pl.DataFrame(places, ["fromX", "fromY", "toX", "toY"]).with_row_index("time")
    [instance] = trip_instances(read_trips(frame, roads=graph, metres=True), d=8, objective="min")
    instance.save(tmp_path / "x.json")
    streets = streets_of(Instance.load(tmp_path / "x.json"))
    assert len(streets.segments) == 2 * len(graph.edges)
    paths = [streets.route(instance.features[list(edge)]) for edge in instance.edges]
    assert [0.3 * (len(path) - 1) for path in paths] == pytest.approx(instance.weights.tolist())
    frames = []
    for x in (instance, instance.replace(meta={"streets": "other"})):
        (env := HyperMatchEnv(x, render_mode="rgb_array")).reset()
        frames.append(env.render())
    assert (frames[0] != frames[1]).any()
    assert replay(instance, "reopt", tmp_path / "x.png") >= 1


@pytest.mark.parametrize("name", ["manhattan-120", "manhattan-rush", "delft", "fleetpy"])
@pytest.mark.slow
def test_real_networks_give_an_independent_builders_figures(name, shared, hypermatch):
    case = json.loads((shared / "roads" / "expected.json").read_text())[name]
    trips, roads = (shared / "roads" / case.pop(key) for key in ("trips", "roads"))
    if name == "fleetpy":  # that builder drives through stop-only nodes
        pl.read_csv(roads / "nodes.csv").drop("is_stop_only").write_csv("nodes.csv")
        roads = Path(shutil.copy(roads / "edges.csv", ".")).parent
    out = hypermatch("trips", trips, "--roads", roads, *case.pop("options"), "-o", "x", "--json")[1]
    instance = Instance.load("x")
    found = json.loads(out) | {"optimum": solve(instance).value}
    assert {key: found[key] for key in case} == pytest.approx(case, rel=1e-6)
    if name == "delft":
        network, nodes = read_trips(trips, roads=roads).streets
        given = {
            (a, b): km for a, b, km in pl.read_csv(trips)["origin", "destination", "dist"].rows()
        }
        theirs = [given[int(network.ids[a]), int(network.ids[b])] for a, b in nodes]
        assert np.abs(1000 * instance.solo_costs - theirs).max() <= 1


def test_fleetpys_own_router_gives_our_distances(shared):
    options = {"roads": shared / "roads" / "fleetpy", "metres": True}
    trips = read_trips(shared / "roads" / "fleetpy_requests.csv", **options)
    assert (trips.kept, trips.solo_km) == (400, pytest.approx(637.212124, abs=1e-6))
    assert len(trip_instances(trips, wait=300)[0].edges) == 1269  # by trying every order of stops
    one = read_trips(pl.DataFrame({"time": [0], "from": [2973], "to": [2986]}), **options)
    assert one.solo_km == pytest.approx(1.142141, abs=1e-6)


def test_delfts_times_are_the_same_with_marks_between_thousands(shared, tmp_path):
    frame = pl.read_csv(shared / "roads" / "delft_requests.csv")
    marked = pl.Series([f"{seconds:,}" for seconds in frame["treq"]])
    frame.with_columns(treq=marked).write_csv(tmp_path / "x.csv")
    trips = read_trips(tmp_path / "x.csv", roads=shared / "roads" / "Delft.graphml")
    assert trip_instances(trips, wait=300, k=2)[0].d == 59


@pytest.mark.parametrize("name", ["pooling-0", "pooling-1", "exmas-200", "exmas-500"])
def test_other_projects_values_are_ours(name, shared):
    """The optima are those of ExMAS, and of Ma, Ma and Romero (arXiv:2502.16862).

    Their greedy rule is `patient` with naive shadow prices, and `priced-greedy:alpha=0.5,gamma=0`
    with potentials. Their rolling batch is `reopt`, and at half the potential it is
    `priced-reopt:alpha=0.25,gamma=0`.
    """
    expected = json.loads((shared / "peers" / "expected.json").read_text())[f"{name}.json"]
    instance = Instance.load(shared / "peers" / f"{name}.json")
    assert solve(instance).value == pytest.approx(expected.pop("optimum"))
    rows = evaluate(instance, list(expected)).results if expected else ()
    assert {row.policy: row.value for row in rows} == pytest.approx(expected)
