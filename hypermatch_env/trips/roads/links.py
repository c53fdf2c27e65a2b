"""Which rows of a table of links a car may drive, and in which directions."""

import re
from collections.abc import Mapping

import polars as pl

from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import as_ids, as_text

_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "ft"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "b"), False),
}
_AGAINST = ("-1", "-1.0", "reverse", "tf")
_CAR = re.compile(
    "all|any|auto(mobile)?s?|cars?|sov|drive|taxi|passenger|(motor_?)?(vehicle|car)s?|c"
)
_OTHERS = re.compile(
    r"none|walk|ped(estrians?)?|foot|bikes?|bicycles?|bus|transit|rail(way)?|lrt|tram|ferry|aeroway"
    r"|trucks?|hgv|freight|hov.*|parking|shoulder|emergency|[wb]"
)
_NOT_FOR_CARS = (
    "(?i)side_?walk|cross_?walk|bike_?way|cycle_?way|foot_?way|^path$|pedestrian|steps|rail"
)
_LISTED_TWICE = 0.1  # if this share of links also appear reversed, each row is one direction


def for_cars(label: str, links: pl.DataFrame, groups: Mapping[str, str]) -> pl.Series:
    """Which links are open to cars, by GMNS's `allowed_uses` or else by the type of facility."""
    uses, facility = text_of(links, "uses"), text_of(links, "facility")
    members = {name.lower(): _uses(text) for name, text in groups.items()}
    verdicts = {text: _allows_cars(label, text, members) for text in uses.drop_nulls().unique()}
    by_use = uses.replace_strict(verdicts, default=None, return_dtype=pl.Boolean)
    return by_use.fill_null(~facility.str.contains(_NOT_FOR_CARS).fill_null(False))


def was_undirected(links: pl.DataFrame) -> bool:
    """Whether links come from OSMnx's `to_undirected`, which lists their ends in either order.

    It keeps the true order in the columns `from` and `to`.
    """
    if not text_of(links, "from").count():
        return False
    is_along, is_turned = _stated_directions(links)
    return (is_turned & ~is_along).any() and (is_along | is_turned).sum() > len(links) / 2


def both_ways(label: str, links: pl.DataFrame, is_undirected: bool) -> pl.DataFrame:
    """Give each direction of a link its own row, by the column `directed` or `oneway` if any.

    If `is_undirected`, the order of `tail` and `head` says nothing, and `from` and `to` give it.
    """
    name = "directed" if "directed" in links.columns else "oneway"
    if not (is_undirected or name in links.columns) or links.is_empty():
        return links
    text = text_of(links, name).str.to_lowercase()
    if (text == "b").any():  # Geofabrik writes B for both ways, F for forward and T for against
        text = text.replace({"f": "yes", "t": "-1"})
    is_against = text.is_in(_AGAINST).fill_null(False)
    is_directed = flags(label, name, text.set(is_against, "yes"))
    if is_undirected:
        is_directed = is_directed.fill_null(False)
        is_along, is_turned = _stated_directions(links)
        if len(lost := links.filter(is_directed & ~is_along & ~is_turned)):
            raise HyperMatchError(
                f"{label} is undirected, and its one-way edge between {brief(lost['tail'][0])} and "
                f"{brief(lost['head'][0])} has no from and to that name those nodes: add them, "
                "give the directed network, or remove oneway"
            )
        is_against = is_directed & (is_against ^ is_turned)
    turned = links.rename({"tail": "head", "head": "tail"}).select(links.columns)
    twins = links.join(turned, on=["tail", "head"], how="semi")
    if is_directed.has_nulls() and len(twins) < _LISTED_TWICE * len(links):
        raise HyperMatchError(
            f"{label}: {name} is blank for {is_directed.null_count():,} links, and few are listed "
            "in both directions: fill it in with true or false"
        )
    return pl.concat(
        [links.filter(~is_against), turned.filter(is_against | ~is_directed.fill_null(True))]
    )


def flags(label: str, name: str, values: pl.Series) -> pl.Series:
    """A column of truth values, null where it is blank. OSMnx's lists are true if any part is."""
    text = as_ids(values).str.replace(r"^\[.*true.*\]$", "true")
    text = text.replace(["null", "none", "nan", "na"], None)
    truth = text.replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
    if len(unread := text.filter(truth.is_null()).drop_nulls()):
        raise HyperMatchError(f"{label}: {name} holds {brief(unread[0])}: write true or false")
    return truth


def text_of(table: pl.DataFrame, name: str) -> pl.Series:
    """An optional column as text, which is null if the table lacks it."""
    blank = pl.repeat(None, len(table), dtype=pl.String, eager=True)
    return as_text(table.get_column(name, default=blank))


def _stated_directions(links: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Which links have `from` and `to` equal to their tail and head, and which to the reverse."""
    tail, head, start, end = (as_ids(text_of(links, x)) for x in ("tail", "head", "from", "to"))
    is_along, is_turned = (start == tail) & (end == head), (start == head) & (end == tail)
    return is_along.fill_null(False), is_turned.fill_null(False)


def _allows_cars(label: str, text: str, groups: Mapping[str, list[str]]) -> bool:
    uses = _uses(text)
    for use in uses:
        uses += [member for member in groups.get(use, ()) if member not in uses]
    if any(map(_CAR.fullmatch, uses)):
        return True
    for use in uses:
        if use not in groups and not _OTHERS.fullmatch(use):
            raise HyperMatchError(
                f"{label}: is the use {brief(use)} open to cars? Say so in use_group.csv, with the "
                f"columns use_group and uses, as {use},auto or {use},none"
            )
    return False


def _uses(text: str) -> list[str]:
    return re.findall(r"[\w+]+", text.lower())
