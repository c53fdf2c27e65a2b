"""Online hypergraph matching with deadlines. Importing this registers the Gymnasium ids."""

import gymnasium
import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)  # from __init__.pyi
__all__ = ["ENVIRONMENTS", *_names]

ENVIRONMENTS = {
    "HyperMatch-v0": "random",
    "HyperMatch-Ride-v0": "ride",
    "HyperMatch-RideCost-v0": "ride-cost",
    "HyperMatch-PairCost-v0": "pair-cost",
    "HyperMatch-Secretary-v0": "secretary",
    "HyperMatch-Fork-v0": "fork",
    "HyperMatch-Chain-v0": "chain",
    "HyperMatch-Triples-v0": "triples",
    "HyperMatch-Impatient-v0": "ride:d=16,patience=hidden",
    "HyperMatch-Kidney-v0": "kidney",
    "HyperMatch-Lobby-v0": "lobby",
    "HyperMatch-Warehouse-v0": "warehouse",
    "HyperMatch-City-v0": "city:n=1000,d=120",
    "HyperMatch-Pairs-v0": "random:d=20,k=2",
    "HyperMatch-ImpatientCost-v0": "pair-cost:patience=hidden",
    "HyperMatch-Delivery-v0": "delivery",
    "HyperMatch-Shuttle-v0": "shuttle",
    "HyperMatch-Teams-v0": "teams",
    "HyperMatch-Haulage-v0": "haulage",
    "HyperMatch-RideWait-v0": "ride:d=24,wait_cost=0.08",
}
"""Each id's scenario. A change to what an id generates, observes or pays needs a new version."""

for _id, _scenario in ENVIRONMENTS.items():
    gymnasium.register(
        _id,
        entry_point="hypermatch_env.environment.single:HyperMatchEnv",
        vector_entry_point="hypermatch_env.environment.vector:HyperMatchVectorEnv",
        kwargs={"source": _scenario},
    )
