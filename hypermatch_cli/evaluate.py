"""`hypermatch evaluate`."""

import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_json, print_table, progress, say

if TYPE_CHECKING:
    from hypermatch_env.scoring.report import Report, Summary


def evaluate(
    sources: options.Sources,
    policy: Annotated[
        list[str] | None,
        Option(metavar="P", help=options.POLICY_HELP + " Repeatable.  [default: all that fit]"),
    ] = None,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    jobs: options.Jobs = 1,
    ray: options.Ray = None,
    env: options.EnvOptions = None,
    save: Annotated[
        str | None, Option(metavar="FILE", help="Keep rows here as they finish; repeat to resume.")
    ] = None,
    csv: Annotated[str | None, Option(metavar="FILE", help="Write every row as CSV.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the ratios.")] = None,
    json: JsonFlag = False,
) -> None:
    """Score policies by their ratio to the offline optimum."""
    import hypermatch_env

    if plot:
        from hypermatch_env.environment.canvas import check_suffix

        check_suffix(plot)
    check_outputs([save, csv, plot], [*sources, *(policy or ())])
    with diverted(), progress("evaluating") as advance:
        report = hypermatch_env.evaluate(
            sources,
            policy or None,
            episodes=episodes,
            seed=seed,
            time_limit=time_limit,
            env_options=options.env_options(env),
            jobs=jobs,
            ray=ray,
            save=save,
            progress=advance,
        )
    try:
        if csv:
            report.save_csv(csv)
        if plot and report.summary:
            hypermatch_env.plot_ratios(report, plot)
    finally:
        if json:
            print_json(report.to_dict())
        else:
            _print(report)
    if report.failures:
        raise Exit(1)


def _print(report: "Report") -> None:
    for objective, rows in report.ranked().items():
        count, better = rows[0].instances, "higher" if objective == "max" else "lower"
        names = {r.instance: r for r in report.results if r.objective == objective}
        sources = list(dict.fromkeys(name.rpartition("#")[0] or name for name in names))
        title = ", ".join(sources) if len(sources) <= 3 else f"{sources[0]} and others"
        notes = list(dict.fromkeys(note for row in rows for note in row.notes))
        print_table(
            f"{title}: {objective}, {count:,} instance{'s' * (count > 1)} ({better} is better)",
            ["policy", "mean ratio", "95% interval", "worst", "guarantee", "mean value"],
            [_cells(row, notes) for row in rows],
        )
        for number, note in enumerate(notes, 1):
            say(f"  [{number}] {note}")
        if unproved := [r for r in names.values() if not r.optimal]:
            gap = max(abs(r.bound - r.opt) / max(r.bound, r.opt) for r in unproved)
            say(
                f"  * against the bound: the optimum is not proved on {len(unproved)} of {count} "
                f"(largest gap {gap:.2%})"
            )
        if all(row.ci95 is None for row in rows):
            _remark("no interval: that needs finite ratios on two independent instances")
        for name, reason in report.left_out(objective).items():
            _remark(f"{name} was left out: {reason}")
        say("")


def _remark(text: str) -> None:
    width = shutil.get_terminal_size((120, 0)).columns
    say(
        textwrap.fill(
            text,
            width,
            initial_indent="  ",
            subsequent_indent="    ",
            break_on_hyphens=False,
            break_long_words=False,
        )
    )


def _cells(row: "Summary", notes: list[str]) -> list[str]:
    mark = "" if row.optimal else "*"
    return [
        row.policy + "".join(f" [{notes.index(note) + 1}]" for note in row.notes),
        f"{row.mean_ratio:.3f}{mark}",
        "-" if row.ci95 is None else "{:.3f}-{:.3f}".format(*row.ci95),
        f"{row.worst_ratio:.3f}{mark}",
        "-" if row.guarantee is None else f"{row.guarantee:.3g}",
        f"{row.mean_value:,.2f}" if 1 <= row.mean_value < 1e9 else f"{row.mean_value:.4g}",
    ]
