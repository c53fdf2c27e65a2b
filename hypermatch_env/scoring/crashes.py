"""Go on with a sweep when a policy kills the worker that plays it."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial

from hypermatch_env.engine.player import Player
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, CaseScorer, Scored
from hypermatch_env.scoring.failures import Broken, WorkerDiedError
from hypermatch_env.scoring.lookup import users_within
from hypermatch_env.scoring.workers import Workers

_MOST_UNEXPLAINED = 3


def score_all(scorer: CaseScorer, cases: Sequence[Case], workers: Workers) -> Generator[Scored]:
    """Score each case. A policy that is found to kill its worker fails on all that remain."""
    waiting, unexplained = {case.number: case for case in cases}, 0
    while waiting:
        try:
            for scored in workers.run(scorer.score, list(waiting.values())):
                del waiting[scored.number]
                yield scored
        except WorkerDiedError as death:
            suspects = list(waiting.values())[: death.started]
            if found := _culprit(scorer, suspects, workers):
                name, case = found
                broken = Broken(f"as it killed its worker on {case.name}")
                replaced = {
                    objective: {x: broken if x == name else policies[x] for x in policies}
                    for objective, policies in scorer.policies.items()
                }
                scorer = scorer._replace(policies=replaced)
            elif (unexplained := unexplained + 1) == _MOST_UNEXPLAINED:
                raise


def _culprit(
    scorer: CaseScorer, cases: Sequence[Case], workers: Workers
) -> tuple[str, Case] | None:
    """Play each of the user's policies alone."""
    for case in cases:
        for name, policy in scorer.policies[case.setting().objective].items():
            try:
                if users_within(policy):
                    list(workers.run(partial(_play, scorer, policy), [case]))
            except WorkerDiedError:
                return name, case
    return None


def _play(scorer: CaseScorer, policy: Policy, case: Case) -> None:
    with suppress(HyperMatchError):
        scorer.play(policy, case, Player(case.draw()))
