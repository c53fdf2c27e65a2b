import copy
import gzip
import json
import os
import pickle

import numpy as np
import pytest
from conftest import DATA, EXPECTED, case

from hypermatch_env import HyperMatchError, Instance, generate
from hypermatch_env.base import limits
from hypermatch_env.base.json_files import read_json
from hypermatch_env.scenarios.sources import instance_files, save_instances

STATED = {"version": 4, "deadline_kind": "known", "feature_kind": "plain"}
GOOD = json.loads((DATA / "cases" / "fork-1.json").read_text()) | STATED


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_is_written_as_it_was_read(name, tmp_path):
    case(name).save(tmp_path / "x.json")
    original = json.loads((DATA / "cases" / f"{name}.json").read_text())
    assert json.loads((tmp_path / "x.json").read_text()) == original | STATED


def test_optional_fields_survive_gzip(tmp_path):
    extras = {"patience": [3, 1, 2, 3], "features": [[-1.5, 2]] * 4, "meta": {"città": [1]}}
    instance = Instance.from_dict(GOOD | extras)
    instance.save(tmp_path / "x.json.gz")
    assert json.loads(gzip.decompress((tmp_path / "x.json.gz").read_bytes())) == GOOD | extras
    assert Instance.load(tmp_path / "x.json.gz").to_dict() == GOOD | extras


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [[0, 1], [0, 3], [1, 3]]}, r"edge 1 \[0, 3\] has diameter 3"),
        ({"edges": [[0, 1], [0, 1, 2], [1, 3]]}, r"edge 1 \[0, 1, 2\] has size 3"),
        ({"edges": [[0, 1], [0, 2], [1, 0]]}, r"edge 2 \[0, 1\] repeats edge 0"),
        ({"edges": [[0, 1], [2, 2], [1, 3]]}, "edge 1 .* repeated member"),
        ({"edges": [[0, 1], [0, 2], [3, 4]]}, "unknown vertex 4"),
        ({"edges": [[0, 1], [0, 2], [-1, 0]]}, "unknown vertex -1"),
        ({"edges": [[0, 1], [0, 2], [1]]}, "edge 2 .* one vertex"),
        ({"edges": [[0, 1], [], [1, 3]]}, "edge 1 .* is empty"),
        ({"edges": [[0, 1], [0, 1.5], [1, 3]]}, "edge 1 .* whole number"),
        ({"edges": [[0, 1], [0, 10**30], [1, 3]]}, "edge 1 .* too large"),
        ({"edges": [[0, 1], "02", [1, 3]]}, r"edges\[1\] must be a list"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is -1"),
        ({"weights": [1, 1, float("nan")]}, r"weights\[2\] is nan"),
        ({"weights": [1, "1", 1]}, r"weights\[1\] must be a number"),
        ({"weights": [True, 1, 1]}, r"weights\[0\] must be a number"),
        ({"weights": [1e308] * 3}, "too large to add up"),
        ({"weights": [1, 1]}, "weights must have 3 entries"),
        ({"solo_costs": None}, "solo_costs is required"),
        ({"solo_costs": [1, 1, 1, float("inf")]}, r"solo_costs\[3\] is inf"),
        ({"patience": [1, 2, 3, 4]}, r"patience\[3\] is 4"),
        ({"features": [[1], [1], [1, 2], [1]]}, r"features\[2\] has 2"),
        ({"meta": [1]}, "meta must be an object"),
        ({"objective": "most"}, "objective must be one of"),
        ({"colour": 1}, "unknown key 'colour'"),
        ({"version": 5}, "version 5 is newer"),
        ({"format": "other"}, "format"),
        ({"n": 10**12}, "n must be between"),
        ({"d": 10**9}, "d must be between"),
        ({"k": 2.5}, "k must be a whole number"),
    ],
)
def test_a_bad_item_is_named(change, message):
    with pytest.raises(HyperMatchError, match=message):
        Instance.from_dict(GOOD | change)


@pytest.mark.parametrize(
    "data", [b"", b"{", b"[]", b"\x1f\x8b\x08cut", b"[" * 10**5, b'{"n":1,"n":2}'], ids=len
)
def test_a_broken_file_is_named(data, tmp_path):
    (tmp_path / "broken.json").write_bytes(data)
    with pytest.raises(HyperMatchError, match=r"broken\.json"):
        Instance.load(tmp_path / "broken.json")


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    (tmp_path / "x.gz").write_bytes(gzip.compress(b" " * 10_000 + b"1"))
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 10_001)
    assert read_json(tmp_path / "x.gz") == 1
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 10_000)
    with pytest.raises(HyperMatchError, match="larger than the limit"):
        read_json(tmp_path / "x.gz")


@pytest.mark.parametrize(
    "clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_an_instance_cannot_be_changed(clone):
    weights = np.ones(3)
    instance = clone(Instance.from_dict(GOOD | {"weights": weights, "meta": {"a": 1}}))
    weights[0] = instance.meta["a"] = 7
    with pytest.raises(AttributeError):
        instance.n = 5
    with pytest.raises(ValueError, match="read-only"):
        instance.weights[0] = 7
    assert instance.to_dict() == GOOD | {"meta": {"a": 1}}


def test_an_edge_that_is_never_live_is_kept_but_not_playable():
    instance = case("fork-1").replace(patience=[2, 3, 3, 3])
    assert len(instance.edges) == 3
    assert instance.playable.members.tolist() == [[0, 1], [1, 3]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    case("fork-1").save(tmp_path / "x.json")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(HyperMatchError, match="No space left"):
        case("fork-2").save(tmp_path / "x.json")
    assert os.listdir(tmp_path) == ["x.json"]
    assert Instance.load(tmp_path / "x.json") == case("fork-1")


def test_a_folder_never_mixes_two_sets(tmp_path):
    instances = generate("random:n=12", 3)
    for _ in range(2):
        save_instances(instances, tmp_path)
    with pytest.raises(HyperMatchError, match="already holds other instances"):
        save_instances(generate("random:n=12", 3, seed=1), tmp_path)
    assert [Instance.load(path) for path in instance_files(tmp_path)] == list(instances)
