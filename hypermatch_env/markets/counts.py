"""Count a table's groups before any is tried, and refuse too many with advice that fits."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.errors import called
from hypermatch_env.markets.groups import Compatible, are_compatible
from hypermatch_env.markets.model import TooManyGroupsError, most_groups

_PROBES = 200  # the number of groups is estimated from this many requests


class Count:
    """The groups of one instance's rows.

    Attributes:
        rows: The requests, in order of arrival.
        fields: What `Requests.waiting` gave for them.
        last_steps: (n,) the last arrival that each request really waits for.
        groups: (n,) each arrival's groups of two or more, if all requests were compatible.
        partners: The earlier vertices that are compatible with a vertex, where counting has had to
            ask. They are kept so that the build need not ask again.
    """

    def __init__(
        self, rows: list[Any], fields: Mapping[str, Any], k: int, compatible: Compatible | None
    ) -> None:
        self.rows, self.fields, self._ids = rows, fields, fields["ids"]
        self._k, self._compatible = k, compatible
        vertices = np.arange(len(rows))
        self.last_steps: Ints = vertices + fields.get("stays", fields["patience"]) - 1
        # This many earlier requests still wait at each arrival.
        self._waiting = vertices - np.sort(self.last_steps).searchsorted(vertices)
        self.partners: dict[int, Sequence[int]] = {}
        self.groups = _most_groups(self._waiting, k)

    def check(self, has_due: bool) -> None:
        """Refuse groups past a limit. `has_due` says that the table has due times of its own."""
        n, calls = len(self.rows), self.groups.sum()
        if self._compatible and n + calls > limits.MAX_CALLS:
            calls = self._waiting.sum()  # Each of these pairs is a call of `compatible`.
            if n + calls <= limits.MAX_CALLS:
                calls += n * self._sampled_groups()
        if n + calls > limits.MAX_CALLS:
            self._refuse(
                f"up to {self._waiting.max() + 1:,} requests wait together, which makes about "
                f"{n + calls:.1e} groups to try, more than the limit of {limits.MAX_CALLS:,}",
                has_due,
            )
        crowded = np.flatnonzero(self.groups > limits.MAX_CALLS_PER_REQUEST).tolist()
        with delayed_progress("counting groups") as advance:
            for done, vertex in enumerate(crowded):
                if not self._compatible or self._is_in_too_many(vertex):
                    self._refuse(
                        f"{called([self._ids[vertex]])} comes while {self._waiting[vertex]:,} "
                        "others wait, which puts it in more than the limit of "
                        f"{limits.MAX_CALLS_PER_REQUEST:,} groups",
                        has_due,
                    )
                advance(done + 1, len(crowded))

    def _is_in_too_many(self, vertex: int) -> bool:
        """Whether a vertex makes more groups than the limit with its compatible vertices."""
        most, partners = limits.MAX_CALLS_PER_REQUEST, self._partners_of(vertex)

        def count(among: set[int], room: int) -> int:
            """The groups of 1 to `room` vertices in `among`. It stops once past the limit."""
            total = len(among)
            for last in among if room > 1 else ():
                total += count(among.intersection(self._partners_of(last)), room - 1)
                if total > most:
                    break
            return total

        is_possible = most_groups(len(partners), self._k) > most
        return is_possible and count(set(partners), self._k - 1) > most

    def _partners_of(self, vertex: int) -> Sequence[int]:
        if vertex not in self.partners:
            self.partners[vertex] = array("i", self._compatible_with(vertex, self._among(vertex)))
        return self.partners[vertex]

    def _among(self, vertex: int) -> list[int]:
        """The earlier vertices that wait when this one arrives."""
        first = max(vertex - limits.MAX_D, 0)
        return (first + np.flatnonzero(self.last_steps[first:vertex] >= vertex)).tolist()

    def _compatible_with(self, vertex: int, among: list[int]) -> list[int]:
        assert self._compatible
        rows, ids = self.rows, self._ids
        return [x for x in among if are_compatible(self._compatible, rows, ids, x, vertex)]

    def _sampled_groups(self) -> float:
        """Estimate the groups per request by growing some at random (Knuth, 1975)."""
        rng, total = np.random.default_rng(0), 0.0
        for member in np.linspace(0, len(self.rows) - 1, _PROBES).astype(int).tolist():
            among, ways = self._among(member), 1.0
            for size in range(1, self._k):
                among = self._compatible_with(member, among)
                ways *= len(among) / size
                total += ways
                if not among:
                    break
                member = among.pop(rng.integers(len(among)))
        return total / _PROBES

    def _refuse(self, cause: str, has_due: bool) -> NoReturn:
        """Raise with the changes that would help. No wait parts requests that come together."""
        ways = [
            "make `compatible` stricter" if self._compatible else "give the market `compatible`"
        ]
        if k := next((k for k in range(self._k - 1, 1, -1) if _fits(self._waiting, k)), None):
            ways.append(f"set `k={k}`")
        times = self.fields["times"]
        tied = np.arange(len(times)) - times.searchsorted(times)
        if _fits(tied, self._k):
            ways.append("shorten the waits, due times included" if has_due else "lower `wait`")
        elif not self._compatible:
            cause += f"; {tied.max() + 1:,} have the same time, so a shorter wait will not do"
        if self.groups.max() <= limits.MAX_CALLS_PER_REQUEST:
            ways.append("take fewer requests with `limit` or `split`")
        raise TooManyGroupsError(f"{cause}: {', or '.join(ways)}")


def _most_groups(waiting: Ints, k: int) -> Floats:
    """`most_groups` for each of these numbers of waiting requests."""
    counts, places = np.unique(waiting, return_inverse=True)
    return np.array([most_groups(count, k) for count in counts.tolist()], float)[places]


def _fits(waiting: Ints, k: int) -> bool:
    """Whether the groups are within both limits, even if all requests are compatible."""
    groups = _most_groups(waiting, k)
    return groups.max() <= limits.MAX_CALLS_PER_REQUEST and (groups + 1).sum() <= limits.MAX_CALLS
