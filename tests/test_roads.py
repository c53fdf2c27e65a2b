import itertools
import json
import math
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hypermatch_env import HyperMatchEnv, HyperMatchError, Instance, evaluate, replay, solve
from hypermatch_env.base import limits
from hypermatch_env.roads.streets import streets_of
from hypermatch_env.trips import read_trips, trip_instances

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
    assert "no trip of trips.csv lies on the network" in town("--roads", "town", "--snap-m", 1)[2]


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


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ({}, 1, 1),
        ({"oneway": "yes"}, 1, 3),
        ({"oneway": "-1"}, 3, 1),
        ({"junction": "roundabout"}, 1, 3),
        ({"highway": "motorway"}, 1, 3),
        ({"highway": "motorway", "oneway": "no"}, 1, 1),
        ({"highway": "footway"}, 3, 3),
        ({"access": "private"}, 3, 3),
        ({"access": "no", "motorcar": "yes"}, 1, 1),
    ],
)
def test_an_extract_has_drivable_ways_and_their_directions(tags, there, back, tmp_path):
    pytest.importorskip("osmium")
    corners = enumerate([(1, 1), (1, 1.01), (1.01, 1.01), (1.01, 1)], 1)
    text = "".join(f'<node id="{i}" lat="{lat}" lon="{lon}"/>' for i, (lat, lon) in corners)
    for number, (nodes, more) in enumerate((((1, 2), tags), ((2, 3, 4, 1, 99), {})), 1):
        text += f'<way id="{number}">' + "".join(f'<nd ref="{node}"/>' for node in nodes)
        text += "".join(f'<tag k="{k}" v="{v}"/>' for k, v in ({"highway": "road"} | more).items())
        text += "</way>"
    (tmp_path / "map").write_text(f'<?xml version="1.0"?><osm version="0.6">{text}</osm>')
    frame = pl.DataFrame({"time": [0, 1], "from": [1, 2], "to": [2, 1]})
    [instance] = trip_instances(read_trips(frame, roads=tmp_path / "map"), d=2)
    assert instance.solo_costs / 1.112 == pytest.approx([there, back], rel=1e-3)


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


@pytest.mark.parametrize("name", ["pooling-0", "pooling-1", "exmas-200", "exmas-500"])
def test_other_projects_values_are_ours(name, shared):
    expected = json.loads((shared / "peers" / "expected.json").read_text())[f"{name}.json"]
    instance = Instance.load(shared / "peers" / f"{name}.json")
    assert solve(instance).value == pytest.approx(expected.pop("optimum"))
    rows = evaluate(instance, list(expected)).results if expected else ()
    assert {row.policy: row.value for row in rows} == pytest.approx(expected)
