"""`hypermatch list`."""

import inspect
from collections.abc import Callable
from typing import Any

from hypermatch_cli.output import JsonFlag, show


def listing(json: JsonFlag = False) -> None:
    """List the scenarios and the policies, with their parameters."""
    from hypermatch_env import ENVIRONMENTS, SUITES
    from hypermatch_env.scenarios import SCENARIOS
    from hypermatch_env.scoring.lookup import policy_table
    from hypermatch_env.scoring.printing import render

    ids = {scenario: name for name, scenario in ENVIRONMENTS.items()}
    scenarios = [
        {"name": name, "id": ids.get(name), "objective": make().objective, **_about(make)}
        for name, make in SCENARIOS.items()
    ]
    policies = [_policy_entry(name, make) for name, make in policy_table().items()]
    notes = [f"{ids[spec]} is {spec}" for spec in ids if spec not in SCENARIOS]
    notes += [f"The tasks of suite {name} are {', '.join(tasks)}" for name, tasks in SUITES.items()]
    rows = [("name", "id", "for", "parameters")]
    rows += [(x["name"], x["id"] or "-", x["objective"], _defaults(x)) for x in scenarios]
    scenario_table = render("Scenarios", rows, notes, numbers=False)
    rows = [("name", "for", "parameters", "rule")]
    rows += [(x["name"], _fits(x), ", ".join(x["parameters"]), x["description"]) for x in policies]
    content = {"scenarios": scenarios, "policies": policies}
    show(json, content, scenario_table, render("Policies", rows, numbers=False))


def _policy_entry(name: str, make: Callable[..., Any]) -> dict[str, Any]:
    policy = make()
    fits = {"objectives": policy.objectives, "largest_k": policy.largest_k}
    return {"name": name} | fits | _about(make)


def _about(make: Callable[..., Any]) -> dict[str, Any]:
    """A scenario's or a policy's parameters, with their defaults, and its docstring's summary."""
    defaults = {name: x.default for name, x in inspect.signature(make).parameters.items()}
    text = inspect.getdoc(getattr(make, "func", make)) or ""
    return {"parameters": defaults, "description": text.partition("\n")[0].replace("`", "")}


def _defaults(entry: dict[str, Any]) -> str:
    given = entry["parameters"].items()
    return ", ".join(name if value is None else f"{name}={value}" for name, value in given)


def _fits(entry: dict[str, Any]) -> str:
    objectives = "both" if len(entry["objectives"]) > 1 else entry["objectives"][0]
    return objectives + (f", k={entry['largest_k']}" if entry["largest_k"] else "")
