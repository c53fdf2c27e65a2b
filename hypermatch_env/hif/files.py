"""Read, write and convert HIF files."""

import os

from hypermatch_env.base import limits
from hypermatch_env.base.instance_format import REQUEST_FIELDS, WAIT_FIELDS
from hypermatch_env.base.json_files import read_json, write_json
from hypermatch_env.base.misplaced_files import expecting
from hypermatch_env.base.storage import PathLike, check_writable, naming
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.hif.content import from_hif, to_hif
from hypermatch_env.instance import Instance

_HIF_ENDINGS = (".hif", ".hif.json", ".hif.gz", ".hif.json.gz")


def read_hif(path: PathLike, d: int | None = None, k: int | None = None) -> Instance:
    """Read a HIF file.

    A file that `write_hif` wrote gives its instance back. Any other gives a max instance whose
    vertices arrive in the order of its nodes, with the least `d` and `k` that fit unless given.
    """
    with expecting(path, "hif"):
        content = read_json(path)
        with naming(path):
            return from_hif(content, d, k)


def write_hif(instance: Instance, path: PathLike) -> None:
    """Write a HIF file, packed with gzip if the name ends in `.gz`."""
    features = 0 if instance.features is None else instance.features.size
    incidences = int((instance.members >= 0).sum())
    optional = sum(getattr(instance, name) is not None for name in (*REQUEST_FIELDS, *WAIT_FIELDS))
    node_bytes = (95 + 38 * optional) * instance.n + 26 * features
    most_bytes = node_bytes + 105 * len(instance.weights) + 36 * incidences
    if most_bytes > limits.MAX_JSON_BYTES:
        raise HyperMatchError(
            f"as HIF this instance may pass the limit of {limits.MAX_JSON_BYTES:,} bytes"
        )
    write_json(path, to_hif(instance))


def convert(
    source: PathLike,
    target: PathLike,
    *,
    to: str | None = None,
    d: int | None = None,
    k: int | None = None,
) -> tuple[Instance, str]:
    """Convert between an instance file and HIF. Returns the instance and the format written.

    The source's format is told from its content. The target gets the other one, unless `to` is
    "hif" or "instance", or its name ends in `.hif` or `.hif.json`.
    """
    if to is not None:
        one_of("`to`", to, ("hif", "instance"))
    with expecting(source, "hif", "instance"):
        content = read_json(source)
    check_writable(target, source)
    is_instance = isinstance(content, dict) and "format" in content
    with naming(source):
        if is_instance:
            sizes = {name: size for name, size in (("d", d), ("k", k)) if size is not None}
            instance = Instance.from_dict(content | sizes)
        elif isinstance(content, dict) and "incidences" in content:
            instance = from_hif(content, d, k)
        else:
            raise HyperMatchError(
                'neither an instance file, which has "format", nor HIF, which has "incidences"'
            )
    named_hif = os.fspath(target).lower().endswith(_HIF_ENDINGS)
    to = to or ("hif" if is_instance or named_hif else "instance")
    if to == "hif":
        write_hif(instance, target)
    else:
        instance.save(target)
    return instance, to
