"""Read and write the files of a training run's folder. docs/training.md lists them."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
from safetensors.numpy import save

from agents.features.market import MARKET_COLUMNS, PRICED_COLUMNS
from agents.features.pool import VERTEX_COLUMNS, Rows
from agents.hyperparameters import Hyperparameters
from agents.network import shapes
from hypermatch_env import HyperMatchError
from hypermatch_env.base.json_files import check_format, read_json, validated, write_json
from hypermatch_env.base.storage import PathLike, check_utf8, reason, replacing
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.engine.player import DECISIONS

ALGOS = ("ppo", "hindsight", "worst")
CONFIG, WEIGHTS, CHECKPOINT = "config.json", "weights.safetensors", "checkpoint.safetensors"
START = "start.safetensors"
MOST_DRAWN = 300

_FORMAT, _VERSION = "hypermatch-run", 4
_MOST_LAYERS = 64
_HISTORY_COLUMNS, _PRICE_COLUMNS = 22, 16  # The agents of `agents.legacy` add these to a vertex.
_MOVED = "agents.worlds:", "agents.training.worlds:"  # Version 2 has the old name of this module.


@dataclass(frozen=True)
class Config:
    """The settings that stay the same through a run. Earlier versions omit those at a default."""

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    algo: str
    sources: list[str]
    fingerprint: str  # This hash of the sources' instances tells whether they have changed.
    seed: int
    width: int  # Each hidden row of the network has this many numbers.
    layers: int
    versions: dict[str, str]  # The run began with these versions of Python and the libraries.
    decisions: str = "deadline"
    hide_patience: bool = False
    wait_costs: bool = False  # If true, it was trained where waiting has a cost.
    search: bool = False  # If true, a `worst` run also searches for hard instances.
    soft: bool = False  # If true, the network gives a temperature for planning by soft values.
    priced: bool = False  # If true, the network reads and corrects `adaptive`'s prices.
    columns: int = PRICED_COLUMNS  # A priced network reads so many of the market's columns.
    context: bool = False  # If true, the network has the weights for context and for stakes.
    commits_early: bool = False  # If true, `hindsight` trained it where delay matters.
    # The network also reads each vertex's features, less these means and over these spreads.
    feature_means: list[float] = field(default_factory=list)
    feature_spreads: list[float] = field(default_factory=list)
    most_drawn: int = MOST_DRAWN  # Each generator gives at most so many validation instances.
    start: str | None = None  # The run fine-tunes the agent of this name.
    task: str | None = None  # The run follows the suite's protocol for this task.
    hyperparameters: Hyperparameters | None = None

    def __post_init__(self) -> None:
        one_of("algo", self.algo, ALGOS)
        one_of("decisions", self.decisions, DECISIONS)
        whole_number("seed", self.seed, least=0)
        whole_number("most_drawn", self.most_drawn, least=1)
        whole_number("width", self.width, least=1)
        if whole_number("layers", self.layers, least=0) > _MOST_LAYERS:
            raise HyperMatchError(f"layers must be at most {_MOST_LAYERS}")
        if not PRICED_COLUMNS <= self.columns <= MARKET_COLUMNS:
            raise HyperMatchError(f"columns must be from {PRICED_COLUMNS} to {MARKET_COLUMNS}")
        means, spreads = np.array(self.feature_means), np.array(self.feature_spreads)
        if means.shape != spreads.shape or not (np.isfinite(means) & (spreads > 0)).all():
            raise HyperMatchError("feature_means must each have one of feature_spreads, above 0")

    @property
    def is_saved_model(self) -> bool:
        """Whether `save_run` made the run, so that it has no sources, log or checkpoint."""
        return not self.sources

    @property
    def sizes(self) -> tuple[int, int, int, bool, bool, bool]:
        """The arguments of `shapes` for the network."""
        if self.priced:
            columns = self.columns + len(self.feature_means)
            return columns, self.width, self.layers, True, True, self.context
        soft, columns = self.algo == "hindsight" and self.soft, VERTEX_COLUMNS
        if self.algo == "hindsight":
            columns += _HISTORY_COLUMNS + soft * _PRICE_COLUMNS
        return columns, self.width, self.layers, soft, False, False


def write_config(folder: PathLike, config: Config) -> None:
    """Write `config.json`."""
    write_json(Path(folder, CONFIG), {"format": _FORMAT, "version": _VERSION} | asdict(config), 2)


def read_config(folder: PathLike) -> Config:
    """Read and check `config.json`, of any version."""
    path = Path(folder, CONFIG)
    if not path.is_file():
        if runs := runs_within(folder):
            raise HyperMatchError(f"{folder} holds several runs: give one, such as {runs[0]}")
        raise HyperMatchError(f"{folder} is not a training run: it has no {CONFIG}")
    content = read_json(path)
    try:
        check_format(content, _FORMAT, _VERSION)
        del content["format"], content["version"]
        config = validated(Config, content)
    except HyperMatchError as error:
        raise HyperMatchError(f"{path}: {error}") from None
    return replace(config, sources=[name.replace(*_MOVED) for name in config.sources])


def runs_within(folder: PathLike) -> list[Path]:
    """The runs in a folder that `train` filled with several seeds or tasks."""
    found = (x for pattern in ("*", "*/seed-*") for x in Path(folder).glob(f"{pattern}/{CONFIG}"))
    return sorted(path.parent for path in found)


def read_weights(folder: PathLike, config: Config, name: str = WEIGHTS) -> dict[str, Rows]:
    """Read a network's weights, by default the best, and check them against the config."""
    path = Path(folder, name)
    weights, _ = read_arrays(path)
    if {name: array.shape for name, array in weights.items()} != shapes(*config.sizes):
        raise HyperMatchError(f"{path} does not hold the network that {CONFIG} describes")
    if not all(x.dtype == np.float32 and np.isfinite(x).all() for x in weights.values()):
        raise HyperMatchError(f"{path} holds weights that are not finite float32 numbers")
    return weights


def write_arrays(path: Path, arrays: dict[str, Any], notes: Any) -> None:
    """Write a safetensors file, with JSON in its metadata."""
    with replacing(path) as draft:
        draft.write_bytes(save(arrays, {"notes": json.dumps(notes)}))


def read_arrays(path: Path) -> tuple[dict[str, Any], Any]:
    """Read what `write_arrays` wrote."""
    check_utf8(path)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            names, notes = file.keys(), (file.metadata() or {}).get("notes", "null")
            return {name: np.array(file.get_tensor(name)) for name in names}, json.loads(notes)
    except (OSError, ValueError, TypeError, safetensors.SafetensorError) as error:
        raise HyperMatchError(f"cannot read {path}: {reason(error)}") from None
