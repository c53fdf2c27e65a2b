"""The paper's algorithms and the heuristics that a learned agent has to beat.

The paper is Pavone, Saberi, Schiffer and Tsao, "Online Hypergraph Matching with Delays".
"""

from collections.abc import Callable

from baselines.adaptive.policy import Adaptive
from baselines.analysis.ceiling import ceiling
from baselines.analysis.minimax import minimax
from baselines.analysis.trade_off import shield_trade_off, trade_off
from baselines.analysis.tuning import tune
from baselines.batching import BatchingDepthK, BatchingExact, BatchingGreedy, BatchingWeightedGreedy
from baselines.clocked import Periodic, Widening
from baselines.duals import DualReopt
from baselines.half_price import HalfPrice
from baselines.hedged import Hedged
from baselines.lookahead import Lookahead
from baselines.matchmaker import Matchmaker
from baselines.myopic import Greedy, Patient, Random, SingleOccupancy
from baselines.postponed import PostponedGreedy
from baselines.priced import Eager, PricedGreedy, PricedReopt, SoftReopt
from baselines.random_price import RandomPrice
from baselines.reopt import Reopt
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from baselines.shielded import Shielded
from baselines.solvers import (
    depth_k_matching,
    exact_matching,
    greedy_matching,
    weighted_greedy_matching,
)
from hypermatch_env import Policy

POLICIES: dict[str, Callable[..., Policy]] = {
    "batching-exact": BatchingExact,
    "batching-greedy": BatchingGreedy,
    "batching-depth-k": BatchingDepthK,
    "batching-weighted-greedy": BatchingWeightedGreedy,
    "risk-threshold": RiskThreshold,
    "risk-threshold-ag": RiskThresholdAgnostic,
    "half-price": HalfPrice,
    "random-price": RandomPrice,
    "single-occupancy": SingleOccupancy,
    "random": Random,
    "greedy": Greedy,
    "patient": Patient,
    "matchmaker": Matchmaker,
    "periodic": Periodic,
    "widening": Widening,
    "reopt": Reopt,
    "adaptive": Adaptive,
    "priced-greedy": PricedGreedy,
    "priced-reopt": PricedReopt,
    "soft-reopt": SoftReopt,
    "dual-reopt": DualReopt,
    "eager": Eager,
    "lookahead": Lookahead,
    "postponed-greedy": PostponedGreedy,
    "hedged": Hedged,
    "shielded": Shielded,
}

__all__ = [
    "POLICIES",
    "ceiling",
    "depth_k_matching",
    "exact_matching",
    "greedy_matching",
    "minimax",
    "shield_trade_off",
    "trade_off",
    "tune",
    "weighted_greedy_matching",
]
__all__ += [policy.__name__ for policy in POLICIES.values()]

OUTSIDE_DEFAULT_TABLE = (
    "half-price",
    "random-price",
    "random",
    "patient",
    "matchmaker",
    "periodic",
    "widening",
    "priced-greedy",
    "priced-reopt",
    "soft-reopt",
    "dual-reopt",
    "eager",
    "lookahead",
    "postponed-greedy",
    "hedged",
    "shielded",
)
"""`evaluate` plays these only when they are named, or with `all_policies=True`. That leaves it the
agent, `adaptive`, `reopt`, `greedy`, the paper's policies, and any that a user adds."""
