"""What a policy is told before an episode."""

from dataclasses import dataclass, replace

from hypermatch_env.instance import Instance


@dataclass(frozen=True)
class Setting:
    """What is known of an instance before it starts. Most fields are as in `Instance`.

    Attributes:
        deadline_kind: What the policy sees of deadlines, so "hidden" under `hide_patience`.
        feature_width: The number of features that the policy sees of each vertex.
        full_patience: Whether this is the paper's model, in which deadlines are known and every
            vertex may wait `d` steps.
        has_clock: Whether moments are in seconds. Otherwise they are in steps.
    """

    objective: str
    n: int
    d: int
    k: int
    has_solo_costs: bool
    deadline_kind: str = "known"
    feature_width: int = 0
    feature_kind: str = "plain"
    full_patience: bool = True
    has_wait_costs: bool = False
    has_clock: bool = False

    def __post_init__(self) -> None:
        if self.deadline_kind != "known":
            object.__setattr__(self, "full_patience", False)

    @classmethod
    def of(cls, instance: Instance) -> "Setting":
        """An instance's setting."""
        return cls(
            instance.objective,
            instance.n,
            instance.d,
            instance.k,
            instance.solo_costs is not None,
            instance.deadline_kind,
            instance.feature_width,
            instance.feature_kind,
            instance.has_full_patience,
            instance.has_wait_costs,
            instance.times is not None,
        )


def as_seen(setting: Setting, hide_patience: bool) -> Setting:
    """Return the setting as a policy sees it: under `hide_patience`, deadlines are hidden."""
    return replace(setting, deadline_kind="hidden") if hide_patience else setting
