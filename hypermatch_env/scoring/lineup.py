"""Choose the policies that play each objective's instances."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import MisfitError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, misfit
from hypermatch_env.scoring.failures import PolicyError, blamed
from hypermatch_env.scoring.lookup import named_policies, policy_table

BEGUN_WITHOUT = "the saved sweep was begun without it"


class Lineup(NamedTuple):
    """The policies by objective and name, and what a report should say of those left out."""

    policies: dict[str, dict[str, Policy]]
    notes: dict[str, Any]


def given_lineup(policies: Mapping[str, Policy], cases: Sequence[Case]) -> Lineup:
    """Policies that were asked for. Each must fit every case."""
    settings = {case.setting(): case for case in cases}
    for setting, case in settings.items():
        for name, policy in policies.items():
            if error := _misfit(policy, setting):
                raise misfit(name, case, error)
    return Lineup({setting.objective: dict(policies) for setting in settings}, {})


def default_lineup(cases: Sequence[Case], begun_with: Collection[str] | None = None) -> Lineup:
    """For each objective, the shipped policies that fit and suit all of its cases.

    A sweep that an earlier release had `begun_with` fewer goes on with those.
    """
    settings, table = {case.setting(): case for case in cases}, policy_table()
    policies = named_policies([name for name, x in table.items() if getattr(x, "by_default", True)])
    lineup = Lineup({}, {"left_out": {}, "skipped": {}})
    for objective in dict.fromkeys(setting.objective for setting in settings):
        own = {x: case.part.name for x, case in settings.items() if x.objective == objective}
        left_out = {x: "it plays only when it is named" for x in table if x not in policies}
        for name, policy in policies.items():
            objections = [(source, _objection(policy, x)) for x, source in own.items()]
            source, reason = next((x for x in objections if x[1]), ("", ""))
            if all(why for _, why in objections):
                left_out[name] = reason
            elif reason:
                left_out[name] = lineup.notes["skipped"][name] = f"on {source}, {reason}"
            elif begun_with is not None and name not in begun_with:
                left_out[name] = BEGUN_WITHOUT
        lineup.policies[objective] = {k: x for k, x in policies.items() if k not in left_out}
        lineup.notes["left_out"][objective] = left_out
    return lineup


def _objection(policy: Policy, setting: Setting) -> str:
    """Why a policy is not in the default table for a setting, or "" if it is."""
    if (error := _misfit(policy, setting)) or policy.suits(setting):
        return str(error or "")
    return f"another suits d={setting.d} and {setting.deadline_kind} deadlines; name it to play it"


def _misfit(policy: Policy, setting: Setting) -> MisfitError | None:
    try:
        with suppress(PolicyError), blamed("in check()"):  # it will fail on each case
            policy.check(setting)
    except MisfitError as error:
        return error
    return None
