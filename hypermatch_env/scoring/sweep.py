"""A sweep is the finished part of an evaluation. A file can keep it, so that it can be resumed.

The file is JSON Lines. The first line holds the provenance. Each later one is a `Scored`, appended
as its case finishes; if two have one number, the later counts. A last line may hold the confirmed
worst ratios. Format version 1 lacks that line and each case's `sample`.
"""

import io
import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hypermatch_env import __version__
from hypermatch_env.base.json_files import check_format, validated
from hypermatch_env.base.locks import claimed_file
from hypermatch_env.base.storage import PathLike, naming, reading, replacing, writing
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scenarios.lower_bounds import Family
from hypermatch_env.scoring.cases import Case, Scored, scored_digest
from hypermatch_env.scoring.provenance import without_modules
from hypermatch_env.scoring.report import Origin, Report, Worst, strict

_FORMAT, _VERSION = "hypermatch-results", 2
_RESUMABLE = ("0.3.0", __version__)  # The policies of these releases play as today's do,
_CHANGED = ("Matchmaker(every=None", "Adaptive(", "ShippedAgent(")  # but for those described so.


@dataclass
class Sweep:
    """The cases that are finished, by number. Those that are added go to `path` too, if given."""

    provenance: dict[str, Any]
    finished: dict[int, Scored] = field(default_factory=dict)
    worsts: Sequence[Worst] = ()
    path: PathLike | None = None
    is_whole_file: bool = True  # This is false if the file also holds cases not asked for.

    def add(self, scored: Scored) -> None:
        """Keep a finished case."""
        self.finished[scored.number] = scored
        self._append(scored)

    def confirm(self, worsts: Sequence[Worst]) -> None:
        """Keep the confirmed worst ratios, which hold for exactly these cases."""
        self.worsts = worsts
        if worsts and self.is_whole_file:
            self._append(worsts)

    def report(self) -> Report:
        """The report of the finished cases, without the policies that were skipped on any."""
        cases = [self.finished[number] for number in sorted(self.finished)]
        skipped = {name: reason for case in cases for name, reason in case.skipped.items()}
        results = [row for case in cases for row in case.results if row.policy not in skipped]
        failures = [row for case in cases for row in case.failures]
        origins = tuple(Origin(case.name, case.digest, case.sample) for case in cases)
        skipped = self.provenance.get("skipped", {}) | skipped
        return Report(results, failures, skipped, self.provenance, origins, tuple(self.worsts))

    def _append(self, entry: Scored | Sequence[Worst]) -> None:
        if self.path:
            with writing(self.path), open(self.path, "a", encoding="utf-8") as file:
                file.write(_line(entry))


@dataclass
class _StoredProvenance:
    """The entries that a file's provenance must have, or may have if they have a default."""

    versions: dict[str, str]
    sources: list[str]
    policies: dict[str, str]
    families: dict[str, int] = field(default_factory=dict)


def load_report(path: PathLike) -> Report:
    """Read the results that `evaluate(..., save=path)` wrote, whether or not it finished."""
    return _read(path).report()


@contextmanager
def open_sweep(
    path: PathLike | None, provenance: dict[str, Any], cases: Sequence[Case]
) -> Iterator[Sweep]:
    """Start a sweep, or go on with what a file holds of it. No other process may open that file."""
    if not path:
        yield Sweep(provenance)
        return
    if os.fspath(path).lower().endswith(".gz"):
        raise HyperMatchError(f"{path}: a results file is appended to, so it cannot be gzip")
    with claimed_file(path):
        has_content = os.path.exists(path) and os.path.getsize(path)
        stored = _read(path) if has_content else Sweep(provenance)
        is_mended = _check_same_sweep(path, stored, provenance)
        ours, others = _match_cases(path, stored, cases, provenance["sources"])
        if is_mended:  # A policy that failed has been changed, so the sweep starts again.
            ours, others = {}, []
        done = {number: scored for number, scored in ours.items() if not scored.failures}
        worsts = stored.worsts if len(done) == len(cases) else ()
        header = stored.provenance if others and len(ours) == len(cases) else provenance
        renumbered = [scored._replace(number=i) for i, scored in enumerate(others, len(cases))]
        with replacing(path) as draft, open(draft, "w", encoding="utf-8") as file:
            first_line = {"format": _FORMAT, "version": _VERSION, "provenance": header}
            file.write(json.dumps(first_line, allow_nan=False) + "\n")
            file.writelines(map(_line, filter(None, [*ours.values(), *renumbered, worsts])))
        yield Sweep(provenance, done, () if others else worsts, path, is_whole_file=not others)


def _check_same_sweep(path: PathLike, stored: Sweep, new: dict[str, Any]) -> bool:
    """Refuse another sweep's file. Returns whether a policy that failed in it has been changed."""
    old = stored.provenance
    release, described = old["versions"].get("hypermatch"), " ".join(old["policies"].values())
    is_outdated = release != __version__ and any(text in described for text in _CHANGED)
    if release not in _RESUMABLE or is_outdated:
        cause = f"results of HyperMatch {release}, which load_report reads but {__version__} cannot"
        raise _refusal(path, f"{cause} resume")
    for key in ("seed", "time_limit", "env_options"):
        if old.get(key) != new[key]:
            raise _refusal(path, f"a sweep with another `{key}` ({old.get(key)})")
    if set(old["policies"]) != set(new["policies"]):
        raise HyperMatchError(
            f"{path} holds a sweep of another list of policies ({', '.join(old['policies'])}): "
            "give those as `policy` to resume it, or choose another file for `save`"
        )
    failed = {row.policy for scored in stored.finished.values() for row in scored.failures}
    changed = [
        name
        for name, description in new["policies"].items()
        if without_modules(old["policies"][name]) != without_modules(description)
    ]
    if unexcused := [name for name in changed if name not in failed]:
        cause = f"results of another {unexcused[0]}, with other code or parameters"
        then, now = (x["versions"].get("python", "").rpartition(".")[0] for x in (old, new))
        if then and then != now:
            cause += f", or compiled by Python {then}, which gives your own code another hash"
        raise _refusal(path, cause)
    return bool(changed)


def _match_cases(
    path: PathLike, stored: Sweep, cases: Sequence[Case], sources: Sequence[str]
) -> tuple[dict[int, Scored], list[Scored]]:
    """The stored cases that are among `cases`, with their numbers and names, and the other ones."""
    named, ours, others = {case.name: case for case in cases}, {}, []
    stored_names = {scored.name for scored in stored.finished.values()}
    is_part = set(sources) <= set(stored.provenance["sources"])
    for number, scored in stored.finished.items():
        case = named.get(scored.name)
        if case is None and (is_part or scored.name.rpartition("#")[0] in sources):
            others.append(scored)
            continue
        if case is None and number < len(cases) and cases[number].name not in stored_names:
            case = cases[number]  # Its source file may have moved.
        if case is None or not scored.is_of((instance := case.draw()).digest):
            if case and case.name == scored.name and isinstance(case.part.content, Family):
                continue  # Release 0.3 drew members at random, so this place is played again.
            raise _refusal(path, f"results for another instance, as {scored.name}")
        if scored.digest == scored_digest(instance):  # They differ if `feature_kind` has changed.
            results = [row._replace(instance=case.name) for row in scored.results]
            failures = [row._replace(instance=case.name) for row in scored.failures]
            ours[case.number] = scored._replace(
                number=case.number, results=results, failures=failures, sample=case.sample()
            )
    return ours, others


def _refusal(path: PathLike, content: str) -> HyperMatchError:
    return HyperMatchError(f"{path} holds {content}: choose another file for `save`")


def _line(entry: Any) -> str:
    """The file's line for a `Scored`, or for the confirmed worst ratios."""
    if not isinstance(entry, Scored):
        return json.dumps({"worsts": list(map(strict, entry))}, allow_nan=False) + "\n"
    rows = {key: list(map(strict, getattr(entry, key))) for key in ("results", "failures")}
    return json.dumps(entry._asdict() | rows, allow_nan=False) + "\n"


def _read(path: PathLike) -> Sweep:
    with reading(path) as file:
        sweep = Sweep(_read_provenance(path, file))
        for number, line in enumerate(file, 2):
            if not (line.endswith(b"\n") and line.strip()):  # A crash may have cut the last line.
                continue
            try:
                content = json.loads(line, object_hook=_restored)
                sweep.worsts = validated(list[Worst], content.get("worsts", []), strict=True)
                if "worsts" not in content:
                    sweep.add(validated(Scored, content, strict=True))
            except (ValueError, AttributeError, RecursionError) as error:
                raise HyperMatchError(
                    f"line {number} of {path} is damaged ({error}): delete it, and repeat the sweep"
                ) from None
    return sweep


def _read_provenance(path: PathLike, file: io.BufferedIOBase) -> dict[str, Any]:
    line = file.readline(1 << 28)
    try:
        header = json.loads(line)
        is_ours = header["format"] == _FORMAT and "provenance" in header
    except (ValueError, TypeError, KeyError, RecursionError):
        is_ours = False
    if not is_ours:
        is_damaged = _FORMAT.encode() in line[:50] or file.read(10) == b'{"number":'
        raise HyperMatchError(
            f"line 1 of {path} is damaged" if is_damaged else f"{path} is not a results file"
        )
    with naming(path):
        check_format(header, _FORMAT, _VERSION)
        validated(dict[str, _StoredProvenance], {"provenance": header["provenance"]})
    return header["provenance"]


def _restored(fields: dict[str, Any]) -> dict[str, Any]:
    """Undo what strict JSON did to a row: a null ratio is infinite, and the notes are a tuple."""
    if undefined := [key for key, value in fields.items() if value != value]:
        raise ValueError(f"{undefined[0]} is NaN")
    if fields.get("ratio", 0) is None:
        fields["ratio"] = -math.inf if fields.get("objective") == "max" else math.inf
    if isinstance(fields.get("notes"), list):
        fields["notes"] = tuple(fields["notes"])
    return fields
