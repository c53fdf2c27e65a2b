"""Folders of instance files."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from hypermatch_env.base.storage import PathLike, writing
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance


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
