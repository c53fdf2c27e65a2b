"""The policy with a guarantee in each setting, which hedging and the shield lean on."""

from baselines.batching import BatchingExact
from baselines.half_price import HalfPrice
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from hypermatch_env import Policy, Setting


def safe_policy(setting: Setting) -> Policy:
    """The paper's policy wherever that has a guarantee, and otherwise ours."""
    if setting.objective == "max" or (setting.k != 2 and setting.full_patience):
        return BatchingExact()
    if setting.deadline_kind == "hidden":
        return RiskThresholdAgnostic()
    return RiskThreshold() if setting.k == 2 else HalfPrice()
