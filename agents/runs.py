"""A training run's folder.

config.json             what was trained, on what, and the network's sizes
weights.safetensors     the best checkpoint's network
checkpoint.safetensors  the latest state of training, with the log so far in its metadata
progress.csv, tensorboard/
start.safetensors       the network that a fine-tuned run began with
comparison.json         that, the best one and `adaptive`, on the held-out instances
gathered/               the instances that a searching adversary found

Version 2 adds trainers, and `decisions`, `hide_patience`, `search` and `soft` to the config.
Version 3 adds `priced`, `start` and `hyperparameters`. The lowest version that will do is written.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
from safetensors.numpy import save

from agents.features.market import MARKET_COLUMNS
from agents.features.pool import VERTEX_COLUMNS, Rows
from agents.hyperparameters import Hyperparameters
from agents.network import shapes
from hypermatch_env import HyperMatchError
from hypermatch_env.base.json_files import check_format, read_json, write_json
from hypermatch_env.base.storage import PathLike, check_utf8, reason, replacing
from hypermatch_env.base.validation import listed, one_of, whole_number
from hypermatch_env.engine.player import DECISIONS

ALGOS = ("ppo", "hindsight", "worst")
_FIRST_ALGOS = ALGOS[:2]  # those of version 1
CONFIG, WEIGHTS, CHECKPOINT = "config.json", "weights.safetensors", "checkpoint.safetensors"
START = "start.safetensors"

_FORMAT, _VERSION = "hypermatch-run", 3
_IMPLIED = {"decisions": "deadline", "hide_patience": False, "search": False, "soft": False}
_THIRD: dict[str, Any] = {"priced": False, "start": None, "hyperparameters": None}
_MOST_LAYERS = 64
_HISTORY_COLUMNS, _PRICE_COLUMNS = 22, 16  # The agents of `agents.legacy` add these to a vertex.


@dataclass(frozen=True)
class Config:
    """The settings that stay the same through a run."""

    algo: str
    sources: list[str]
    fingerprint: str  # of the sources' content
    seed: int
    width: int
    layers: int
    versions: dict[str, str]
    decisions: str = "deadline"
    hide_patience: bool = False
    search: bool = False  # whether the adversary of `worst` brings instances of its own
    soft: bool = False  # whether a `hindsight` network reads past prices and gives soft values
    priced: bool = False  # whether it corrects `adaptive`'s prices, with inputs for any market
    start: str | None = None  # the agent that it began as
    hyperparameters: Hyperparameters | None = None

    def __post_init__(self) -> None:
        one_of("algo", self.algo, ALGOS)
        one_of("decisions", self.decisions, DECISIONS)
        listed("sources", self.sources)
        whole_number("seed", self.seed, least=0)
        whole_number("width", self.width, least=1)
        if whole_number("layers", self.layers, least=0) > _MOST_LAYERS:
            raise HyperMatchError(f"layers must be at most {_MOST_LAYERS}")

    @property
    def sizes(self) -> tuple[int, int, int, bool, bool]:
        """The network's vertex columns, width and layers, and which of two heads it has."""
        if self.priced:
            return MARKET_COLUMNS, self.width, self.layers, True, True
        history = _HISTORY_COLUMNS if self.algo == "hindsight" else 0
        soft = bool(self.soft and history)
        return (
            VERTEX_COLUMNS + history + soft * _PRICE_COLUMNS,
            self.width,
            self.layers,
            soft,
            False,
        )


def write_config(folder: PathLike, config: Config) -> None:
    """Write `config.json`."""
    implied = _IMPLIED | _THIRD
    fields = {k: v for k, v in asdict(config).items() if k not in implied or v != implied[k]}
    is_second = fields.keys() & _IMPLIED.keys() or config.algo not in _FIRST_ALGOS
    version = 3 if fields.keys() & _THIRD.keys() else 2 if is_second else 1
    write_json(Path(folder, CONFIG), {"format": _FORMAT, "version": version} | fields, 2)


def read_config(folder: PathLike) -> Config:
    """Read and check `config.json`."""
    path = Path(folder, CONFIG)
    if not path.is_file():
        raise HyperMatchError(f"{folder} is not a training run: it has no {CONFIG}")
    content = read_json(path)
    try:
        check_format(content, _FORMAT, _VERSION)
        fields = {k: v for k, v in content.items() if k not in ("format", "version")}
        if fields.get("hyperparameters") is not None:
            fields["hyperparameters"] = Hyperparameters(**fields["hyperparameters"])
        return Config(**fields)
    except (HyperMatchError, TypeError) as error:
        raise HyperMatchError(f"{path}: {error}") from None


def read_weights(folder: PathLike, config: Config, name: str = WEIGHTS) -> dict[str, Rows]:
    """Read a network, by default the best, and check it against the config."""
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
