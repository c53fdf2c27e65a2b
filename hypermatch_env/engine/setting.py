"""What a policy is told before an episode."""

from typing import Any, NamedTuple

from hypermatch_env.instance import Instance


class _Sizes(NamedTuple):
    objective: str
    n: int
    d: int
    k: int
    has_solo_costs: bool


_KINDS = ("deadline_kind", "feature_width", "feature_kind")
SETTING_FIELDS = (*_Sizes._fields, *_KINDS, "full_patience")


class Setting(_Sizes):
    """What is known of an instance before it starts.

    It unpacks as (objective, n, d, k, has_solo_costs). The other fields go by name, and count in
    `==` and `_replace`. `deadline_kind` is what the policy sees: "hidden" under `hide_patience`.
    `full_patience` is the paper's model, in which deadlines are known and everyone waits `d` steps.
    """

    deadline_kind: str = "known"
    feature_width: int = 0
    feature_kind: str = "plain"
    full_patience: bool = True

    def __new__(
        cls, objective: str, n: int, d: int, k: int, has_solo_costs: bool, **others: Any
    ) -> "Setting":
        """Take the other fields by name."""
        if unknown := others.keys() - SETTING_FIELDS:
            raise TypeError(f"a Setting has no field {min(unknown)!r}")
        setting = super().__new__(cls, objective, n, d, k, has_solo_costs)
        vars(setting).update(others)
        if setting.deadline_kind != "known":
            setting.full_patience = False
        return setting

    @classmethod
    def of(cls, instance: Instance) -> "Setting":
        """An instance's setting."""
        x, others = instance, {name: getattr(instance, name) for name in _KINDS}
        others["full_patience"] = x.has_full_patience
        return cls(x.objective, x.n, x.d, x.k, x.solo_costs is not None, **others)

    def seeing(self, deadline_kind: str, feature_width: int) -> "Setting":
        """A copy with these two fields. Features of another width are plain."""
        kind = self.feature_kind if feature_width == self.feature_width else "plain"
        return self._replace(
            deadline_kind=deadline_kind, feature_width=feature_width, feature_kind=kind
        )

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SETTING_FIELDS}

    def _replace(self, **changes: Any) -> "Setting":
        return Setting(**self._asdict() | changes)

    def __eq__(self, other: object) -> bool:
        return self._asdict() == other._asdict() if isinstance(other, Setting) else self[:] == other

    def __repr__(self) -> str:
        return f"Setting({', '.join(f'{name}={x!r}' for name, x in self._asdict().items())})"

    __ne__, __hash__, __replace__ = object.__ne__, tuple.__hash__, _replace


def as_seen(setting: Setting, hide_patience: bool) -> Setting:
    """The setting for a policy from which patience may be hidden."""
    return setting._replace(deadline_kind="hidden") if hide_patience else setting
