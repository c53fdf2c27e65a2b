"""What `table` and `trips` share: their options, and a file for each combination of those."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hypermatch_cli.options import output
from hypermatch_cli.output import diverted, note, print_json, progress, say

Variant = dict[str, Any]

_MOST = 1_000

Out = Annotated[str, output("The instance file; a folder for lists or --split.", metavar="OUT")]
Wait = Annotated[
    str | None,
    Option(metavar="S,...", help="The seconds that a request waits, if it has no due time."),
]
Start = Annotated[
    str | None,
    Option("--from", metavar="TIME", help='Start at this time, as in "2016-03-10 08:00:00".'),
]
Limit = Annotated[int | None, Option(metavar="N", help="Take at most this many requests.")]
Split = Annotated[int | None, Option(metavar="N", help="Cut into instances of this many requests.")]
DateOrder = Annotated[
    str | None, Option(metavar="mdy|dmy|ymd", help="How to read dates such as 3/10/16.")
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark, for numbers such as 1,234.")
]
LinesOf = Annotated[
    str | None,
    Option(metavar="COLUMN|none", help="Rows with the same value there are one request."),
]
Timezone = Annotated[
    str | None, Option(metavar="NAME", help="The zone of times that state none, as in Asia/Tokyo.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="For text not in UTF-8, UTF-16 or Windows-1252.")
]


def variants_of(**lists: str | None) -> dict[str, Variant]:
    """Every combination of the options that are given, under a name such as `wait60-k2`."""
    from hypermatch_env.errors import HyperMatchError

    given = {name: _numbers(name, text) for name, text in lists.items() if text is not None}
    combinations = list(itertools.islice(itertools.product(*given.values()), _MOST + 1))
    if len(combinations) > _MOST:
        raise HyperMatchError(f"the lists make more than the limit of {_MOST:,} instances")
    variants = [dict(zip(given, values, strict=True)) for values in combinations]
    varied = [name for name, values in given.items() if len(values) > 1]
    return {"-".join(f"{name}{x[name]:.15g}" for name in varied): x for x in variants}


def roles_of(columns: list[str] | None) -> dict[str, str]:
    """Join every `--columns` into one. A later one overrules an earlier one's role."""
    from hypermatch_env.tables.request_columns import parse_roles

    return {role: name for text in columns or () for role, name in parse_roles(text).items()}


def check_options(asked: dict[str, Variant], split: int | None, out: str, *inputs: Any) -> None:
    """Refuse bad options and an output that cannot be written, before a long file is read."""
    from hypermatch_env.base.storage import check_writable
    from hypermatch_env.errors import HyperMatchError
    from hypermatch_env.tables.requests import check_split, check_wait

    check_split(split)
    for variant in asked.values():
        check_wait(variant.get("wait", 0))
    if len(asked) == 1 and split is None:
        check_writable(out, *inputs)
        return
    is_file = Path(out).is_file() or (
        out.endswith((".json", ".json.gz")) and not Path(out).is_dir()
    )
    if len(asked) > 1 and is_file:
        raise HyperMatchError(
            f"a list makes several instances, so -o must be a folder, not {out}; "
            "write decimals with a point"
        )
    check_writable(Path(out, "0000.json"))


def build_and_write(
    read: Any,
    asked: dict[str, Variant],
    build: Callable[[str, Any], list[Any]],
    out: str,
    is_split: bool,
    as_json: bool,
) -> None:
    """Build each variant's instances from the `Requests` that were read, save them, and report.

    `build` takes a variant's name and a function that moves a progress bar.
    """
    from hypermatch_env.scenarios.sources import save_instances

    tell, built = note if as_json else say, {}
    tell("columns: " + ", ".join(f"{role}={name}" for role, name in read.columns.items()))
    # The largest comes first, so that one with too many groups is refused before any is built.
    for name in sorted(asked, key=lambda name: [*asked[name].values()], reverse=True):
        with diverted(), progress(f"grouping {name}") as advance:
            built[name] = build(name, advance)
    built = {name: built[name] for name in asked}
    files = {name: str(Path(out, name)) if name else out for name in built}
    if is_split:
        for name, parts in built.items():
            save_instances(parts, files[name])
    elif len(built) == 1:
        built[""][0].save(out)
    else:
        paths = save_instances([parts[0] for parts in built.values()], out, names=list(built))
        files = dict(zip(built, map(str, paths), strict=True))
    sizes = {name: _sizes(parts) for name, parts in built.items()}
    if as_json:
        whole = {"rows": read.rows, "kept": read.kept, "dropped": read.dropped}
        each = [{"file": files[name]} | asked[name] | sizes[name] for name in asked]
        print_json(whole | (sizes[""] if len(asked) == 1 else {"instances": each}))
        return
    reasons = "".join(f", {count:,} {reason}" for reason, count in read.dropped.items())
    say(f"read {read.rows:,} rows: {read.kept:,} kept{reasons}")
    for name, size in sizes.items():
        where = f"{len(built[name]):,} instances to {files[name]}" if is_split else files[name]
        solo = f", {size['solo_km']:,.1f} km solo" if "solo_km" in size else ""
        say(f"wrote {where}: n={size['n']:,}, d={size['d']:,}, {size['edges']:,} edges{solo}")


def _sizes(parts: Sequence[Any]) -> dict[str, Any]:
    """The sizes of the instances that were cut from one table, taken together."""
    edges = sum(len(x.weights) for x in parts)
    sizes = {"n": sum(x.n for x in parts), "d": max(x.d for x in parts), "edges": edges}
    if parts[0].feature_kind == "ride":
        sizes["solo_km"] = sum(float(x.solo_costs.sum()) for x in parts)
    return sizes


def _numbers(name: str, text: str) -> list[float]:
    from hypermatch_env.errors import HyperMatchError, brief

    try:
        return list(dict.fromkeys(map(int if name == "k" else float, text.split(","))))
    except ValueError:
        option = "-k takes whole numbers" if name == "k" else f"--{name} takes numbers"
        raise HyperMatchError(f"{option}, separated by commas, not {brief(text)}") from None
