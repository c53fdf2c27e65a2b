"""The results file, version 2: JSON Lines, appended to as each instance is finished.

The first line is the provenance, and each later one is a `Scored`, of which the later counts if two
have one number. A last line may hold the confirmed worst ratios. A line cut by a crash is dropped.
Version 1 lacks those ratios and each case's `sample`.
"""

import io
import json
import math
from collections.abc import Sequence
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_origin

from hypermatch_env.base.json_files import check_format
from hypermatch_env.base.storage import PathLike, naming, reading, replacing, writing
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cases import Scored
from hypermatch_env.scoring.report import Failure, Origin, Report, Result, Worst, strict

Row = TypeVar("Row", Result, Failure, Worst)

_FORMAT, _VERSION = "hypermatch-results", 2


class SavedSweep(NamedTuple):
    """The content of a results file."""

    provenance: dict[str, Any]
    finished: dict[int, Scored]
    worsts: Sequence[Worst]
    version: int = _VERSION

    def report(self) -> Report:
        """The cases in order, without the policies that were skipped on any."""
        cases = [self.finished[number] for number in sorted(self.finished)]
        skipped = {name: reason for case in cases for name, reason in case.skipped.items()}
        results = [row for case in cases for row in case.results if row.policy not in skipped]
        failures = [row for case in cases for row in case.failures]
        origins = tuple(Origin(case.name, case.digest, case.sample) for case in cases)
        skipped = self.provenance.get("skipped", {}) | skipped
        return Report(results, failures, skipped, self.provenance, origins, tuple(self.worsts))


def load_report(path: PathLike) -> Report:
    """Read the results that `evaluate(..., save=path)` wrote, whether or not it finished."""
    return read_journal(path).report()


def read_journal(path: PathLike) -> SavedSweep:
    """Read a file of any version."""
    finished, worsts = {}, list[Worst]()
    with reading(path) as file:
        header = _header(path, file)
        for number, line in enumerate(file, 2):
            if not (line.endswith(b"\n") and line.strip()):
                continue
            try:
                content = json.loads(line)
                worsts = [_row(Worst, row) for row in content.get("worsts", ())]
                if "worsts" not in content:
                    finished[content["number"]] = _scored(content)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                raise HyperMatchError(
                    f"line {number} of {path} is damaged: delete it, and repeat the sweep's command"
                ) from None
    return SavedSweep(header["provenance"], finished, worsts, header["version"])


def write_journal(path: PathLike, journal: SavedSweep) -> None:
    """Replace a results file."""
    header = {"format": _FORMAT, "version": _VERSION, "provenance": journal.provenance}
    with replacing(path) as draft, open(draft, "w", encoding="utf-8") as file:
        file.write(json.dumps(header, allow_nan=False) + "\n")
        file.writelines(map(_line, filter(None, [*journal.finished.values(), journal.worsts])))


def append(path: PathLike, entry: Scored | Sequence[Worst]) -> None:
    """Add a finished instance, or the confirmed worst ratios."""
    with writing(path), open(path, "a", encoding="utf-8") as file:
        file.write(_line(entry))


def _line(entry: Any) -> str:
    if not isinstance(entry, Scored):
        return json.dumps({"worsts": list(map(strict, entry))}, allow_nan=False) + "\n"
    rows = {key: list(map(strict, getattr(entry, key))) for key in ("results", "failures")}
    return json.dumps(entry._asdict() | rows, allow_nan=False) + "\n"


def _header(path: PathLike, file: io.BufferedIOBase) -> dict[str, Any]:
    line = file.readline(1 << 28)
    try:
        header = json.loads(line)
        ours = header["format"] == _FORMAT and isinstance(header["provenance"], dict)
    except (ValueError, TypeError, KeyError, RecursionError):
        ours = False
    if not ours:
        damaged = _FORMAT.encode() in line[:50] or file.read(10) == b'{"number":'
        raise HyperMatchError(
            f"line 1 of {path} is damaged" if damaged else f"{path} is not a results file"
        )
    with naming(path):
        check_format(header, _FORMAT, _VERSION)
    return header


def _scored(content: dict[str, Any]) -> Scored:
    content["results"] = [_row(Result, row) for row in content["results"]]
    content["failures"] = [_row(Failure, row) for row in content["failures"]]
    return _typed(Scored(**content))


def _row(kind: type[Row], fields: dict[str, Any]) -> Row:
    if fields.get("ratio", 0) is None:
        fields["ratio"] = math.inf
    if "notes" in fields:
        fields["notes"] = tuple(map(str, fields["notes"]))
    return _typed(kind(**fields))


def _typed(row: Any) -> Any:
    """Check each field against its annotation."""
    for value, kind in zip(row, type(row).__annotations__.values(), strict=True):
        kind = kind if isinstance(kind, UnionType) else get_origin(kind) or kind
        if not isinstance(float(value) if type(value) is int and kind is not int else value, kind):
            raise TypeError(value)
        if value != value:
            raise ValueError(value)
    return row
