"""`hypermatch hedge`."""

from typing import Annotated

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_json, print_table, progress


def hedge(
    source: options.Source,
    policy: options.OnePolicy,
    output: options.Picture,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    seconds: Annotated[float, Option(metavar="S", help="To search at each p.")] = 10.0,
    json: JsonFlag = False,
) -> None:
    """Draw a hedged policy's mean against its worst case."""
    import baselines
    from hypermatch_env.pictures.charts import plot_trade_off
    from hypermatch_env.rendering.canvas import check_suffix

    check_suffix(output)
    check_outputs([output], [source, policy])
    with diverted(), progress("searching") as advance:
        points = baselines.trade_off(
            source, policy, episodes=episodes, seed=seed, seconds=seconds, progress=advance
        )
    title = f"{policy}, hedged, on {source}"
    plot_trade_off(title, points, output)
    if json:
        print_json({"points": [point._asdict() for point in points]})
    else:
        rows = [["-" if x is None else f"{x:.3f}" for x in point] for point in points]
        print_table(title, ["p", "mean ratio", "worst found", "guarantee"], rows)
