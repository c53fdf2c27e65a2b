"""Load whatever `source=` takes as a list of parts, and read and write folders of instances."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hypermatch_env import ENVIRONMENTS
from hypermatch_env.base.misplaced_files import expecting
from hypermatch_env.base.specs import ATTRIBUTE, attribute, hint
from hypermatch_env.base.storage import PathLike, writing
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios import SCENARIOS, make_scenario, names_scenario
from hypermatch_env.scenarios.part import Maker, Part
from hypermatch_env.seeds import uniform

Source = str | os.PathLike[str] | Instance | Maker | Sequence[Any]
"""A scenario or its id, a file, a folder, an instance, a function that makes one, or a list.

The text `module:attribute` names any of these.
"""


def parts_of(source: Source) -> list[Part]:
    """Load a source. A scenario's name wins over a file's: write `./ride` for the file."""
    parts = [Part(name or f"instance {i}", x) for i, (name, x) in enumerate(_walk(source))]
    if not parts:
        raise HyperMatchError("the source is empty")
    return parts


def draw(parts: Sequence[Part], key: int) -> Instance:
    """The instance for a key, from a part chosen uniformly."""
    return parts[int(uniform(key, -1) * len(parts))].draw(key)


def names_code(text: str) -> bool:
    """Whether loading this source would import and run a module."""
    known = names_scenario(text) or os.path.exists(text)
    return not known and bool(ATTRIBUTE.fullmatch(text))


def instance_files(folder: PathLike) -> list[Path]:
    """A folder's `.json` and `.json.gz` files, with numbers in their names in numerical order."""
    files = [
        path
        for path in Path(folder).glob("*")
        if path.name.lower().endswith((".json", ".json.gz")) and not path.name.startswith(".")
    ]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(20), path.name))


def save_instances(
    instances: Sequence[Instance],
    folder: PathLike,
    progress: Callable[[int, int], None] | None = None,
    names: Sequence[str] = (),
) -> list[Path]:
    """Write `0000.json`, `0001.json`, ... to a folder, or files of these `names`.

    A folder is read as one set, so one that holds other instances is refused: they would be mixed
    in or lost. Writing the same instances again is harmless, and finishes an interrupted run.
    """
    digits = max(4, len(str(len(instances) - 1)))
    names = names or [f"{i:0{digits}}" for i in range(len(instances))]
    paths = [Path(folder, f"{name}.json") for name in names]
    index = {path: i for i, path in enumerate(paths)}
    for path in instance_files(folder):
        if path not in index or Instance.load(path) != instances[index[path]]:
            raise HyperMatchError(
                f"{folder} already holds other instances ({path.name}): choose an empty folder"
            )
    with writing(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as drafts:
            for instance, path in zip(instances, paths, strict=True):
                instance.save(Path(drafts, path.name))
                if progress:
                    progress(index[path] + 1, len(paths))
            for path in paths:
                Path(drafts, path.name).replace(path)
    return paths


def _walk(source: Source) -> Iterator[tuple[str, Any]]:
    if isinstance(source, Part):
        yield source
    elif isinstance(source, Instance):
        yield "", source
    elif isinstance(source, str) and names_scenario(source):
        yield source, make_scenario(source)
    elif isinstance(source, str) and names_code(source):
        with expecting(source):
            found = attribute(source)
        if hasattr(found, "act"):
            raise HyperMatchError(f"{source} is a policy, not a source: give it as `policy`")
        yield from [(source, found)] if callable(found) else _walk(found)
    elif isinstance(source, str | os.PathLike):
        yield from _files(os.fspath(source))
    elif callable(source):
        yield getattr(source, "__name__", type(source).__name__), source
    elif isinstance(source, Sequence) and not isinstance(source, bytes):
        for item in source:
            yield from _walk(item)
    else:
        raise HyperMatchError(
            "a source is a scenario, a file, a folder, an Instance, a function that makes one, "
            f"or a list of these, not {brief(source)}"
        )


def _files(path: str) -> Iterator[tuple[str, Instance]]:
    if os.path.isdir(path):
        names = [os.path.join(path, file.name) for file in instance_files(path)]
        if not names:
            raise HyperMatchError(f"the folder {path} holds no .json or .json.gz instance files")
        yield from ((name, Instance.load(name)) for name in names)
    elif os.path.exists(path) or Path(path.partition(":")[0]).suffix or os.sep in path:
        yield path, Instance.load(path)
    else:
        name = path.partition(":")[0]
        known = ENVIRONMENTS if name.lower().startswith("hypermatch") else SCENARIOS
        raise HyperMatchError(f"unknown scenario or file {brief(name)}: {hint(name, known)}")
