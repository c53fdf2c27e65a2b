"""Where OpenStreetMap's tags let a private car drive. Conditions and turn rules are not read."""

from collections.abc import Iterable, Mapping

Tags = Mapping[str, str]

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
_DRIVABLE = {*_MAIN, *(f"{kind}_link" for kind in _MAIN)}
_DRIVABLE |= {"unclassified", "residential", "living_street", "road"}

_MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is set decides
_WAY_KEYS = {
    way: [key for mode in _MODES for key in (f"{mode}:{side}", mode)]
    for way, side in ((1, "forward"), (-1, "backward"))
}
NODE_KEYS = ("barrier", *_MODES)
"""A node with none of these tags stops no car."""

_OPEN = {"yes", "designated", "permissive", "destination", "discouraged", "official", "public"}
_SILENT = {"", "unknown"}  # a value that is neither open nor one of these shuts cars out
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), (1,)),
    **dict.fromkeys(("-1", "reverse"), (-1,)),
    **dict.fromkeys(("no", "false", "0", "alternating"), (1, -1)),
    "reversible": (),  # at any given hour it may be closed to either direction
}
_PASSABLE = {"no", "entrance", "toll_booth", "border_control", "cattle_grid", "height_restrictor"}
_PASSABLE |= {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate"}
_PASSABLE |= {"sally_port", "arch", "kerb"}


def directions(tags: Tags) -> list[int]:
    """The directions in which a car may drive a way: 1 is along its nodes, and -1 against them."""
    is_impassable = tags.get("impassable") == "yes" or tags.get("smoothness") == "impassable"
    if tags.get("highway") not in _DRIVABLE or tags.get("area") == "yes" or is_impassable:
        return []
    is_implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    stated = (tags.get(key) for key in (*(f"oneway:{mode}" for mode in _MODES[:-1]), "oneway"))
    ways = next((_ONE_WAY[x] for x in stated if x in _ONE_WAY), (1,) if is_implied else (1, -1))
    return [way for way in ways if _is_open(tags, _WAY_KEYS[way], default=True)]


def blocks(tags: Tags) -> bool:
    """Whether a node stops a car. A barrier does, unless its kind or its access says otherwise."""
    kinds = _values(tags.get("barrier", "no"))
    is_shut = tags.get("locked") == "yes" or (kinds == {"kerb"} and tags.get("kerb") == "raised")
    return not _is_open(tags, _MODES, default=kinds <= _PASSABLE and not is_shut)


def _is_open(tags: Tags, keys: Iterable[str], default: bool) -> bool:
    stated = (_values(tags[key]) - _SILENT for key in keys if key in tags)
    return next((bool(values & _OPEN) for values in stated if values), default)


def _values(text: str) -> set[str]:
    return {value.strip().lower() for value in text.split(";")}
