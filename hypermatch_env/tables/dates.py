"""Calendar dates, whose day and month may stand in either order."""

import datetime
import functools
import re
from collections.abc import Collection

from hypermatch_env.errors import HyperMatchError

ORDERS = ("mdy", "dmy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_MONTH = f"(?:{'|'.join(name[:3] for name in _MONTHS.split())})[a-z]*"
PATTERN = (
    rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|\d\d?[-. ]+{_MONTH}|{_MONTH}[-. ]+\d\d?"  # with no year
    r"|\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}"
    rf"|\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}|{_MONTH}[-/. ]+\d\d?[-/, ]+\d{{2,4}}"
    r"|(?:19|20)\d{6}"
)
_EPOCH = datetime.date(1970, 1, 1)
_NO_YEAR = "1972"  # is a leap year, and so early that its times count as the table's own


@functools.lru_cache(maxsize=1 << 16)
def day_number(text: str, order: str) -> int | None:
    """The days from 1970 to a date that matches `PATTERN`, or None if there is no such day.

    `order` applies only where the text does not show its own.
    """
    parts = _parts(text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts) == 2:
        parts, order = [*parts, _NO_YEAR], order.replace("y", "") + "y"
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    elif order == "ymd" and any(len(part) != 2 for part in parts):
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (datetime.date(century + int(year), _month(month), int(day)) - _EPOCH).days
    except ValueError:
        return None


def possible_orders(texts: Collection[str]) -> list[str]:
    """The orders under which all the valid dates exist. Of orders that agree, the first is kept."""
    dates = [text for text in sorted(texts) if any(_days(text, ORDERS))]
    readings: dict[tuple[int | None, ...], str] = {}
    for order in ORDERS:
        readings.setdefault(tuple(day_number(text, order) for text in dates), order)
    orders = [order for days, order in readings.items() if None not in days]
    if not orders:
        first, second = (next(t for t in dates if day_number(t, o) is None) for o in ORDERS[:2])
        raise HyperMatchError(
            f"the dates {first!r} and {second!r} fit no one order of day and month: "
            'give `date_order="mdy"` or `date_order="dmy"`, which drops the dates that do not fit'
        )
    return orders


def check_years(texts: Collection[str], order: str) -> None:
    """Refuse dates with no year if New Year or a leap day may lie between them."""
    days = {day: text for text in texts if (day := day_number(text, order)) is not None}
    if any(len(_parts(text)) == 2 for text in days.values()):
        first, leap, last = min(days), day_number("2/29", "mdy") or 0, max(days)
        if last - first > 183 or (first < leap < last and leap not in days):
            raise HyperMatchError(
                f"the days between {days[first]!r} and {days[last]!r} depend on their years: "
                "write each date with its year"
            )


def ambiguity(texts: Collection[str], orders: Collection[str]) -> str:
    """A message that asks for the order, and shows a date that `orders` read differently."""
    text = next(text for text in sorted(texts) if len(set(_days(text, orders))) > 1)
    days = _days(text, orders)
    choices = " or ".join(
        f'`date_order="{order}"` (for {day})' for order, day in zip(orders, days, strict=True)
    )
    return f"the date {text!r} is ambiguous, and it matters here: give {choices}"


def _parts(text: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", text.lower())


def _days(text: str, orders: Collection[str]) -> list[datetime.date | None]:
    numbers = (day_number(text, order) for order in orders)
    return [None if days is None else _EPOCH + datetime.timedelta(days) for days in numbers]


def _month(text: str) -> int:
    names = enumerate(_MONTHS.split(), start=1)
    return next((number for number, name in names if name.startswith(text)), None) or int(text)
