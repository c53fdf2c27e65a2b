"""One matching problem."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from math import isnan
from typing import Any, NoReturn

import numpy as np

from hypermatch_env.base import instance_format, validation
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.edges import Edges, live_times, vertex_tuples, with_releases
from hypermatch_env.base.instance_format import (
    REQUEST_FIELDS,
    RIDE_WIDTH,
    VERSION,
    WAIT_FIELDS,
    as_list,
)
from hypermatch_env.base.json_files import read_json, write_json
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.misplaced_files import expecting
from hypermatch_env.base.storage import PathLike, naming
from hypermatch_env.base.waiting import arrival_rates, charge
from hypermatch_env.errors import HyperMatchError

OBJECTIVES = ("max", "min")
DEADLINE_KINDS = ("known", "estimated", "hidden")
_SAME_WAIT = 1e-4  # waits within this many seconds are equal; float64 rounds dates by less


class Instance:
    """A shareability hypergraph whose vertex `i` arrives at time `i`. Immutable.

    Args:
        objective: "max" maximises the weight of the committed edges. "min" minimises that weight
            plus the solo costs of the unmatched vertices.
        n: The number of vertices.
        d: The most steps that a vertex waits. Every edge's diameter is below it.
        k: The most vertices in an edge.
        edges: Each edge's vertices. The edges keep the order given.
        weights: Each edge's weight.
        solo_costs: A cost per vertex. Required under min; under max observed and never charged.
        patience: The steps that each vertex waits, from 1 to `d`, which is the default.
        features: A row of numbers per vertex, observed on its arrival.
        meta: Anything that JSON can hold. Policies never see it.
        deadline_kind: What policies see of a deadline before it comes: "known" is the exact steps
            left, "estimated" a guess from past arrivals, and "hidden" nothing but a vertex's age.
        feature_kind: "ride" declares that the features are a pickup's x and y and a drop-off's, in
            km. "plain" ones are just numbers.
        ids: The user's own text for each vertex.
        times: When each request came, in seconds.
        due: The last moment at which each request may be served. Estimated deadlines use it.
        left: When each request withdrew without notice, or None (kept as NaN) if it did not.
        wait_costs: What it costs to keep each vertex waiting: per second where there are `times`,
            and otherwise per step. The objective loses that under max, and pays it under min.
        grace: How long each vertex waits at no cost, in the same unit. It is 0 by default.
        stays: The steps that each vertex really stays, from 1 to its patience. No policy sees them.

    >>> pair = Instance(objective="min", n=2, d=2, k=2, edges=[[0, 1]], weights=[3],
    ...                 solo_costs=[2, 2])
    >>> pair.gains
    array([1.])
    """

    objective: str
    n: int
    d: int
    k: int
    members: Members  # [edges, k]
    weights: Floats  # [edges]
    solo_costs: Floats | None  # [n]
    patience: Ints  # [n]
    features: Floats | None  # [n, feature_width]
    deadline_kind: str
    feature_kind: str
    ids: tuple[str, ...] | None = None
    times: Floats | None = None  # [n], as are `due` and `left`
    due: Floats | None = None
    left: Floats | None = None
    wait_costs: Floats | None = None  # [n], as are `grace` and `stays`
    grace: Floats | None = None
    stays: Ints | None = None
    _order: Ints  # [edges] the edges' indices, smallest vertex tuple first
    _meta: str  # the JSON text of `meta`

    def __init__(
        self,
        *,
        objective: str,
        n: int,
        d: int,
        k: int,
        edges: Any,
        weights: Any,
        solo_costs: Any = None,
        patience: Any = None,
        features: Any = None,
        meta: Mapping[str, Any] | None = None,
        deadline_kind: str = "known",
        feature_kind: str = "plain",
        ids: Any = None,
        times: Any = None,
        due: Any = None,
        left: Any = None,
        wait_costs: Any = None,
        grace: Any = None,
        stays: Any = None,
    ) -> None:
        validation.one_of("deadline_kind", deadline_kind, DEADLINE_KINDS)
        validation.one_of("objective", objective, OBJECTIVES)
        sizes = (int(x) if isinstance(x, float) and x % 1 == 0 else x for x in (n, d, k))
        n, d, k = map(validation.whole_number, "ndk", sizes)
        edges = validation.listed("edges", edges)
        check_sizes(n, d, k, len(edges))
        if solo_costs is not None:
            solo_costs = validation.amounts("solo_costs", solo_costs, n)
        elif objective == "min":
            raise HyperMatchError("solo_costs is required when the objective is min")
        members = validation.edge_members(edges, n, d, k, singles=objective == "max")
        weights = validation.amounts("weights", weights, len(members))
        patience = None if patience is None else validation.patiences(patience, n, d)
        features = None if features is None else validation.feature_rows(features, n)
        check_features(feature_kind, 0 if features is None else features.shape[1])
        given = objective, n, d, members, weights, solo_costs, patience, features, meta
        ids = None if ids is None else validation.texts("ids", ids, n)
        state = vars(trusted_instance(*given, deadline_kind, feature_kind, ids=ids))
        state |= validation.clock(times, due, left, n)
        state |= validation.waiting(wait_costs, grace, stays, state["patience"])
        _fill(self, **state | {"_order": validation.tuple_order(members)})
        if self.delay_matters and due is not None:
            validation.gone_when_due(state["times"], state["due"], self.patience)

    @classmethod
    def load(cls, path: PathLike) -> "Instance":
        """Read an instance file."""
        with expecting(path, "instance"):
            content = read_json(path)
            with naming(path):
                return cls.from_dict(content)

    def save(self, path: PathLike) -> None:
        """Write an instance file, packed with gzip if the name ends in `.gz`."""
        write_json(path, self._content(), as_list=as_list)

    @classmethod
    def from_dict(cls, content: Any) -> "Instance":
        """Build an instance from the parsed content of its file."""
        x = cls(**instance_format.fields_in(content))
        if "deadline_kind" not in content:
            _fill(x, deadline_kind=instance_format.unstated_deadline_kind(x.meta, x.times))
        if "feature_kind" not in content and content["version"] < 3:
            kind = instance_format.unstated_feature_kind(x.meta, x.features, x.solo_costs)
            _fill(x, feature_kind=kind)
        return x

    def to_dict(self) -> dict[str, Any]:
        """The content of the instance's file."""
        items = self._content().items()
        return {key: as_list(x) if isinstance(x, np.ndarray) else x for key, x in items}

    def _content(self) -> dict[str, Any]:
        """The content of the instance's file, with its long lists still as arrays."""
        keys = instance_format.KEYS
        fields = {key: getattr(self, "members" if key == "edges" else key) for key in keys}
        fields["patience"] = None if self.has_full_patience else self.patience
        fields["ids"] = self.ids and list(self.ids)
        fields["meta"] = fields["meta"] or None
        if self.left is not None:
            fields["left"] = [None if isnan(x) else x for x in self.left.tolist()]
        stated = {key: value for key, value in fields.items() if value is not None}
        return {"format": instance_format.FORMAT, "version": VERSION} | stated

    def replace(self, **changes: Any) -> "Instance":
        """A copy with the given constructor arguments changed.

        New `features` of a ride count as plain, unless the solo costs are their trips' lengths.
        A new `n` drops the ids and the times, and a new `patience` drops `due`, `left` and `stays`.
        """
        content = self.to_dict()
        if changes.get("n", self.n) != self.n:
            content |= dict.fromkeys(REQUEST_FIELDS)
        elif "patience" in changes and not np.array_equal(changes["patience"], self.patience):
            content |= {"due": None, "left": None, "stays": None}
        if self.feature_kind == "plain" or "features" not in changes or "feature_kind" in changes:
            return self.from_dict(content | changes)
        copy = self.from_dict(content | changes | {"feature_kind": "plain"})
        is_same = np.array_equal(changes["features"], self.features)  # type: ignore[arg-type]
        if is_same or instance_format.are_lengths(copy.solo_costs, copy.features):
            _fill(copy, feature_kind="ride")
        return copy

    @cached_property
    def edges(self) -> tuple[tuple[int, ...], ...]:
        """Each edge's vertices, ascending. `members` holds the same as a padded array."""
        return vertex_tuples(self.members)

    @cached_property
    def gains(self) -> Floats:
        """Each edge's weight under max; its members' solo costs less its weight under min."""
        if self.objective == "max" or self.solo_costs is None:
            return self.weights
        solo, total = np.append(self.solo_costs, 0.0), np.zeros(len(self.weights))
        for column in self.members.T:
            total += solo[column]
        return _frozen(total - self.weights)

    @cached_property
    def deadlines(self) -> Ints:
        """The time at which each vertex is critical."""
        return _frozen(np.arange(self.n, dtype=np.int32) + self.patience - 1)

    @cached_property
    def last_steps(self) -> Ints:
        """The last time at which each vertex is in the pool, if it is never served."""
        if self.stays is None:
            return self.deadlines
        return _frozen(np.arange(self.n, dtype=np.int32) + self.stays - 1)

    @cached_property
    def has_wait_costs(self) -> bool:
        """Whether waiting has a cost."""
        return self.wait_costs is not None and bool(self.wait_costs.any())

    @cached_property
    def least_patience(self) -> int:
        """The smallest patience of any vertex."""
        return int(self.patience.min())

    @cached_property
    def delay_matters(self) -> bool:
        """Whether putting a commit off can lose something: waiting costs, or vertices withdraw."""
        return self.has_wait_costs or self.stays is not None

    @property
    def stops_when_due(self) -> bool:
        """Whether play stops at the due times that fall between arrivals, as a dispatcher does."""
        return self.delay_matters and self.due is not None and self.deadline_kind != "hidden"

    @property
    def arrivals(self) -> Floats:
        """The moment at which each vertex arrives: its second, or else its step."""
        return np.arange(self.n, dtype=float) if self.times is None else self.times

    def cost_of_waiting(self, vertices: Ints, moments: Floats) -> Floats:
        """What it costs to keep each of these vertices until its moment."""
        if self.wait_costs is None:
            return np.zeros(len(vertices))
        grace = 0.0 if self.grace is None else self.grace[vertices]
        return charge(self.wait_costs[vertices], grace, moments - self.arrivals[vertices])

    @property
    def feature_width(self) -> int:
        """The number of features of each vertex."""
        return 0 if self.features is None else self.features.shape[1]

    @cached_property
    def has_full_patience(self) -> bool:
        """Whether every vertex waits `d` steps."""
        return self.least_patience == self.d

    @cached_property
    def rates(self) -> Floats | None:
        """The recent arrivals per second at each arrival, if estimated deadlines use them.

        Unless delay matters, they are 0 until the first request whose wait differs from others'.
        """
        if self.deadline_kind != "estimated" or self.times is None or self.due is None:
            return None
        waits = self.due - self.times
        differ = np.maximum.accumulate(np.abs(waits - waits[0]) > _SAME_WAIT) | self.delay_matters
        return _frozen(arrival_rates(self.times) * differ) if differ[-1] else None

    @cached_property
    def playable(self) -> Edges:
        """The edges that are live at some time, releases included, smallest vertex tuple first."""
        order, edges = self._order, Edges(self.members, self.weights, self.gains)
        if self.stays is not None or not self.has_full_patience:
            first, last = live_times(self.members, self.last_steps)
            order = order[(first <= last)[order]]
        if len(order) < len(self._order) or (order[1:] < order[:-1]).any():
            edges = Edges(self.members.take(order, axis=0), self.weights[order], self.gains[order])
        if self.has_wait_costs:
            alone = np.asarray(self.solo_costs) if self.objective == "min" else np.zeros(self.n)
            edges = with_releases(edges, alone)
        return Edges(*map(_frozen, edges))

    @cached_property
    def hindsight(self) -> Edges:
        """The `playable` edges, each charged its members' waiting until the last of them arrives.

        With hindsight there is no reason to commit any later, so the optimum packs these.
        """
        if not self.has_wait_costs:
            return self.playable
        members, weights, gains = self.playable
        moments, costs = self.arrivals[members.max(axis=1)], np.zeros(len(gains))
        for column in members.T:
            costs += self.cost_of_waiting(column, moments) * (column >= 0)
        weights = weights + costs if self.objective == "min" else weights - costs
        return Edges(members, _frozen(weights), _frozen(gains - costs))

    @property
    def meta(self) -> dict[str, Any]:
        """A copy of the notes stored with the instance."""
        return json.loads(self._meta)

    @cached_property
    def digest(self) -> str:
        """A hash of the problem.

        It leaves out `meta`, `feature_kind`, ids, the edges' order, and the times, unless delay
        matters or estimated deadlines use them.
        """
        digest = hashlib.sha256(f"{self.objective} {self.n} {self.d} {self.k}".encode())
        edges = (self.members[self._order], self.weights[self._order])
        for array in (*edges, self.solo_costs, self.patience, self.features):
            digest.update(b"|" if array is None else array.tobytes() + b"|")
        digest.update(self.deadline_kind.removeprefix("known").encode())
        for array in () if self.rates is None else (self.times, self.due):
            digest.update(np.asarray(array).tobytes())
        if self.delay_matters:
            arrays = (getattr(self, name) for name in (*WAIT_FIELDS, "times", "due", "left"))
            digest.update(b"|".join(b"" if array is None else array.tobytes() for array in arrays))
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        sizes = f"n={self.n}, d={self.d}, k={self.k}, {len(self.weights)} edges"
        return f"Instance({self.objective}, {sizes})"

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("an Instance is immutable: use replace()")

    __delattr__ = __setattr__

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in Instance.__annotations__}
        return state | {"_version": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. In one without a version, "known" may be just the default, filled in."""
        _fill(self, **state)
        if "_version" not in state and state.get("deadline_kind", "known") == "known":
            _fill(self, deadline_kind=instance_format.unstated_deadline_kind(self.meta, self.times))
        if "feature_kind" not in state:
            kind = instance_format.unstated_feature_kind(self.meta, self.features, self.solo_costs)
            _fill(self, feature_kind=kind)


def trusted_instance(
    objective: str,
    n: int,
    d: int,
    members: Members,
    weights: Floats,
    solo_costs: Floats | None = None,
    patience: Ints | None = None,
    features: Floats | None = None,
    meta: Mapping[str, Any] | None = None,
    deadline_kind: str = "known",
    feature_kind: str = "plain",
    **requests: Any,
) -> Instance:
    """Make an instance of arrays that our own code built, without checking or copying them.

    The edges must be smallest vertex tuple first. `requests` are any of `REQUEST_FIELDS` and
    `WAIT_FIELDS`.
    """
    return _fill(
        Instance.__new__(Instance),
        objective=objective,
        n=n,
        d=d,
        k=members.shape[1],
        members=members,
        weights=weights,
        solo_costs=solo_costs,
        patience=np.full(n, d, np.int32) if patience is None else patience,
        features=features if features is not None and features.size else None,
        deadline_kind=deadline_kind,
        feature_kind=feature_kind,
        _order=np.arange(len(members)),
        _meta=instance_format.meta_text(meta),
        **requests,
    )


def check_features(kind: str, width: int) -> None:
    """Refuse an unknown `feature_kind`, or one that does not fit `width` features."""
    if validation.one_of("feature_kind", kind, ("plain", "ride")) == "ride" and width != RIDE_WIDTH:
        raise HyperMatchError(f"a ride has 4 features (pickup x, y, drop-off x, y), not {width}")


def _fill(instance: Instance, **fields: Any) -> Instance:
    """Set fields of an instance that is still being made, with its arrays read-only."""
    for name, value in fields.items():
        vars(instance)[name] = _frozen(value) if isinstance(value, np.ndarray) else value
    return instance


def _frozen(array: Any) -> Any:
    array.flags.writeable = False
    return array
