"""The finished part of an evaluation, kept in a file if it is to be resumed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hypermatch_env.base.locks import claimed_file
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.scoring.cases import Case, Scored
from hypermatch_env.scoring.journal import Journal, append, read_journal, write_journal
from hypermatch_env.scoring.report import Report, Worst


class Sweep:
    """Collects the cases as they finish."""

    def __init__(self, path: PathLike | None, journal: Journal, is_whole_file: bool = True) -> None:
        self._path, self._is_whole_file = path, is_whole_file
        self._provenance, self.finished, self.worsts = journal

    def add(self, scored: Scored) -> None:
        """Keep a case."""
        self.finished[scored.number] = scored
        if self._path:
            append(self._path, scored)

    def confirm(self, worsts: Sequence[Worst]) -> None:
        """Keep the worst ratios, which hold for just these cases."""
        self.worsts = worsts
        if self._path and worsts and self._is_whole_file:
            append(self._path, worsts)

    def report(self) -> Report:
        """All that is finished."""
        return Journal(self._provenance, self.finished, self.worsts).report()


@contextmanager
def open_sweep(
    path: PathLike | None, provenance: dict[str, Any], cases: Sequence[Case]
) -> Iterator[Sweep]:
    """Start a sweep, or go on with what a file holds of it. No other process may open that."""
    empty = Journal(provenance, {}, ())
    if not path:
        yield Sweep(None, empty)
        return
    if os.fspath(path).lower().endswith(".gz"):
        raise HyperMatchError(f"{path}: a results file is appended to, so it cannot be gzip")
    with claimed_file(path):
        stored = read_journal(path) if os.path.exists(path) and os.path.getsize(path) else empty
        changed = _check_settings(path, stored, provenance)
        ours, others = _match(path, stored, cases, provenance["sources"])
        if changed:  # it had failed, and has been mended
            ours, others = {}, []
        done = {number: scored for number, scored in ours.items() if not scored.failures}
        kept = ours | {i: scored._replace(number=i) for i, scored in enumerate(others, len(cases))}
        worsts = stored.worsts if len(done) == len(cases) else ()
        header = stored.provenance if others and len(ours) == len(cases) else provenance
        write_journal(path, Journal(header, kept, worsts))
        yield Sweep(path, Journal(provenance, done, () if others else worsts), not others)


def _check_settings(path: PathLike, stored: Journal, provenance: dict[str, Any]) -> bool:
    """Refuse another sweep's file. Returns whether a policy that failed in it has changed."""
    old, new = (x | {"release": _release(x)} for x in (stored.provenance, provenance))
    for key in ("seed", "time_limit", "env_options", "release"):
        if old.get(key) != new[key]:
            raise _another(path, f"a sweep with another {key.replace('_', ' ')} setting")
    if not isinstance(old.get("policies"), dict) or set(old["policies"]) != set(new["policies"]):
        raise _another(path, "a sweep with another list of policies")
    failed = {row.policy for scored in stored.finished.values() for row in scored.failures}
    changed = [name for name, text in new["policies"].items() if old["policies"][name] != text]
    if unexcused := [name for name in changed if name not in failed]:
        raise _another(path, f"results of another {unexcused[0]}, with other code or parameters")
    return bool(changed)


def _match(
    path: PathLike, stored: Journal, cases: Sequence[Case], sources: Sequence[str]
) -> tuple[dict[int, Scored], list[Scored]]:
    """The stored cases that are this sweep's, under its numbers and names, and the others."""
    named, ours, others = {case.name: case for case in cases}, {}, []
    stored_names = {scored.name for scored in stored.finished.values()}
    is_part = set(sources) <= set(stored.provenance.get("sources", ()))
    for number, scored in stored.finished.items():
        case = named.get(scored.name)
        if case is None and (is_part or scored.name.rpartition("#")[0] in sources):
            others.append(scored)
            continue
        if case is None and number < len(cases) and cases[number].name not in stored_names:
            case = cases[number]  # its source may have moved
        if case is None or case.draw().digest != scored.digest:
            raise _another(path, f"results for another instance, as {scored.name}")
        results = [row._replace(instance=case.name) for row in scored.results]
        failures = [row._replace(instance=case.name) for row in scored.failures]
        ours[case.number] = Scored(
            case.number, scored.digest, results, failures, scored.skipped, case.sample()
        )
    return ours, others


def _release(provenance: dict[str, Any]) -> Any:
    versions = provenance.get("versions")
    return versions.get("hypermatch") if isinstance(versions, dict) else None


def _another(path: PathLike, content: str) -> HyperMatchError:
    return HyperMatchError(
        f"{path} holds {content}: repeat its command to resume it, or choose another file"
    )
