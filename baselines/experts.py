"""Choose the policy with a guarantee that `hedged` and `shielded` fall back on in a setting."""

from baselines.batching import BatchingExact
from baselines.half_price import HalfPrice
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from hypermatch_env import Policy, Setting


def papers_policy(setting: Setting) -> Policy:
    """The paper's policy with the best guarantee for a setting, if every vertex waits `d` steps."""
    if setting.objective == "max" or setting.k != 2:
        return BatchingExact()
    return RiskThresholdAgnostic() if setting.deadline_kind == "hidden" else RiskThreshold()


def safe_policy(setting: Setting) -> Policy:
    """The paper's policy wherever that has a guarantee, and otherwise one of ours that has."""
    if setting.objective == "max" or setting.k == 2 or setting.full_patience:
        return papers_policy(setting)
    return RiskThresholdAgnostic() if setting.deadline_kind == "hidden" else HalfPrice()
