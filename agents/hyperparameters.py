"""How the `hindsight` trainer learns. A run's config holds the values that it began with."""

from dataclasses import dataclass, fields

from hypermatch_env.base.validation import real_number, whole_number


@dataclass(frozen=True)
class Hyperparameters:
    """An effort measures the work of playing episodes: one unit is about an arrival at d=10."""

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    first_effort: int = 2_000  # Round r, counted from 1, has r times this effort, up to a cap.
    round_effort: int = 8_000  # This is the cap on a round's effort.
    source_effort: int = 1_200  # The cap is raised, if need be, to give each source this much.
    exploration: float = 0.15  # A pool waits against its plan with this chance, to get labels.
    trace: float = 0.8  # A label takes on this share (lambda) of its vertex's later errors.
    labelled_edges: int = 10  # At most this many edges of a small pool get a label.
    states_per_wait: int = 8  # About this many large pools are labelled during one wait.
    epochs: int = 1  # A round makes this many passes over its samples.
    batch_rows: int = 4_000  # A batch has about this many vertices and edges.
    learning_rate: float = 3e-3  # It is divided by (1 + round / `decay_rounds`) ^ `decay_power`.
    decay_rounds: int = 10
    decay_power: float = 0.7
    outlier: float = 10.0  # The Huber loss grows linearly in errors above this.
    averaging: float = 8.0  # The agent is the mean network of the last 1 / `averaging` of a run.

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                whole_number(field.name, value, least=1)
            else:
                real_number(field.name, value)


FINE_TUNING = Hyperparameters(learning_rate=1.5e-3)
"""The hyperparameters of a run that starts from a trained agent."""
