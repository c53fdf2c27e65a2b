"""What other libraries need, without them. `make test-libraries` tries the real ones."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from hypermatch_env import RecordRatio, evaluate
from hypermatch_env.libraries import ForRLlib, ForTianshou, ForTorchRL, hypergraph_arrays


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
