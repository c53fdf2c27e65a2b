"""The results file, version 1: JSON Lines, appended to as each instance is finished.

The first line is the provenance, and each later one is a `Scored`. A line cut by a crash is dropped
when the file is next opened; of two lines for one instance, the later counts.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

from hypermatch_env.base.json_files import check_format, write_json
from hypermatch_env.base.storage import PathLike, reading, writing
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cases import Scored
from hypermatch_env.scoring.report import Failure, Report, Result, strict

_FORMAT, _VERSION = "hypermatch-results", 1
_MUST_MATCH = ("seed", "time_limit", "env_options", "policies")


def open_journal(path: PathLike, provenance: dict[str, Any]) -> dict[int, Scored]:
    """Start a results file, or check that it is this sweep's and return what it holds."""
    if os.fspath(path).lower().endswith(".gz"):
        raise HyperMatchError(f"{path}: a results file is appended to, so it cannot be gzip")
    if not os.path.exists(path) or Path(path).stat().st_size == 0:
        write_json(path, {"format": _FORMAT, "version": _VERSION, "provenance": provenance})
        return {}
    stored, finished, whole = _read(path)
    differing = [key for key in _MUST_MATCH if stored.get(key) != provenance[key]]
    if stored.get("versions", {}).get("hypermatch") != provenance["versions"]["hypermatch"]:
        differing.append("release")
    if differing:
        raise HyperMatchError(
            f"{path} holds a sweep with another {differing[0].replace('_', ' ')} setting: "
            "repeat its command to resume it, or choose another file"
        )
    with writing(path):
        os.truncate(path, whole)
    return finished


def append(path: PathLike, scored: Scored) -> None:
    """Add a finished instance."""
    line = scored._asdict() | {
        "results": [strict(row) for row in scored.results],
        "failures": [row._asdict() for row in scored.failures],
    }
    with writing(path), open(path, "a", encoding="utf-8") as file:
        file.write(json.dumps(line, allow_nan=False) + "\n")


def load_report(path: PathLike) -> Report:
    """Read the results that `evaluate(..., save=path)` wrote, whether or not it finished."""
    provenance, finished, _ = _read(path)
    return assemble(finished, provenance)


def assemble(finished: dict[int, Scored], provenance: dict[str, Any]) -> Report:
    """Put the cases in order, without the policies that were skipped on any."""
    cases = [finished[number] for number in sorted(finished)]
    skipped = {name: reason for case in cases for name, reason in case.skipped.items()}
    results = [row for case in cases for row in case.results if row.policy not in skipped]
    return Report(results, [row for case in cases for row in case.failures], skipped, provenance)


def _read(path: PathLike) -> tuple[dict[str, Any], dict[int, Scored], int]:
    """The provenance, the cases, and the length of the whole lines."""
    with reading(path) as file:
        lines = [line for line in file if line.endswith(b"\n")]
    try:
        header, *rows = map(json.loads, lines)
        check_format(header, _FORMAT, _VERSION)
        cases = [_scored(**row) for row in rows]
        return dict(header["provenance"]), {c.number: c for c in cases}, sum(map(len, lines))
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise HyperMatchError(f"{path} is not a results file: {error}") from None


def _scored(results: list[Any], failures: list[Any], **rest: Any) -> Scored:
    for row in results:
        row.update(ratio=math.inf if row["ratio"] is None else row["ratio"], notes=(*row["notes"],))
    return Scored(
        results=[Result(**row) for row in results],
        failures=[Failure(**row) for row in failures],
        **rest,
    )
