"""Mean ratios on generated instances."""

import agents
import baselines
from benchmarks.results.page import FOLDER, JOBS, PICTURES, Rows, with_error
from hypermatch_env import evaluate


def ceiling() -> Rows:
    """What no online policy can beat in the mean."""
    names = "random", "ride"
    yield [f"`{name}`" for name in names]
    yield [with_error(*baselines.ceiling(x, episodes=100, draws=200, jobs=JOBS)) for x in names]


def ppo() -> Rows:
    """The mean ratios of PPO from three seeds. This also draws the first one's learning curve."""
    options = {"algo": "ppo", "steps": 237_568, "resume": True, "jobs": JOBS}
    logs = agents.train_seeds("random", FOLDER / "ppo", [0, 1, 2], **options)
    agents.learning_curve(FOLDER / "ppo" / "seed-0", PICTURES / "curve.png")
    runs = {f"seed {seed}": FOLDER / "ppo" / f"seed-{seed}" for seed in logs}
    report = evaluate("random", runs, episodes=1000, jobs=JOBS, save=FOLDER / "ppo.jsonl")
    yield list(runs)
    yield [with_error(row.mean_ratio, row.ci95) for row in report.summary]
