"""A training run's folder.

config.json             what was trained, on what, and the network's sizes
weights.safetensors     the best checkpoint's network
checkpoint.safetensors  the latest state of training, with the log so far in its metadata
progress.csv, tensorboard/
gathered/               the instances that a searching adversary found

Version 2 adds trainers, and `decisions`, `hide_patience`, `search` and `soft` to the config. It is
written only where version 1 would not do.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
from safetensors.numpy import save

from agents.features.episode import HISTORY_COLUMNS
from agents.features.pool import VERTEX_COLUMNS, Rows
from agents.features.prices import PRICE_COLUMNS
from agents.network import shapes
from hypermatch_env import HyperMatchError
from hypermatch_env.base.json_files import check_format, read_json, write_json
from hypermatch_env.base.storage import PathLike, check_utf8, reason, replacing
from hypermatch_env.base.validation import listed, one_of, whole_number
from hypermatch_env.engine.player import DECISIONS

ALGOS = ("ppo", "hindsight", "worst")
_FIRST_ALGOS = ALGOS[:2]  # those of version 1
CONFIG, WEIGHTS, CHECKPOINT = "config.json", "weights.safetensors", "checkpoint.safetensors"

_FORMAT, _VERSION = "hypermatch-run", 2
_IMPLIED = {"decisions": "deadline", "hide_patience": False, "search": False, "soft": False}
_MOST_LAYERS = 64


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

    def __post_init__(self) -> None:
        one_of("algo", self.algo, ALGOS)
        one_of("decisions", self.decisions, DECISIONS)
        listed("sources", self.sources)
        whole_number("seed", self.seed, least=0)
        whole_number("width", self.width, least=1)
        if whole_number("layers", self.layers, least=0) > _MOST_LAYERS:
            raise HyperMatchError(f"layers must be at most {_MOST_LAYERS}")

    @property
    def sizes(self) -> tuple[int, int, int, bool]:
        """The network's vertex columns, width and layers, and whether it gives temperatures."""
        history = HISTORY_COLUMNS if self.algo == "hindsight" else 0
        soft = bool(self.soft and history)
        return VERTEX_COLUMNS + history + soft * PRICE_COLUMNS, self.width, self.layers, soft


def write_config(folder: PathLike, config: Config) -> None:
    """Write `config.json`."""
    fields = {k: v for k, v in asdict(config).items() if k not in _IMPLIED or v != _IMPLIED[k]}
    version = _VERSION if fields.keys() & _IMPLIED.keys() or config.algo not in _FIRST_ALGOS else 1
    write_json(Path(folder, CONFIG), {"format": _FORMAT, "version": version} | fields, 2)


def read_config(folder: PathLike) -> Config:
    """Read and check `config.json`."""
    path = Path(folder, CONFIG)
    if not path.is_file():
        raise HyperMatchError(f"{folder} is not a training run: it has no {CONFIG}")
    content = read_json(path)
    try:
        check_format(content, _FORMAT, _VERSION)
        return Config(**{k: v for k, v in content.items() if k not in ("format", "version")})
    except (HyperMatchError, TypeError) as error:
        raise HyperMatchError(f"{path}: {error}") from None


def read_weights(folder: PathLike, config: Config) -> dict[str, Rows]:
    """Read the best network, and check that it is the one that the config describes."""
    path = Path(folder, WEIGHTS)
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
