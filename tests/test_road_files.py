"""Street files as publishers write them. Each is a block with a short street and a way round."""

import bz2
import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from conftest import DATA

from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.trips import read_trips, trip_instances

FOLDER = DATA / "awkward_roads"
SHORT, ROUND = (pytest.approx(km, abs=1e-4) for km in (1.0008, 2.9977))
PLAIN = (FOLDER / "plain.osm").read_text()
THERE_AND_BACK = pl.DataFrame({"time": [0, 1], "from": [1, 3], "to": [3, 1]})
NEEDS = {"projected.graphml": ("networkx", "pyproj")}
SAMPLES = [
    *((x, SHORT) for x in ("plain.osm", "plain.osm.bz2", "ways_first.osm", "out_geom.osm")),
    *((x, SHORT) for x in ("josm_new_street.osm", "two_way_once", "projected.graphml")),
    *((f"gmns_{x}", SHORT) for x in ("undirected", "feet", "miles", "blank_length", "zones")),
    *((f"{x}.osm", ROUND) for x in ("josm_deleted", "bollard", "access_list", "reversible")),
    *((x, ROUND) for x in ("oneway_motor_vehicle.osm", "gmns_footpath", "osmnx_undirected")),
]


def both_ways(roads, **options):
    [instance] = trip_instances(read_trips(THERE_AND_BACK, roads=roads, **options), d=2)
    return instance.solo_costs.tolist()


@pytest.mark.parametrize(("name", "km"), SAMPLES, ids=[name for name, _ in SAMPLES])
def test_each_sample_gives_the_route_that_a_car_may_drive(name, km):
    for module in NEEDS.get(name, ()):
        pytest.importorskip(module)
    trips = FOLDER / ("zone_trip.csv" if name == "gmns_zones" else "trip.csv")
    assert read_trips(trips, roads=FOLDER / name).solo_km == km


def extract(folder, form, way="", node=""):
    """The plain block, with some `key=value` tags on the short street and on its middle node."""

    def tags(text):
        return "".join('<tag k="{}" v="{}"/>'.format(*pair.split("=")) for pair in text.split())

    street = tags(way if "highway" in way else f"highway=residential {way}")
    text = PLAIN.replace(tags("highway=residential"), street, 1)
    text = text.replace('"45.0045" lon="7.0"/>', f'"45.0045" lon="7.0">{tags(node)}</node>')
    (path := folder / "map.osm").write_text(text)
    if form == "pbf":
        osmium = pytest.importorskip("osmium")
        with osmium.SimpleWriter(str(folder / "map.osm.pbf")) as writer:
            for item in osmium.FileProcessor(str(path)):
                writer.add(item)
    return path if form == "xml" else folder / "map.osm.pbf"


@pytest.mark.parametrize("form", ["xml", "pbf"])
@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ("", SHORT, SHORT),
        ("oneway=yes", SHORT, ROUND),
        ("oneway=-1", ROUND, SHORT),
        ("oneway=alternating", SHORT, SHORT),
        ("oneway=yes oneway:bicycle=no", SHORT, ROUND),
        ("oneway=yes oneway:motorcar=no", SHORT, SHORT),
        ("oneway:vehicle=-1", ROUND, SHORT),
        ("motor_vehicle:backward=no", SHORT, ROUND),
        ("junction=roundabout", SHORT, ROUND),
        ("highway=motorway", SHORT, ROUND),
        ("highway=motorway oneway=no", SHORT, SHORT),
        ("highway=footway", ROUND, ROUND),
        ("access=private", ROUND, ROUND),
        ("access=no motorcar=yes", SHORT, SHORT),
        ("access=yes vehicle=no", ROUND, ROUND),
        ("motor_vehicle=delivery;psv", ROUND, ROUND),
        ("motor_vehicle=delivery;destination", SHORT, SHORT),
        ("area=yes", ROUND, ROUND),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
@pytest.mark.filterwarnings("ignore:only . of the")
def test_a_way_is_driven_as_its_tags_allow(tags, there, back, form, tmp_path):
    assert both_ways(extract(tmp_path, form, way=tags)) == [there, back]


@pytest.mark.parametrize("form", ["xml", "pbf"])
@pytest.mark.parametrize(
    ("tags", "km"),
    [
        ("barrier=block", ROUND),
        ("barrier=bollard motorcar=yes", SHORT),
        ("barrier=gate", SHORT),
        ("barrier=gate access=private", ROUND),
        ("barrier=gate locked=yes", ROUND),
        ("barrier=toll_booth", SHORT),
        ("barrier=kerb kerb=raised", ROUND),
        ("motor_vehicle=no", ROUND),
        ("highway=traffic_signals", SHORT),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_node_stops_a_car_as_its_tags_say(tags, km, form, tmp_path):
    assert both_ways(extract(tmp_path, form, node=tags)) == [km, km]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:300], "cannot read map"),
        (lambda x: bz2.compress(x)[:-30], "cannot read map"),
        (lambda x: b"BZh" + x, "cannot read map"),
        (lambda x: x.replace(b"UTF-8", b"EBCDIC-X"), "cannot read map"),
        (lambda x: x.replace(b'"45.0045"', b'"north"'), "north"),
        (lambda x: x.replace(b'"45.0045"', b'"450"'), "the node 2 is at 450"),
        (lambda x: x.replace(b' lon="7.0"', b""), "has no 'lon'"),
        (lambda x: re.sub(b"<node.*", b"", x), "ways without their nodes"),
        (lambda x: x.replace(b"</osm>", b"<remark>runtime error</remark></osm>"), "incomplete"),
        (lambda x: x.replace(b"<osm", b"<osmChange").replace(b"osm>", b"osmChange>"), "not a map"),
    ],
)
def test_a_broken_extract_gets_one_line(spoil, message, hypermatch):
    Path("map").write_bytes(spoil(PLAIN.encode()))
    status, _, error = hypermatch("trips", FOLDER / "trip.csv", "--roads=map", "-d2", "-ox.json")
    assert (status, error.count("\n"), message in error) == (2, 1, True)


def test_a_broken_binary_extract_gets_an_error_of_ours(tmp_path):
    whole = (path := extract(tmp_path, "pbf")).read_bytes()
    for broken in (whole[:20], whole[:-9], whole[:-30] + bytes(30), whole + b"more"):
        path.write_bytes(broken)
        with pytest.raises(HyperMatchError, match=r"cannot read .*map\.osm\.pbf"):
            both_ways(path)


@pytest.fixture
def gmns(hypermatch):
    """Copy a sample to `net`, and change its files by pairs of a pattern and what replaces it."""

    def make(sample, **files):
        shutil.copytree(FOLDER / f"gmns_{sample}", "net")
        for name, change in files.items():
            path = Path("net", f"{name}.csv")
            path.write_text(
                change if isinstance(change, str) else re.sub(*change, path.read_text())
            )
        return "net"

    return make


def test_straight_lines_tell_a_unit_that_is_missing_or_wrong(gmns):
    with pytest.warns(UserWarning, match="read in ft"):
        assert both_ways(gmns("feet", config=("foot", "mile"))) == [SHORT, SHORT]
    Path("net/config.csv").unlink()
    with pytest.warns(UserWarning, match="read in ft"):
        assert both_ways("net") == [SHORT, SHORT]


def test_a_unit_in_doubt_is_asked_about(gmns, hypermatch):
    links = pl.read_csv(FOLDER / "gmns_zones" / "link.csv")
    gmns("zones", link=links.with_columns(pl.col("length") / 1000 * 1.15).write_csv())
    command = "trips", FOLDER / "trip.csv", "--roads=net", "-d2", "-ox.json", "--json"
    assert "--length-unit km or --length-unit mi" in hypermatch(*command)[2]
    assert json.loads(hypermatch(*command, "--length-unit", "km")[1])["solo_km"] / 1.15 == SHORT


def test_headers_cut_by_a_shapefile_are_read(gmns):
    cut = r"(from_node_|allowed_us)\w+", r"\1"
    assert both_ways(gmns("footpath", link=cut)) == [ROUND, ROUND]


def test_a_blank_direction_is_one_way_only_where_both_are_listed(gmns):
    assert both_ways(gmns("zones", link=("true", ""))) == [SHORT, SHORT]
    Path("net/link.csv").write_text("".join(Path("net/link.csv").read_text().splitlines(True)[:6]))
    with pytest.raises(HyperMatchError, match="directed is blank for 5 links"):
        both_ways("net")


@pytest.mark.parametrize(("members", "km"), [('"bus, fleet"', SHORT), ("none", ROUND)])
@pytest.mark.filterwarnings("ignore:only . of the")
def test_an_unknown_use_is_asked_about_and_groups_answer(members, km, gmns):
    with pytest.raises(HyperMatchError, match=r"is the use 'kfz' open to cars.*use_group\.csv"):
        both_ways(gmns("zones", link=("500.378,auto", "500.378,KFZ")))
    Path("net/use_group.csv").write_text(f"use_group,uses\nkfz,{members}\nfleet,SOV\n")
    assert both_ways("net") == [km, km]


@pytest.mark.filterwarnings("ignore:only . of the")
def test_no_route_goes_through_a_centroid(gmns):
    nodes = pl.read_csv(FOLDER / "gmns_zones" / "node.csv")
    nodes = nodes.with_columns(node_type=pl.Series(["", "centroid", "", "", ""]))
    assert both_ways(gmns("zones", node=nodes.drop("zone_id").write_csv())) == [ROUND, ROUND]


def test_projected_tables_are_read_by_their_crs(gmns):
    to_utm = pytest.importorskip("pyproj").Transformer.from_crs(4326, 32632, always_xy=True)
    ids, *places, _ = pl.read_csv(FOLDER / "gmns_zones" / "node.csv")
    nodes = pl.DataFrame([ids.to_list(), *to_utm.transform(*map(list, places))], ["id", "x", "y"])
    with pytest.raises(HyperMatchError, match="state its crs"):
        read_trips(FOLDER / "trip.csv", roads=gmns("zones", node=nodes.write_csv()))
    Path("net/config.csv").write_text("long_length,crs\nmeter,EPSG:32632\n")
    assert read_trips(FOLDER / "trip.csv", roads="net").solo_km == SHORT


@pytest.mark.parametrize("roads", ["net", "net/base"])
def test_fleetpys_crs_info_is_read(roads, tmp_path):
    to_utm = pytest.importorskip("pyproj").Transformer.from_crs(4326, 32632, always_xy=True)
    shutil.copytree(FOLDER / "two_way_once", base := tmp_path / "net" / "base")
    ids, *places = pl.read_csv(base / "nodes.csv")
    columns = [ids.to_list(), *to_utm.transform(*map(list, places))]
    pl.DataFrame(columns, ["node_index", "pos_x", "pos_y"]).write_csv(base / "nodes.csv")
    for text in ("EPSG:32632", "\ufeffepsg:32632\r\n"):
        (base / "crs.info").write_bytes(text.encode())
        assert read_trips(FOLDER / "trip.csv", roads=tmp_path / roads).solo_km == SHORT
    (base / "crs.info").write_text("unknowncrs")  # One of FleetPy's own networks says this.
    with pytest.raises(HyperMatchError, match=r"unknown crs 'unknowncrs'.*`metres=True`"):
        both_ways(tmp_path / roads)
    assert both_ways(tmp_path / roads, metres=True) == [SHORT, SHORT]


def test_ids_that_may_be_zones_or_nodes_are_asked_about(gmns, hypermatch):
    Path("t.csv").write_text("time,origin,destination\n0,1,2\n")
    command = "trips", "t.csv", "--roads", gmns("zones"), "-d2", "-ox.json"
    for answer, km in enumerate((1.0008, 0.5004)):
        advice = re.findall(r"--columns (\w+=\w+)", hypermatch(*command)[2])[answer]
        assert hypermatch(*command, "--columns", *shlex.split(advice))[0] == 0
        assert Instance.load("x.json").solo_costs == pytest.approx([km], abs=1e-4)


def test_zones_and_stations_are_not_silently_taken_for_nodes():
    def read(kind, **options):
        trips = pl.DataFrame({"time": [0], f"start_{kind}": [1], f"end_{kind}": [3]})
        return read_trips(trips, roads=FOLDER / "plain.osm", **options).solo_km

    with pytest.raises(HyperMatchError, match="names zones, and the network has only nodes"):
        read("zone")
    assert read("zone", columns={"pickup_node": "start_zone", "dropoff_node": "end_zone"}) == SHORT
    with pytest.warns(UserWarning, match="taken for the nodes"):
        assert read("station") == SHORT


def test_an_undirected_graph_keeps_its_one_way_streets():
    nx = pytest.importorskip("networkx")
    graph = nx.MultiGraph([(1, 2, {"length": 900}), (2, 3, {"length": 900})])
    graph.add_edge(1, 3, length=1000, oneway=True)
    places = {1: (0, 0), 2: (500, 700), 3: (1000, 0)}
    nx.set_node_attributes(graph, {node: {"x": x, "y": y} for node, (x, y) in places.items()})
    with pytest.raises(HyperMatchError, match="has no from and to"):
        both_ways(graph, metres=True)
    graph.edges[1, 3, 0].update({"from": 3, "to": 1})
    assert both_ways(graph, metres=True) == pytest.approx([1.8, 1])


def one_way_grid(nx):
    """A directed grid of 5 by 5 nodes, in which most inner streets are one-way."""
    rng, graph = np.random.default_rng(1), nx.MultiDiGraph()
    graph.add_nodes_from((i, {"x": i % 5 * 100, "y": i // 5 * 100}) for i in range(25))
    for ends in nx.grid_2d_graph(5, 5).edges:
        u, v = rng.permutation([5 * y + x for y, x in ends]).tolist()
        oneway = bool({*ends[0]} & {*ends[1]} & {1, 2, 3}) and rng.random() < 0.7
        data = {"length": 100 + int(rng.integers(15)), "oneway": oneway}
        graph.add_edges_from([(u, v, data)] + [(v, u, data)] * (not oneway))
    return graph


def stored(nx, graph, form, folder):
    if form == "graphml":
        nx.write_graphml(graph, folder / "x.graphml")
        return folder / "x.graphml"
    if form == "tables":
        nodes = [{"osmid": node} | data for node, data in graph.nodes(data=True)]
        edges = [{"u": u, "v": v, "key": 0} | data for u, v, data in graph.edges(data=True)]
        pl.DataFrame(nodes).write_csv(folder / "nodes.csv")
        pl.DataFrame(edges).write_csv(folder / "edges.csv")
        return folder
    return graph


@pytest.mark.parametrize("form", ["graph", "graphml", "tables"])
@pytest.mark.parametrize("kind", ["directed", "undirected", "listed once", "listed twice"])
def test_a_grid_has_its_directed_distances_in_every_form(kind, form, tmp_path):
    nx = pytest.importorskip("networkx")
    graph = one_way_grid(nx)
    metres = dict(nx.all_pairs_dijkstra_path_length(graph, weight="length"))
    for u, v, data in graph.edges(data=True):
        # OSMnx adds these ends as it drops the directions. Other files have streets' names there.
        data |= {"from": "High St", "to": "Low St"} if kind == "directed" else {"from": u, "to": v}
    if kind != "directed":
        graph = graph.to_undirected()
    if kind == "listed twice":
        graph = graph.to_directed()
    elif kind == "listed once":
        edges, graph = graph.edges(data=True), nx.create_empty_copy(graph).to_directed()
        graph.add_edges_from(edges)
    pairs = list(itertools.permutations(range(25), 2))
    table = pl.DataFrame(pairs, ["from", "to"], orient="row").with_columns(time=0)
    trips = read_trips(table, roads=stored(nx, graph, form, tmp_path), metres=True)
    [instance] = trip_instances(trips, d=1)
    assert 1000 * instance.solo_costs == pytest.approx([metres[a][b] for a, b in pairs])
    assert sum(metres[a][b] != metres[b][a] for a, b in pairs) > len(pairs) / 2


@pytest.mark.parametrize("form", ["graph", "graphml", "tables"])
def test_one_way_streets_whose_directions_were_lost_are_refused(form, tmp_path):
    nx = pytest.importorskip("networkx")
    graph = one_way_grid(nx).to_undirected()
    with pytest.raises(HyperMatchError, match=r"is undirected.* no from and to.* remove oneway"):
        both_ways(stored(nx, graph, form, tmp_path), metres=True)
    for *_, data in graph.edges(data=True):
        del data["oneway"]
    km = nx.shortest_path_length(graph, 1, 3, weight="length") / 1000
    assert both_ways(stored(nx, graph, form, tmp_path), metres=True) == pytest.approx([km, km])


@pytest.mark.filterwarnings("ignore:only 1,283 of the")
def test_helsinki_has_no_way_through_its_blocks(shared):
    pytest.importorskip("osmium")
    ends = {"time": [0], "from": ["409705347"], "to": ["409705348"]}
    network, _ = read_trips(pl.DataFrame(ends), roads=shared / "roads/Helsinki.osm.pbf").streets
    dead_ends = [node for node, name in enumerate(network.ids) if "towards" in name]
    assert [network.arcs[[node]].nnz for node in dead_ends] == [1, 1]
