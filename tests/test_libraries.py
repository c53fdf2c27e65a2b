"""What other libraries need, without them. `make test-libraries` tries the real ones."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from hypermatch_env import HyperMatchError, RecordRatio, evaluate
from hypermatch_env.libraries import (
    ForRLlib,
    ForTianshou,
    ForTorchRL,
    graph_batch,
    hypergraph_arrays,
)


@pytest.mark.parametrize(
    ("wrapper", "rest", "mask"),
    [
        (ForTorchRL, "observation", "action_mask"),
        (ForTianshou, "obs", "mask"),
        (ForRLlib, "observations", "action_mask"),
    ],
)
def test_a_wrapper_puts_a_boolean_mask_beside_the_rest(wrapper, rest, mask):
    env = wrapper(gym.make("HyperMatch-Ride-v0", decisions="deadline"))
    observation, info = env.reset(seed=0)
    assert set(observation) == {rest, mask}
    assert observation in gym.make(env.spec).observation_space
    assert (observation[mask].dtype, observation[mask].tolist()) == (
        bool,
        info["action_mask"].tolist(),
    )
    policies = (lambda x: int(x[mask][1]), wrapper), (lambda x: x["action_mask"][1], None)
    wrapped, plain = (evaluate("fork", f, episodes=2, wrap=wrap).results for f, wrap in policies)
    assert wrapped == plain


def test_hypergraph_arrays_hold_the_live_edges():
    env = gym.make("HyperMatch-Ride-v0", decisions="deadline").unwrapped
    arrays, pool = hypergraph_arrays(env.reset(seed=0)[0]), env.pool
    slots, edges = arrays["hyperedge_index"]
    vertices = slots + pool.time - 9
    assert tuple(tuple(vertices[edges == j]) for j in range(edges.max() + 1)) == pool.edges
    assert np.allclose(arrays["hyperedge_attr"], np.c_[pool.gains, pool.weights, pool.urgent])
    assert np.allclose(arrays["x"][pool.vertices - pool.time + 9, 3:], pool.features)


@pytest.mark.parametrize("every_step", [False, True])
def test_infos_keep_their_keys_for_recorders_on_request(every_step):
    env = RecordRatio(gym.make("HyperMatch-Fork-v0"), every_step=every_step)
    infos = [env.reset(seed=0)[1], *(env.step(0)[4] for _ in range(6))]
    assert ["ratio" in info for info in infos] == [every_step] * 6 + [True]
    assert infos[-1]["ratio"] == 2


@pytest.mark.slow
def test_pools_batched_by_the_recipe_are_convolved_as_they_are_alone(capsys):
    geometric, torch = pytest.importorskip("torch_geometric"), pytest.importorskip("torch")
    example = runpy.run_path(
        str(Path(__file__).parents[1] / "examples/with_pyg.py"), None, "__main__"
    )
    assert capsys.readouterr().out.startswith("8 pools")
    env = gym.make("HyperMatch-Ride-v0", source="ride:detour=2,d=6")
    observations = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(30))]
    pools, layer = list(map(example["pool_data"], observations)), geometric.nn.HypergraphConv(7, 5)
    assert len(pools[0].hyperedge_attr) == 0 < 6 < max(len(x.hyperedge_attr) for x in pools)
    [batch] = geometric.loader.DataLoader(pools, batch_size=len(pools))
    alone = torch.cat(
        [layer(x.x, x.hyperedge_index, num_edges=len(x.hyperedge_attr)) for x in pools]
    )
    assert torch.allclose(layer(batch.x, batch.hyperedge_index), alone, atol=1e-5)
    assert batch.hyperedge_index[1].unique().tolist() == list(range(len(batch.hyperedge_attr)))


def observed(source, steps=12):
    envs = gym.make_vec("HyperMatch-v0", 4, source=source)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        observations, *_ = envs.step(np.zeros(4, int))
    return envs, observations


@pytest.mark.parametrize("source", ["random", "ride-cost", "delivery", "lobby"])
def test_a_graph_batch_has_each_pool_and_nothing_of_the_others(source):
    envs, observations = observed(source)
    graph = graph_batch(observations)
    for i, pool in enumerate(envs.get_attr("pool")):
        vertices, edges = (np.flatnonzero(x == i) for x in (graph.vertex_pool, graph.edge_pool))
        d, unit = pool.setting.d, graph.units[i]
        members = [graph.incidence[0, graph.incidence[1] == edge] - vertices[0] for edge in edges]
        assert [pool.vertices[x].tolist() for x in members] == [
            x[x >= 0].tolist() for x in pool.members
        ]
        assert graph.actions[edges].tolist() == list(range(1, len(edges) + 1))
        assert graph.gains[edges] * unit == pytest.approx(pool.gains, abs=1e-5)
        assert graph.features[vertices] == pytest.approx(pool.features, abs=1e-5)
        amounts = [pool.solo_costs / unit, pool.wait_costs / unit]
        grace_left = (pool.grace - pool.waited).clip(0) / pool.grace.clip(1)
        steps = [pool.time_left / d, pool.time_left / d, pool.waited / d]
        assert pytest.approx(np.array([*steps, *amounts, grace_left])) == graph.vertices[vertices].T
        alone = graph_batch({key: x[i] for key, x in observations.items()})
        assert np.array_equal(alone.vertices, graph.vertices[vertices])
        assert np.array_equal(alone.gains, graph.gains[edges])


def test_a_graph_batch_is_the_same_in_any_unit_of_weight():
    _, observations = observed("ride-cost")
    larger = observations | {key: 1024 * observations[key] for key in ("gain", "solo_cost")}
    graph, scaled = graph_batch(observations), graph_batch(larger)
    assert all(map(np.array_equal, graph[:-1], scaled[:-1]))
    assert graph_batch(larger, unit=1024).gains == pytest.approx(
        graph.gains * graph.units[graph.edge_pool]
    )


def test_a_graph_batch_may_have_no_edge_and_names_bad_input():
    _, observations = observed("random", steps=0)
    graph = graph_batch(observations)
    assert (graph.incidence.shape, graph.units.tolist()) == ((2, 0), [1] * 4)
    with pytest.raises(HyperMatchError, match="dictionary of arrays"):
        graph_batch(observations["gain"])
    with pytest.raises(HyperMatchError, match="`unit`"):
        graph_batch(observations, unit=0)
