"""The subcommands `train` and `curve`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, note, print_json, progress, say, show

if TYPE_CHECKING:
    from agents.training.logs import Progress


def train(
    output: Annotated[str, options.output("The run's folder.", metavar="FOLDER")],
    sources: Annotated[list[str] | None, options.SOURCE] = None,
    tasks: Annotated[
        str | None,
        Option(
            "--task",
            "--tasks",
            metavar="A,B",
            help="Train by the suite's protocol on these tasks, or all, in FOLDER/TASK/seed-S.",
        ),
    ] = None,
    algo: Annotated[
        str | None, Option(metavar="hindsight|ppo", help="The trainer.  [default: hindsight]")
    ] = None,
    score: Annotated[
        str | None, Option(metavar="mean|worst", help="The ratio to train for.  [default: mean]")
    ] = None,
    search: Annotated[
        bool, Option("--search", help="With --score worst, keep searching for harder instances.")
    ] = False,
    start: Annotated[
        str | None,
        Option("--from", metavar="AGENT", help="Fine-tune pretrained, or a run of hindsight."),
    ] = None,
    minutes: Annotated[float | None, Option(metavar="M", help="Total time.  [default: 5]")] = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="Total decisions, for a reproducible run.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="S", help="[default: 0]")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    seeds: Annotated[
        str | None, Option(metavar="S,S,...", help="Train one run per seed, in FOLDER/seed-S.")
    ] = None,
    jobs: options.Jobs = 1,
    ray: options.Ray = None,
    json: JsonFlag = False,
) -> None:
    """Train an agent, which evaluate --policy FOLDER then scores."""
    import agents

    if bool(sources) == (tasks is not None):
        raise BadParameter("give either a source, such as ride, or --task and a task of the suite")
    if seeds is None and tasks is None and ray:
        raise BadParameter("--ray trains several runs at once: give --seeds too")
    given: dict[str, Any] = {"algo": algo, "minutes": minutes, "steps": steps, "resume": resume}
    given |= {"score": score, "search": search, "jobs": jobs, "start": start}
    try:
        if sources and seeds is None:
            logs = {
                output: agents.train(sources, output, seed=seed, progress=_print_progress, **given)
            }
        else:
            if seeds is not None or seed is not None:
                given["seeds"] = [seed] if seeds is None else _numbers(seeds, seed)
            with progress("training") as advance:
                given |= {"ray": ray, "progress": advance}
                if sources:
                    by_seed = agents.train_seeds(sources, output, **given)
                    logs = {f"{output}/seed-{number}": log for number, log in by_seed.items()}
                else:
                    by_run = agents.train_tasks(tasks or "", output, **given)
                    logs = {str(run): log for run, log in by_run.items()}
    except KeyboardInterrupt:
        note(f"interrupted: add --resume to go on from the last checkpoint in {output}")
        raise Exit(130) from None
    from agents.training.comparison import read_comparison

    if json:
        rows = [{"folder": run, **log[-1]._asdict()} for run, log in logs.items()]
        for row in rows:
            if comparison := read_comparison(row["folder"]):
                row["comparison"] = comparison
        print_json({"runs": rows})
        return
    for run, log in logs.items():
        say(f"{run}: best validation ratio {log[-1].best_ratio:.4f} in {log[-1].steps:,} steps")
        if comparison := read_comparison(run):
            _advise(run, comparison)


def curve(
    run: Annotated[str, Argument(metavar="FOLDER", help="A training run, or a folder of seeds.")],
    output: options.Picture,
    source: Annotated[
        list[str] | None,
        Option("--source", metavar="SOURCE", help="The sources, if they moved or are code."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Draw a run's learning curve against the baselines."""
    import agents

    with progress("playing the baselines"):
        levels = agents.learning_curve(run, output, source or None)
    show(json, levels, f"drawn in {output}")


COMMANDS = (train, curve)


def _advise(run: str, found: dict[str, Any]) -> None:
    """Print a fine-tuned run's comparison, and which agent to use."""
    names = {"fine-tuned": run, "start": found["start"], "adaptive": "adaptive"}
    say(f"ratios on the {found['requests']:,} requests that were held out:")
    for key, ratio in found["ratios"].items():
        if isinstance(ratio, dict):
            shown = ", ".join(f"{mean:.4f} under {objective}" for objective, mean in ratio.items())
        else:
            shown = f"{ratio:.4f}"
        say(f"  {shown}  {names[key]}")
    error = f" ± {found['ci95'][1] - found['lead']:.4f}" if found["ci95"] else ""
    lead = f"over {names[found['rival']]} ({found['lead']:+.4f}{error})"
    reason = "it has a clear lead" if found["use"] == "fine-tuned" else f"{run} has no clear lead"
    say(f"use {names[found['use']]}: {reason} {lead}")


def _numbers(seeds: str, seed: int | None) -> list[int]:
    if seed is not None:
        raise BadParameter("give either --seed 0 or --seeds 0,1,2")
    if not all(word.strip().isdecimal() for word in seeds.split(",")):
        raise BadParameter("give whole numbers with commas between, as in --seeds 0,1,2")
    return [int(word) for word in seeds.split(",")]


def _print_progress(row: "Progress") -> None:
    """Print a validation, and under it the phases that took at least 0.5% of the time."""
    ratios = f"validation ratio {row.validation_ratio:.4f}  best {row.best_ratio:.4f}"
    note(f"{row.seconds:6.0f} s {row.steps:>12,} steps  {ratios}")
    total, ranked = sum(row.phases.values()), sorted(row.phases.items(), key=lambda x: -x[1])
    note(" " * 9 + ", ".join(f"{name} {x / total:.0%}" for name, x in ranked if x > total / 200))
