"""The paper's algorithms and the heuristics that a learned agent has to beat.

The paper is Pavone, Saberi, Schiffer and Tsao, "Online Hypergraph Matching with Delays".
"""

from collections.abc import Callable

from baselines.batching import BatchingDepthK, BatchingExact, BatchingGreedy, BatchingWeightedGreedy
from baselines.bound import ceiling
from baselines.duals import DualReopt
from baselines.families.minimax import minimax
from baselines.hedged import Hedged
from baselines.lookahead import Lookahead
from baselines.myopic import Greedy, Patient, Random, SingleOccupancy
from baselines.offline import (
    depth_k_matching,
    exact_matching,
    greedy_matching,
    weighted_greedy_matching,
)
from baselines.postponed import PostponedGreedy
from baselines.priced import Eager, PricedGreedy, PricedReopt
from baselines.reopt import Reopt
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from baselines.shielded import Shielded
from baselines.soft import SoftReopt
from baselines.trade_off import shield_trade_off, trade_off
from baselines.tuning import tune
from hypermatch_env.policy import Policy

__all__ = [
    "POLICIES",
    "BatchingDepthK",
    "BatchingExact",
    "BatchingGreedy",
    "BatchingWeightedGreedy",
    "DualReopt",
    "Eager",
    "Greedy",
    "Hedged",
    "Lookahead",
    "Patient",
    "PostponedGreedy",
    "PricedGreedy",
    "PricedReopt",
    "Random",
    "Reopt",
    "RiskThreshold",
    "RiskThresholdAgnostic",
    "Shielded",
    "SingleOccupancy",
    "SoftReopt",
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

POLICIES: dict[str, Callable[..., Policy]] = {
    "batching-exact": BatchingExact,
    "batching-greedy": BatchingGreedy,
    "batching-depth-k": BatchingDepthK,
    "batching-weighted-greedy": BatchingWeightedGreedy,
    "risk-threshold": RiskThreshold,
    "risk-threshold-ag": RiskThresholdAgnostic,
    "single-occupancy": SingleOccupancy,
    "random": Random,
    "greedy": Greedy,
    "patient": Patient,
    "reopt": Reopt,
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
