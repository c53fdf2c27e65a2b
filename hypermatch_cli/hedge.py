"""`hypermatch hedge`."""

from typing import Annotated, Any

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, note, print_json, print_table, progress


def hedge(
    source: options.Source,
    policy: options.OnePolicy,
    output: options.Picture,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    seconds: Annotated[float, Option(metavar="S", help="To search at each point.")] = 10.0,
    json: JsonFlag = False,
) -> None:
    """Draw mean against worst case, hedged and shielded."""
    import baselines
    from hypermatch_env.environment.canvas import check_suffix
    from hypermatch_env.scoring.charts import plot_trade_off

    check_suffix(output)
    check_outputs([output], [source, policy])
    given: dict[str, Any] = {"episodes": episodes, "seed": seed, "seconds": seconds}
    with diverted(), progress("hedged") as advance:
        hedged = baselines.trade_off(source, policy, progress=advance, **given)
    with diverted(), progress("shielded") as advance:
        shielded = baselines.shield_trade_off(source, policy, progress=advance, **given)
    plot_trade_off(f"{policy} on {source}", hedged, output, shielded)
    if not shielded:
        note("shielded is left out, as the source has no solo costs")
    if json:
        curves: dict[str, Any] = {"points": hedged, "shielded": shielded}
        print_json({name: [x._asdict() for x in points] for name, points in curves.items()})
        return
    for name, knob, points in (("hedged", "p", hedged), ("shielded", "slack", shielded)):
        if rows := [["-" if x is None else f"{x:.3f}" for x in point] for point in points]:
            columns = [knob, "mean ratio", "worst found", "guarantee"]
            print_table(f"{policy}, {name}, on {source}", columns, rows)
