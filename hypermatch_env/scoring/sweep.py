"""The finished part of an evaluation, kept in a file if it is to be resumed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from hypermatch_env import __version__
from hypermatch_env.base.locks import claimed_file
from hypermatch_env.base.storage import PathLike
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.cases import Case, Scored, scored_digest
from hypermatch_env.scoring.expectation import guarantee_on
from hypermatch_env.scoring.failures import PolicyError
from hypermatch_env.scoring.journal import SavedSweep, append, read_journal, write_journal
from hypermatch_env.scoring.provenance import without_modules
from hypermatch_env.scoring.report import Report, Result, Worst

_COMPARABLE = ("0.3.0", __version__)
"""The releases whose policies play as today's do."""


class Sweep:
    """Collects the cases as they finish."""

    def __init__(
        self, path: PathLike | None, journal: SavedSweep, is_whole_file: bool = True
    ) -> None:
        self._path, self._is_whole_file = path, is_whole_file
        self._provenance, self.finished, self.worsts, _ = journal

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
        """The report of the cases that are finished."""
        return SavedSweep(self._provenance, self.finished, self.worsts).report()


@contextmanager
def open_sweep(
    path: PathLike | None,
    provenance: dict[str, Any],
    cases: Sequence[Case],
    policies: Mapping[str, Policy],
) -> Iterator[Sweep]:
    """Start a sweep, or go on with what a file holds of it. No other process may open that."""
    empty = SavedSweep(provenance, {}, ())
    if not path:
        yield Sweep(None, empty)
        return
    if os.fspath(path).lower().endswith(".gz"):
        raise HyperMatchError(f"{path}: a results file is appended to, so it cannot be gzip")
    with claimed_file(path):
        stored = read_journal(path) if os.path.exists(path) and os.path.getsize(path) else empty
        changed = _check_settings(path, stored, provenance)
        ours, others = _match(path, stored, cases, provenance["sources"], policies)
        if changed:  # it had failed, and has been mended
            ours, others = {}, []
        done = {number: scored for number, scored in ours.items() if not scored.failures}
        kept = ours | {i: scored._replace(number=i) for i, scored in enumerate(others, len(cases))}
        worsts = stored.worsts if len(done) == len(cases) else ()
        header = stored.provenance if others and len(ours) == len(cases) else provenance
        write_journal(path, SavedSweep(header, kept, worsts))
        yield Sweep(path, SavedSweep(provenance, done, () if others else worsts), not others)


def _check_settings(path: PathLike, stored: SavedSweep, provenance: dict[str, Any]) -> bool:
    """Refuse another sweep's file. Returns whether a policy that failed in it has changed."""
    old, new = stored.provenance, provenance
    if (release := _release(stored)) not in _COMPARABLE:
        raise HyperMatchError(
            f"{path} holds results of release {release}, whose policies may play otherwise than "
            f"those of {__version__}: load_report still reads it; save this sweep to another file"
        )
    for key in ("seed", "time_limit", "env_options"):
        if old.get(key) != new[key]:
            raise _another(path, f"a sweep with another {key.replace('_', ' ')} setting")
    if not isinstance(old.get("policies"), dict) or set(old["policies"]) != set(new["policies"]):
        raise HyperMatchError(
            f"{path} holds a sweep of other policies ({', '.join(old.get('policies', ()))}), and "
            "resumes only with those: choose another file for `save`"
        )
    failed = {row.policy for scored in stored.finished.values() for row in scored.failures}
    changed = [
        name
        for name, text in new["policies"].items()
        if without_modules(str(old["policies"][name])) != without_modules(text)
    ]
    if unexcused := [name for name in changed if name not in failed]:
        cause = f"results of another {unexcused[0]}, with other code or parameters"
        then, now = (str(x["versions"].get("python")).rpartition(".")[0] for x in (old, new))
        if then and then != now:
            cause += f", or compiled by Python {then}, which gives your own code another hash"
        raise _another(path, cause)
    return bool(changed)


def _match(
    path: PathLike,
    stored: SavedSweep,
    cases: Sequence[Case],
    sources: Sequence[str],
    policies: Mapping[str, Policy],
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
        if case is None or (instance := case.draw()).digest != scored.digest.partition(" ")[0]:
            raise _another(path, f"results for another instance, as {scored.name}")
        if not _still_holds(scored, instance, policies):
            continue
        results = [row._replace(instance=case.name) for row in scored.results]
        failures = [row._replace(instance=case.name) for row in scored.failures]
        ours[case.number] = Scored(
            case.number, scored.digest, results, failures, scored.skipped, case.sample()
        )
    return ours, others


def _still_holds(scored: Scored, instance: Instance, policies: Mapping[str, Policy]) -> bool:
    """False if features were read otherwise or a guarantee has lapsed. It is then scored again."""
    with suppress(PolicyError):
        is_proved = all(_is_proved(x, policies.get(x.policy), instance) for x in scored.results)
        return is_proved and scored.digest == scored_digest(instance)
    return False


def _is_proved(row: Result, policy: Policy | None, instance: Instance) -> bool:
    """Whether a stored row claims no more than today's guarantee."""
    if row.guarantee is None:
        return True
    if policy is None or (proved := guarantee_on(policy, instance)) is None:
        return False
    return row.guarantee <= proved if instance.objective == "max" else row.guarantee >= proved


def _release(journal: SavedSweep) -> Any:
    """Releases 0.1 and 0.2 both call themselves 0.1.0, and differ in their file's version."""
    versions = journal.provenance.get("versions")
    stated = versions.get("hypermatch") if isinstance(versions, dict) else None
    return f"0.{journal.version}" if stated == "0.1.0" or journal.version == 1 else stated


def _another(path: PathLike, content: str) -> HyperMatchError:
    return HyperMatchError(
        f"{path} holds {content}: repeat its command to resume it, or choose another file"
    )
