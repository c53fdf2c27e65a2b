"""What `table` and `trips` share: lists of options, and a file for each combination."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hypermatch_cli.output import print_json, say

Variant = dict[str, Any]

_MOST = 1_000

DateOrder = Annotated[
    str | None, Option(metavar="mdy|dmy|ymd", help="How to read dates such as 3/10/16.")
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark, for numbers such as 1,234.")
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


def roles_of(columns: list[str] | None) -> str | None:
    """Every `--columns` as one."""
    return ",".join(columns) if columns else None


def save_variants(built: dict[str, Any], out: str) -> dict[str, str]:
    """Write the one instance to `out`, or several into it. Returns each one's file."""
    from hypermatch_env.scenarios.folders import save_instances

    if len(built) == 1:
        built[""].save(out)
        return {"": out}
    paths = save_instances(list(built.values()), out, names=list(built))
    return dict(zip(built, map(str, paths), strict=True))


def check_folder(out: str) -> None:
    """Refuse, before long work is done, a folder that cannot be written."""
    from hypermatch_env.base.storage import check_writable
    from hypermatch_env.errors import HyperMatchError

    if Path(out).is_file() or (out.endswith((".json", ".json.gz")) and not Path(out).is_dir()):
        raise HyperMatchError(
            f"a list makes several instances, so -o must be a folder, not {out}; "
            "write decimals with a point"
        )
    check_writable(Path(out, "0000.json"))


def sizes_of(instances: Sequence[Any]) -> dict[str, Any]:
    """The sizes of the instances that were cut from one table."""
    edges = sum(len(x.weights) for x in instances)
    return {"n": sum(x.n for x in instances), "d": max(x.d for x in instances), "edges": edges}


def report(read: Any, written: list[tuple[str, Variant, dict[str, Any]]], as_json: bool) -> None:
    """Say what was read, and for each variant where it went and its sizes."""
    if as_json:
        whole = {"rows": read.rows, "kept": read.kept, "dropped": read.dropped}
        each = [{"file": where} | variant | sizes for where, variant, sizes in written]
        print_json(whole | (written[0][2] if len(written) == 1 else {"instances": each}))
        return
    reasons = "".join(f", {count:,} {reason}" for reason, count in read.dropped.items())
    say(f"read {read.rows:,} rows: {read.kept:,} kept{reasons}")
    for where, _, sizes in written:
        solo = f", {sizes['solo_km']:,.1f} km solo" if "solo_km" in sizes else ""
        say(f"wrote {where}: n={sizes['n']:,}, d={sizes['d']:,}, {sizes['edges']:,} edges{solo}")


def _numbers(name: str, text: str) -> list[float]:
    from hypermatch_env.errors import HyperMatchError, brief

    try:
        return list(dict.fromkeys(map(int if name == "k" else float, text.split(","))))
    except ValueError:
        option = "-k takes whole numbers" if name == "k" else f"--{name} takes numbers"
        raise HyperMatchError(f"{option}, separated by commas, not {brief(text)}") from None
