"""`hypermatch list`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from hypermatch_cli.output import JsonFlag, print_json, print_table, say


def listing(json: JsonFlag = False) -> None:
    """List the scenarios and the policies, with their parameters."""
    from hypermatch_env import ENVIRONMENTS, SUITES
    from hypermatch_env.scenarios import SCENARIOS
    from hypermatch_env.scoring.lookup import policy_table

    ids = {scenario: name for name, scenario in ENVIRONMENTS.items()}
    scenarios = [
        {"name": name, "id": ids.get(name), "objective": make().objective, **_about(make)}
        for name, make in SCENARIOS.items()
    ]
    policies = [
        {
            "name": name,
            "objectives": (x := make()).objectives,
            "largest_k": x.largest_k,
            **_about(make),
        }
        for name, make in policy_table().items()
    ]
    if json:
        print_json({"scenarios": scenarios, "policies": policies})
        return
    rows = [(x["name"], x["id"] or "-", x["objective"], _defaults(x)) for x in scenarios]
    print_table("Scenarios", ["name", "id", "for", "parameters"], rows, numbers=False)
    for spec in (spec for spec in ids if spec not in SCENARIOS):
        say(f"{ids[spec]} is {spec}")
    for suite, tasks in SUITES.items():
        text = f"The tasks of suite {suite} are {', '.join(tasks)}"
        say(textwrap.fill(text, 80, break_on_hyphens=False))
    rows = [(x["name"], _fits(x), ", ".join(x["parameters"]), x["description"]) for x in policies]
    print_table("Policies", ["name", "for", "parameters", "rule"], rows, numbers=False)


def _about(make: Callable[..., Any]) -> dict[str, Any]:
    defaults = {name: x.default for name, x in inspect.signature(make).parameters.items()}
    text = inspect.getdoc(getattr(make, "func", make)) or ""
    return {"parameters": defaults, "description": text.partition("\n")[0].replace("`", "")}


def _defaults(entry: dict[str, Any]) -> str:
    given = entry["parameters"].items()
    return ", ".join(name if value is None else f"{name}={value}" for name, value in given)


def _fits(entry: dict[str, Any]) -> str:
    objectives = "both" if len(entry["objectives"]) > 1 else entry["objectives"][0]
    return objectives + (f", k={entry['largest_k']}" if entry["largest_k"] else "")
