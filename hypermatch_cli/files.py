"""Refuse, before any work, an output that would replace an input or another output."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path


def check_outputs(
    outputs: Iterable[str | None], inputs: Sequence[str] = (), picture: str | None = None
) -> None:
    """Check the outputs, and a picture's name too. `inputs` are sources and policies, as typed."""
    from hypermatch_env.base.storage import check_writable, is_same_file
    from hypermatch_env.errors import HyperMatchError

    if picture is not None:
        from hypermatch_env.environment.canvas import check_suffix

        check_suffix(picture)
    paths = [path for path in (*outputs, picture) if path]
    read = [file for text in inputs for file in _files(text)]
    for place, path in enumerate(paths):
        if any(is_same_file(path, other) for other in paths[:place]):
            raise HyperMatchError(f"{path} is given for two outputs: choose another name for one")
        check_writable(path, *read)


def _files(text: str) -> Iterator[str | Path]:
    """The files that a source or a policy may read, also those of a policy nested in it."""
    from hypermatch_env.scenarios.sources import instance_files

    for name in (text, *text.split("policy=")[1:]):
        yield name.removeprefix("sb3:")
        if os.path.isdir(name):
            yield from instance_files(name)
            for place in ("", "*/", "*/seed-*/"):  # It may hold several tasks' and seeds' runs.
                for pattern in ("config.json", "*.safetensors", "progress.csv"):
                    yield from Path(name).glob(place + pattern)
        elif ":" in name:
            yield name.partition(":")[0].replace(".", os.sep) + ".py"
