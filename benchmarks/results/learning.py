"""The scenarios in which learning wins: a trained agent against the policies that do not train."""

from functools import partial

import agents
from baselines import tune
from benchmarks.results.markets import fitting
from benchmarks.results.page import FOLDER, JOBS, Rows, with_error
from hypermatch_env import evaluate
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scoring.workers import Workers

SCENARIOS = "delivery", "shuttle", "teams", "haulage"
_TUNED = (
    "widening",
    "periodic",
    "eager",
    "priced-greedy",
    "priced-reopt",
    "soft-reopt",
    "dual-reopt",
)
_UNTUNED = "adaptive", "greedy", "reopt", "matchmaker"
_EPISODES, _LOOKAHEAD_EPISODES, _TUNING_EPISODES = 300, 10, 30
_MINUTES = 10


def learning() -> Rows:
    """Mean ratios, and the paired lead of a run over the best policy that does not train."""
    runs = dict(Workers(JOBS).run(_train, SCENARIOS))
    others = "`lookahead`", "the best tuned rule", "`adaptive`", "`pretrained`"
    yield ["scenario", *others, "trained", "its lead over the best that does not train"]
    for name in SCENARIOS:
        tunable = fitting(_TUNED, {make_scenario(name).setting})
        tuned = sorted(Workers(JOBS).run(partial(_tune, name), tunable))
        rivals, path = [*_UNTUNED, *tuned], FOLDER / f"learning-{name}.jsonl"
        policies = {x: x for x in (*rivals, "pretrained")} | {"trained": runs[name]}
        report = evaluate(name, policies, episodes=_EPISODES, jobs=JOBS, save=path)
        means = {row.policy: row.mean_ratio for row in report.summary}
        best, rule = (max(among, key=means.__getitem__) for among in (rivals, tuned))
        [lookahead] = evaluate(
            name,
            f"lookahead:model={name}",
            episodes=_LOOKAHEAD_EPISODES,
            jobs=JOBS,
            save=FOLDER / f"lookahead-{name}.jsonl",
        ).summary
        lead = with_error(*report.difference("trained", best), sign="+")
        yield [
            f"`{name}`",
            f"{lookahead.mean_ratio:.3f}",
            f"{means[rule]:.3f}, `{rule}`",
            *(f"{means[x]:.3f}" for x in ("adaptive", "pretrained", "trained")),
            f"{lead}, over `{best.partition(':')[0]}`",
        ]


def _train(name: str) -> tuple[str, str]:
    agents.train(name, FOLDER / name, minutes=_MINUTES, resume=True)
    return name, str(FOLDER / name)


def _tune(name: str, policy: str) -> str:
    return tune(name, policy, episodes=_TUNING_EPISODES, seed=1).policy
