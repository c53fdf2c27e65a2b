"""Remake what the package stores of a suite: python -m benchmarks.suite [--policy P]...

Each task's file is rewritten after each policy. A stored digest may never change.
"""

import argparse
import time
from collections.abc import Sequence

from baselines import ceiling, minimax
from hypermatch_env import HyperMatchError, MisfitError, solve
from hypermatch_env.base.json_files import write_json
from hypermatch_env.scoring.benchmark import play_task
from hypermatch_env.scoring.lookup import make_policy, policy_table
from hypermatch_env.scoring.suite_tasks import DEFAULT_SUITE, StoredTask, Task, tasks_of
from hypermatch_env.scoring.workers import Workers


def solved(task: Task) -> StoredTask:
    """Solve a task's instances anew, and keep the policies' values that it has stored."""
    instances = list(task.instances())
    optima = {x.digest: solve(x).value for x in set(instances)}
    digests = [x.digest for x in instances]
    new = StoredTask(digests, [optima[digest] for digest in digests], {}, {})
    old = task.read_stored() if task.stored_path.exists() else new
    if old.digests != new.digests:
        raise HyperMatchError(f"the instances of {task.name} have changed: that needs a new suite")
    return old._replace(optima=new.optima, ceiling=ceiling_of(task))


def ceiling_of(task: Task) -> float | None:
    """The ratio that no online policy can beat on a task, or None where no method finds one."""
    if task.members:
        return minimax(task.source).ratio
    if task.scenario.d > 10 or task.decisions == "any":  # There the bound is slow, and loose.
        return None
    return ceiling(task.source, episodes=100, draws=200, jobs=2).bound


def remake(task: Task, stored: StoredTask, names: Sequence[str], workers: Workers) -> None:
    """Play some shipped policies and store their values, in the order of the policy table."""
    for name in names:
        started, values, misfits = time.monotonic(), dict(stored.values), dict(stored.misfits)
        try:
            results = play_task(task, stored, make_policy(name), 0, workers)
            values[name] = [result.value for result in results]
            misfits.pop(name, None)
        except MisfitError as error:
            misfits[name] = str(error)
            values.pop(name, None)
        ordered = (
            {x: found[x] for x in policy_table() if x in found} for found in (values, misfits)
        )
        stored = StoredTask(stored.digests, stored.optima, *ordered, stored.ceiling)
        write_json(task.stored_path, stored._asdict())
        print(f"{task.name}, {name}: {time.monotonic() - started:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite")
    parser.add_argument("--suite", default=DEFAULT_SUITE)
    parser.add_argument("--tasks", help="only these, with commas between")
    parser.add_argument("--policy", action="append", choices=policy_table(), help="only these")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    workers = Workers(given.jobs)
    for task in tasks_of(given.suite, given.tasks):
        stored = task.read_stored() if given.policy and task.stored_path.exists() else solved(task)
        remake(task, stored, given.policy or list(policy_table()), workers)
