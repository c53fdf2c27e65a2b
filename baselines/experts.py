"""The policy with a guarantee in each setting, which hedging and the shield lean on."""

from baselines.batching import BatchingExact
from baselines.half_price import HalfPrice
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from hypermatch_env import Policy, Setting


def papers_policy(setting: Setting) -> Policy:
    """The paper's policy with the best guarantee for a setting, if all wait `d` steps."""
    if setting.objective == "max" or setting.k != 2:
        return BatchingExact()
    return RiskThresholdAgnostic() if setting.deadline_kind == "hidden" else RiskThreshold()


def safe_policy(setting: Setting) -> Policy:
    """The paper's policy wherever that has a guarantee, and otherwise ours."""
    if setting.objective == "max" or setting.k == 2 or setting.full_patience:
        return papers_policy(setting)
    return RiskThresholdAgnostic() if setting.deadline_kind == "hidden" else HalfPrice()
