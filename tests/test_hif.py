import contextlib
import json
import warnings

import pytest
from typer.testing import CliRunner

from hypermatch_cli.main import app
from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.base import limits
from hypermatch_env.hif import convert, read_hif, write_hif

FULL = Instance(
    objective="min",
    n=6,
    d=5,
    k=4,
    edges=[[2, 3], [0, 1, 3], [0, 1]],
    weights=[0.1 + 0.2, 0, 1e-300],
    solo_costs=[1, 2, 3, 4, 5, 0],
    patience=[5, 1, 2, 3, 4, 5],
    features=[[i, -i / 3] for i in range(6)],
    meta={"city": "Zürich", "nested": [None, {"d": 1}]},
)
WAITING = FULL.replace(wait_costs=[0.1, 0, 1, 2, 3, 4], grace=range(6), stays=[4, 1, 1, 3, 2, 5])
BARE = Instance(objective="max", n=3, d=2, k=2, edges=[], weights=[])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "graph.json"


def incidences(**edges):
    return [{"edge": edge, "node": node} for edge, nodes in edges.items() for node in nodes]


def read(path, content, **sizes):
    path.write_text(json.dumps(content))
    return read_hif(path, **sizes)


@pytest.mark.parametrize("instance", [FULL, WAITING, BARE])
def test_a_round_trip_loses_nothing(instance, tmp_path):
    instance.save(tmp_path / "a.json")
    assert convert(tmp_path / "a.json", tmp_path / "b.json.gz")[1] == "hif"
    assert convert(tmp_path / "b.json.gz", tmp_path / "c.json")[1] == "instance"
    assert (tmp_path / "c.json").read_bytes() == (tmp_path / "a.json").read_bytes()


def test_the_current_version_is_written_and_the_first_still_opens(path):
    write_hif(FULL, path)
    content = json.loads(path.read_text())
    assert content["metadata"]["hypermatch"]["version"] == 4
    content["metadata"]["hypermatch"]["version"] = 1
    assert read(path, content).to_dict() == FULL.to_dict()


def test_waiting_is_in_the_nodes_attributes_from_version_4_on(path):
    write_hif(WAITING, path)
    content = json.loads(path.read_text())
    assert content["nodes"][0]["attrs"].items() >= {"wait_cost": 0.1, "grace": 0, "stay": 4}.items()
    content["metadata"]["hypermatch"]["version"] = 3
    assert read(path, content).to_dict() == FULL.to_dict()


def test_xgi_sees_the_weights_and_hands_the_instance_back(path):
    xgi = pytest.importorskip("xgi")
    write_hif(FULL, path)
    assert [edge["weight"] for edge in json.loads(path.read_text())["edges"]] == list(FULL.weights)
    graph = xgi.read_hif(path)
    assert graph.edges.attrs("weight").asdict() == dict(enumerate(FULL.weights))
    assert graph.edges.members(dtype=dict) == dict(enumerate(map(set, FULL.edges)))
    xgi.write_hif(graph, path)
    assert read_hif(path).to_dict() == FULL.to_dict()


def test_a_foreign_file_arrives_in_the_order_of_its_nodes(path):
    content = {
        "metadata": {"by": "someone", "gap": float("nan")},
        "nodes": [{"node": name} for name in ("z", 1, "1", "alone")],
        "edges": [
            {"edge": "b", "weight": 2, "attrs": {"weight": 9}},
            {"edge": "a", "attrs": {"weight": 3}},
        ],
        "incidences": incidences(a=["1", "z"], b=[1, "z", "z"]),
    }
    instance = read(path, content)
    assert (instance.n, instance.d, instance.k) == (4, 3, 2)
    assert (instance.edges, list(instance.weights)) == (((0, 1), (0, 2)), [2, 3])
    assert instance.meta["hif"]["nodes"] == content["nodes"]
    assert instance.meta["hif"]["metadata"] == {"by": "someone", "gap": None}
    wider = read(path, content, d=7, k=3)
    assert (wider.d, wider.k) == (7, 3)
    with pytest.raises(HyperMatchError, match="diameter 2"):
        read(path, content, d=2)


def test_a_guessed_code_page_warns(path):
    content = {"metadata": {"city": "Zürich"}, "incidences": incidences(a=[0, 1])}
    path.write_bytes(json.dumps(content, ensure_ascii=False).encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_hif(path).meta["hif"]["metadata"] == content["metadata"]


def test_unlisted_nodes_arrive_by_number_or_by_first_mention(path):
    numbered = {"nodes": [{"node": 4}], "incidences": incidences(a=[0, 2], b=[1, 3])}
    assert read(path, numbered).edges == ((0, 2), (1, 3))
    with pytest.warns(UserWarning, match="first mention"):
        assert read(path, {"incidences": incidences(a="xz", b="yx")}).edges == ((0, 1), (0, 2))


def test_of_parallel_edges_the_heaviest_stays(path):
    edges = [
        {"edge": name, "weight": weight} for name, weight in zip("abc", (1, 5, 9), strict=True)
    ]
    with pytest.warns(UserWarning, match="left out 2 edges"):
        instance = read(path, {"edges": edges, "incidences": incidences(a=[0, 1], b=[1, 0])})
    assert (instance.edges, list(instance.weights)) == (((0, 1),), [5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"incidences": []}, "no nodes"),
        ({"incidences": [{"edge": 1}]}, r"incidences\[0\] has no 'node'"),
        ({"incidences": [{"edge": 1, "node": True}]}, "a string or a whole number"),
        ({"incidences": [{"edge": 1, "node": 1, "direction": "up"}]}, "head, tail"),
        ({"nodes": [{"node": 0, "size": 1}]}, "unknown key 'size'"),
        ({"nodes": {}}, "must be a list"),
        ({"edges": [{"edge": "a", "weight": -1}]}, "weight of the edge 'a'"),
        ({"edges": [{"edge": "a", "weight": 10**400}]}, "weight of the edge 'a'"),
        ({"edges": [{"edge": "a", "attrs": {"weight": "2"}}]}, "weight of the edge 'a'"),
        ({"edges": [{"edge": "a", "weight": 1}, {"edge": "a", "weight": 2}]}, "two weights"),
        ({"metadata": {"hypermatch": {"version": 5}}}, "newer"),
        ({"metadata": {"hypermatch": {"n": 3}}}, "there are 2 nodes"),
        (
            {"metadata": {"hypermatch": {}}, "nodes": [{"node": 0, "attrs": {"patience": 1}}]},
            "node 1 has no patience",
        ),
    ],
)
def test_a_bad_file_is_refused(changes, message, path):
    with pytest.raises(HyperMatchError, match=message):
        read(path, {"incidences": incidences(a=[0, 1])} | changes)


def test_a_file_too_large_to_read_back_is_not_written(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 500)
    with pytest.raises(HyperMatchError, match="limit"):
        write_hif(FULL, path)
    assert not path.exists()


def test_the_command_chooses_the_format(path, tmp_path):
    write_hif(FULL, path)

    def run(name, *options):
        arguments = ["convert", str(path), str(tmp_path / name), "--json", *options]
        return CliRunner().invoke(app, arguments)

    sizes = {"n": 6, "d": 9, "k": 4, "edges": 3}
    assert json.loads(run("a.json", "-d", "9").stdout) == {"format": "instance"} | sizes
    assert json.loads(run("a.hif.json").stdout)["format"] == "hif"
    assert json.loads(run("b.json", "--to", "hif").stdout)["format"] == "hif"
    assert "being read" in str(run(path.name).exception)


def test_what_is_written_fits_the_published_schema(shared, path):
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads((shared / "hif" / "hif_schema.json").read_text())
    for instance in (FULL, BARE):
        write_hif(instance, path)
        jsonschema.validate(json.loads(path.read_text()), schema)


def test_the_standards_files_are_read_or_refused(shared):
    files = sorted((shared / "hif").glob("HIF-*/*.json"))
    accepted = set()
    for file in files:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(HyperMatchError):
            read_hif(file)
            accepted.add(file)
    compliant = (file for file in files if file.parent.name == "HIF-compliant")
    assert accepted and accepted == {file for file in compliant if '"node"' in file.read_text()}
