"""Batch observations for PyTorch Geometric's HypergraphConv: python examples/with_pyg.py"""

import gymnasium as gym
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.nn import HypergraphConv

from hypermatch_env.libraries import hypergraph_arrays


class PoolData(Data):
    """A plain `Data` shifts both rows of an index by the vertices, so pools' edges would merge."""

    def __inc__(self, key, value, *args, **kwargs):
        if key == "hyperedge_index":
            return torch.tensor([[len(self.x)], [len(self.hyperedge_attr)]])
        return super().__inc__(key, value, *args, **kwargs)


def pool_data(observation):
    return PoolData(**{k: torch.from_numpy(x) for k, x in hypergraph_arrays(observation).items()})


if __name__ == "__main__":
    env = gym.make("HyperMatch-Ride-v0", decisions="deadline")
    batch = Batch.from_data_list([pool_data(env.reset(seed=seed)[0]) for seed in range(8)])
    rows = HypergraphConv(batch.num_features, 16)(batch.x, batch.hyperedge_index)
    print(f"{batch.num_graphs} pools, {len(batch.hyperedge_attr)} edges, {len(rows)} rows")
