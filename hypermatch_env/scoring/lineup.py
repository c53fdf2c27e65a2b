"""Choose the policies that play each objective's instances."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import MisfitError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, misfit
from hypermatch_env.scoring.failures import PolicyError, check_fit
from hypermatch_env.scoring.lookup import default_names, named_policies, policy_table


class Lineup(NamedTuple):
    """The policies that play, by objective and then by name."""

    policies: dict[str, dict[str, Policy]]
    provenance: dict[str, Any]  # These entries tell a report which were left out, and why.


def given_lineup(policies: Mapping[str, Policy], cases: Sequence[Case]) -> Lineup:
    """The policies that the caller named. Each must fit every case."""
    settings = {case.setting(): case for case in cases}
    for setting, case in settings.items():
        for name, policy in policies.items():
            if reason := _objection(policy, setting):
                raise misfit(name, case, reason)
    return Lineup({setting.objective: dict(policies) for setting in settings}, {})


def shipped_lineup(cases: Sequence[Case], all_policies: bool) -> Lineup:
    """For each objective, the default policies, or all shipped ones, that fit all of its cases.

    A policy is also recorded as skipped, which a report shows, if it fits only some of an
    objective's cases, or would fit but for the cost of waiting.
    """
    settings = {case.setting(): case.part.name for case in cases}
    policies = named_policies(list(policy_table()) if all_policies else default_names())
    others = {x: "it is not in the default table" for x in policy_table() if x not in policies}
    playing, left_out, skipped = {}, {}, {}
    for objective in dict.fromkeys(setting.objective for setting in settings):
        sources = {x: source for x, source in settings.items() if x.objective == objective}
        left_out[objective] = reasons = dict(others)
        for name, policy in policies.items():
            objections = {x: _objection(policy, x, must_suit=not all_policies) for x in sources}
            first = next((x for x in sources if objections[x]), None)
            if first and all(objections.values()):
                reasons[name] = objections[first]
                if not _objection(policy, replace(first, has_wait_costs=False), not all_policies):
                    skipped[name] = reasons[name]
            elif first:
                reasons[name] = skipped[name] = f"on {sources[first]}, {objections[first]}"
        playing[objective] = {name: x for name, x in policies.items() if name not in reasons}
    return Lineup(playing, {"all_policies": all_policies, "left_out": left_out, "skipped": skipped})


def _objection(policy: Policy, setting: Setting, must_suit: bool = False) -> str:
    """Why a policy does not play a setting, or "" if it does."""
    try:
        check_fit(policy, setting)
    except MisfitError as error:
        return str(error) or "it does not say why"
    except PolicyError:
        return ""  # It plays, so that its failure is reported for each case.
    return "it does not suit the setting" if must_suit and not policy.suits(setting) else ""
