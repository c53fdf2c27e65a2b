"""How the `hindsight` trainer learns. A run's config holds the values that it began with."""

from dataclasses import dataclass, fields

from hypermatch_env.base.validation import real_number, whole_number


@dataclass(frozen=True)
class Hyperparameters:
    """An effort is roughly a number of arrivals at d=10."""

    first_effort: int = 2_000  # of the first round; each later one has as much more
    round_effort: int = 8_000  # at most, unless the sources need more:
    source_effort: int = 1_200  # for each
    exploration: float = 0.3  # the chance of waiting whatever the plan: only waiting gets labels
    trace: float = 0.5  # lambda: the share of a vertex's later errors that its label takes on
    labelled_edges: int = 10  # of a narrow pool, whose members are labelled as groups
    states_per_wait: int = 8  # that are labelled, where pools are wide
    epochs: int = 1
    batch_rows: int = 1_500  # vertices and edges
    learning_rate: float = 3e-3  # divided by (1 + the round / `decay_rounds`) ^ `decay_power`
    decay_rounds: int = 10
    decay_power: float = 0.7
    outlier: float = 10.0  # larger errors count linearly
    averaging: float = 8.0  # the agent is the mean network of about the last 1 / this of the run

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                whole_number(field.name, value, least=1)
            else:
                real_number(field.name, value)


FINE_TUNING = Hyperparameters(learning_rate=5e-4)
"""For a run that starts from a trained agent."""
