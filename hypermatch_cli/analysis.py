"""The subcommands that study a policy, or bound what any policy can achieve."""

import math
from typing import Annotated, Any

from typer import Argument, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, note, progress, show

_SHOWN_INSTANCES = 16


def tune(
    sources: options.Sources,
    policy: Annotated[
        str,
        Option(
            metavar="P",
            help="priced-reopt, priced-greedy, soft-reopt, dual-reopt, eager, periodic, widening.",
        ),
    ] = "priced-reopt",
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    trials: Annotated[int, Option(metavar="N", help="The most sets of parameters to try.")] = 30,
    json: JsonFlag = False,
) -> None:
    """Tune a policy's parameters.

    The last fifth of any files is held out, and the gains are measured there.
    """
    import baselines

    with diverted(), progress("tuning") as advance:
        best = baselines.tune(
            sources, policy, episodes=episodes, seed=seed, trials=trials, progress=advance
        )
    text = f"{best.policy} gains {best.gain:.6g} and the defaults {best.default_gain:.6g}"
    show(json, best._asdict(), text)


def worst_case(
    policy: options.OnePolicy,
    objective: Annotated[str, Option(metavar="max|min", help="The instances' objective.")],
    d: Annotated[int, options.D],
    k: Annotated[int, options.K],
    path: Annotated[str, options.output("Where to save the worst instance.")],
    n: Annotated[
        int | None, Option("-n", metavar="N", help="The most vertices.  [default: 2d + 1]")
    ] = None,
    solo_costs: Annotated[
        bool, Option("--solo-costs", help="Try only instances with solo costs, also under max.")
    ] = False,
    patience: Annotated[
        str, Option(metavar="full|mixed|hidden", help="Whether each waits D steps, or up to D.")
    ] = "full",
    seconds: Annotated[float, Option(metavar="S", help="How long to search.")] = 30.0,
    seed: Annotated[int, Option(metavar="S", help="The seed of the random starts.")] = 0,
    env_options: options.EnvOptions = None,
    json: JsonFlag = False,
) -> None:
    """Search small instances for a policy's worst ratio."""
    import hypermatch_env

    check_outputs([path], [policy])
    with diverted(), progress("searching") as advance:
        worst = hypermatch_env.worst_case(
            policy,
            objective,
            d,
            k,
            n=n,
            solo_costs=solo_costs,
            patience=patience,
            seconds=seconds,
            seed=seed,
            env_options=options.env_options(env_options),
            progress=advance,
        )
    result = {key: value for key, value in worst._asdict().items() if key != "instance"}
    worst.instance.replace(meta={"policy": policy, "seed": seed} | result).save(path)
    caveat = ", estimated on fresh draws" if worst.sampled else ""
    lines = [f"worst ratio found: {worst.ratio:.6g}{caveat}"]
    if worst.guarantee is not None:
        lines.append(f"guarantee: {worst.guarantee:.6g}")
    sizes = f"{worst.instance.n} vertices, {len(worst.instance.weights)} edges"
    show(json, result, *lines, f"saved to {path} ({sizes}), the worst of {worst.trials:,} tried")


def hedge(
    source: options.Source,
    policy: options.OnePolicy,
    path: options.Picture,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    seconds: Annotated[float, Option(metavar="S", help="How long to search at each point.")] = 10.0,
    json: JsonFlag = False,
) -> None:
    """Draw mean against worst case, hedged and shielded."""
    import baselines
    from hypermatch_env.scoring.charts import plot_trade_off
    from hypermatch_env.scoring.printing import render

    check_outputs([], [source, policy], picture=path)
    given: dict[str, Any] = {"episodes": episodes, "seed": seed, "seconds": seconds}
    with diverted(), progress("hedged") as advance:
        hedged = baselines.trade_off(source, policy, progress=advance, **given)
    with diverted(), progress("shielded") as advance:
        shielded = baselines.shield_trade_off(source, policy, progress=advance, **given)
    plot_trade_off(f"{policy} on {source}", hedged, path, shielded)
    if not shielded:
        note("shielded is left out, as the source has no solo costs")
    tables = []
    for name, parameter, points in (("hedged", "p", hedged), ("shielded", "slack", shielded)):
        if rows := [["-" if x is None else f"{x:.3f}" for x in point] for point in points]:
            headings = [parameter, "mean ratio", "worst found", "guarantee"]
            tables.append(render(f"{policy}, {name}, on {source}", [headings, *rows]))
    curves: dict[str, Any] = {"points": hedged, "shielded": shielded}
    show(json, {name: [x._asdict() for x in points] for name, points in curves.items()}, *tables)


def minimax(
    sources: options.Sources,
    path: Annotated[str | None, options.output("Save the policy, for evaluate --policy.")] = None,
    json: JsonFlag = False,
) -> None:
    """Find the best ratio of any online policy on a family."""
    import baselines
    from hypermatch_env.scoring.printing import render

    check_outputs([path], sources)
    with diverted(), progress("solving"):
        best = baselines.minimax(sources)
    if path:
        best.policy.save(path)
    likeliest = sorted(best.hardest.items(), key=lambda item: -round(item[1], 9))
    rows = [(name, f"{p:.4f}") for name, p in likeliest[:_SHOWN_INSTANCES]]
    omitted = len(likeliest) - len(rows)
    notes = [f"  and {omitted:,} more, which --json lists"] if omitted else []
    ratios = {"ratio": _finite(best.ratio), "deterministic": _finite(best.deterministic)}
    show(
        json,
        ratios | {"hardest": [{"instance": x, "probability": p} for x, p in best.hardest.items()]},
        f"best ratio: {best.ratio:.8g} randomised, {best.deterministic:.8g} deterministic",
        render("The hardest distribution", [("instance", "probability"), *rows], notes),
    )


def ceiling(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="One with independent arrivals, and d up to 16.")
    ],
    episodes: options.EpisodeCount = 100,
    seed: options.Seed = 0,
    draws: Annotated[int, Option(metavar="N", help="Alternatives drawn for each arrival.")] = 100,
    jobs: options.Jobs = 1,
    json: JsonFlag = False,
) -> None:
    """Estimate a bound on every online policy's mean ratio."""
    import baselines

    with progress("bounding") as advance:
        found = baselines.ceiling(
            scenario, episodes=episodes, seed=seed, draws=draws, jobs=jobs, progress=advance
        )
    result = found._asdict()
    if found.ci95:
        interval = "95% interval: {:.4f}-{:.4f}, from {:,} instances".format(*found.ci95, episodes)
    else:
        reason = "one instance gives none" if episodes == 1 else "every optimum was 0"
        result["no_interval"] = reason
        interval = f"this estimate has no interval, as {reason}: raise --episodes"
    bound = f"on {scenario}, the best online ratio has an estimated bound of {found.bound:.4f}"
    show(json, result, bound, interval)


def replay(
    source: options.Source,
    policy: options.OnePolicy,
    path: Annotated[str, options.output("A .gif, .png, .pdf or .svg file.")],
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    env_options: options.EnvOptions = None,
    json: JsonFlag = False,
) -> None:
    """Draw a policy's episode beside the optimum."""
    import hypermatch_env

    check_outputs([path], [source, policy])
    with diverted(), progress("drawing") as advance:
        ratio = hypermatch_env.replay(
            source,
            policy,
            path,
            seed=seed,
            time_limit=time_limit,
            env_options=options.env_options(env_options),
            progress=advance,
        )
    show(json, {"ratio": _finite(ratio)}, f"ratio {ratio:.3f} in one episode, drawn in {path}")


def _finite(ratio: float) -> float | None:
    """JSON has no infinity, so an infinite ratio is written as null."""
    return ratio if ratio < math.inf else None


COMMANDS = (tune, worst_case, hedge, minimax, ceiling, replay)
