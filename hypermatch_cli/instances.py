"""The subcommands that solve, generate and convert instance files."""

from typing import Annotated

from typer import Argument, Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, diverted, progress, show

_SHOWN_EDGES = 20


def solve(
    file: Annotated[str, Argument(metavar="FILE", help="An instance file.")],
    time_limit: options.TimeLimit = None,
    json: JsonFlag = False,
) -> None:
    """Find an instance's offline optimum."""
    import hypermatch_env

    with progress("solving"):
        instance = hypermatch_env.Instance.load(file)
        best = hypermatch_env.solve(instance, time_limit)
    label = "value, with the cost of waiting" if instance.has_wait_costs else "value"
    lines = [f"{label}: {best.value:.10g}" + (" (optimal)" if best.optimal else "")]
    if not best.optimal:
        gap = abs(best.bound - best.value) / (max(best.bound, best.value) or 1)
        lines.append(f"bound: {best.bound:.10g} (gap {gap:.3%})")
    edges = " ".join(str(list(edge)) for edge in best.matching[:_SHOWN_EDGES])
    more = " ... (--json gives all)" if len(best.matching) > _SHOWN_EDGES else ""
    show(json, vars(best), *lines, f"matching of {len(best.matching):,} edges: {edges}{more}")


def generate(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="Such as ride:d=16,k=4, or module:function.")
    ],
    folder: Annotated[str, options.output("Where to write.", metavar="FOLDER")],
    episodes: options.EpisodeCount = 100,
    seed: options.Seed = 0,
    json: JsonFlag = False,
) -> None:
    """Write the instances that evaluate plays for a scenario."""
    import hypermatch_env
    from hypermatch_env.scenarios.sources import save_instances

    with diverted(), progress("generating") as advance:
        paths = save_instances(hypermatch_env.generate(scenario, episodes, seed), folder, advance)
    text = f"wrote {len(paths):,} instance{'s' * (len(paths) > 1)} to {folder}"
    show(json, {"files": [str(path) for path in paths]}, text)


def convert(
    source: Annotated[str, Argument(metavar="IN", help="An instance file or a HIF file.")],
    target: Annotated[str, Argument(metavar="OUT", help="The file to write.")],
    to: Annotated[
        str | None,
        Option(metavar="hif|instance", help="The format to write. By default, the other one."),
    ] = None,
    d: Annotated[int | None, options.D] = None,
    k: Annotated[int | None, options.K] = None,
    json: JsonFlag = False,
) -> None:
    """Convert between instance files and HIF.

    HIF is the Hypergraph Interchange Format.
    """
    from hypermatch_env import hif

    instance, written = hif.convert(source, target, to=to, d=d, k=k)
    sizes = {"n": instance.n, "d": instance.d, "k": instance.k, "edges": len(instance.weights)}
    listed = ", ".join(f"{name}={size:,}" for name, size in sizes.items())
    show(json, {"format": written} | sizes, f"wrote {target} ({written}): {listed}")


COMMANDS = (solve, generate, convert)
