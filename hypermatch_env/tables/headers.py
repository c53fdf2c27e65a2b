"""What the words of a column's name mean, and which row of a table holds the names."""

import functools
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence

AREAS = ("zone", "area", "tract", "taz", "region", "district", "cell", "zip", "ward")
SITES = ("location", "loc", "station", "kiosk", "dock", "hub", "terminal")

UNIT_WORDS = {"s", "ms", "min", "h"}
TIME_WORDS = {"time", "date"} | UNIT_WORDS

# Each meaning maps to the words that have it. To read a new publisher's header, add its word here.
_WORDS = {
    "request": "request requested req rq booking booked order ordered call hail hailed "
    "placement placed orderd",
    "pickup": "pickup pick picked pu p start started starting begin began origin orig ori org o "
    "from source src departure depart departed dep checkout board boarding unlock rent "
    "restaurant merchant",
    "dropoff": "dropoff drop dropped do d end ended ending destination dest des dst to target "
    "arrival arrive arrived arr return returned finish finished completed checkin alight "
    "alighting delivery lock customer",
    "stop": "stop stopped",  # means the drop-off in "stop_time", but a place in "from_stop_id"
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
    "x": "x",
    "y": "y",
    "time": "time datetime timestamp stamp ts t dt at on epoch unix created "
    "hora heure uhrzeit tijd",
    "date": "date day fecha datum",
    "s": "s sec secs second seconds",
    "ms": "ms millis milliseconds",
    "min": "min mins minutes",
    "h": "hours",
    "zone": " ".join([*AREAS, *SITES, "node", "place"]),
    "id": "id number num no nbr code key",
    "name": "name",
    "duration": "duration wait waiting delay elapsed travel eta lead",
    "vehicle": "driver vehicle dispatch",
    "trip": "trip ride rental journey",
    "filler": "up off of the local utc gmt centroid center centre point gps geo wgs deg tpep lpep",
}
_REQUESTS = "order|request|ticket|job|trip|ride|booking|parcel|player|patient|pair"
_MAYBE_REQUESTS = "call|case|incident|delivery|shipment|package|task|invoice|transaction|party"
_CAME = (
    "arrival arrived placed placement ordered orderd requested booked received joined submitted "
    "opened"
)
_WITHDREW = "cancelled canceled cancel cancellation withdrew withdrawn quit abandoned"
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_LONGEST_FIRST = sorted(_MEANINGS, key=len, reverse=True)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_DURATIONS = {  # maps each unit of a duration to its words
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "days": "days?",
    "weeks": "weeks?",
    "ms": "ms|msecs?|milli[a-z]*",
    "us": "us|micro[a-z]*",
    "ns": "ns",
}
_AFTER = f"(?:after|in|within)(?:{'|'.join(_DURATIONS.values())})?"
_NUMBER = "(?:id|number|num|no|nr|nbr|code|key|ref|reference)"
_NAMES = {  # maps the roles that one phrase names to that phrase, with its words run together
    "id": f"(?:{_REQUESTS})?id",
    "maybe id": f"id|(?:{_REQUESTS}|{_MAYBE_REQUESTS}){_NUMBER}",
    "order": f"order|invoice|basket|.*(?:order|invoice|basket|cart|receipt|transaction){_NUMBER}",
    "due_after": f"(?:due|deadline){_AFTER}",
    "left_after": f"(?:left|{_WITHDREW.replace(' ', '|')}){_AFTER}",
}
_VALUE = re.compile(r"[-+\u2212]?\.?\d[\d.,:/ TZ+-]*|[\w,./ -]*\d:\d\d[\w:. +-]*")
_LONGEST_NAME = 100  # a longer cell is a sentence


def words(name: str) -> list[str]:
    """Split a name at punctuation, at changes of case and between known words run together."""
    plain = unicodedata.normalize("NFKD", name[:_LONGEST_NAME]).encode("ascii", "ignore").decode()
    plain = re.sub(r"(?i)check[ _-]?(out|in)(?![a-z])", r"check\1", plain)
    tokens = [token.lower() for token in _WORD.findall(plain)]
    return [word for token in tokens for word in _unglue(token) or (token,)]


def meanings(name: str) -> set[str]:
    """What a name's words mean. Unknown words count as "other"."""
    parts = words(name)
    found = {_MEANINGS.get(word, "other") for word in parts}
    if "stop" in found:
        found.add("zone" if found & {"pickup", "dropoff", "id", "name"} else "dropoff")
    if found & {"lat", "lon", "x", "y"} and not found & {"pickup", "dropoff"}:
        if "request" in found or parts[-1] == "1":
            found.add("pickup")
        elif parts[-1] == "2":
            found.add("dropoff")
    return found


def side(name: str) -> str | None:
    """The end of the trip that a column describes, "pickup" or "dropoff", if it names just one."""
    found = meanings(name)
    sides = found & {"pickup", "dropoff"}
    return sides.pop() if len(sides) == 1 and not found & {"vehicle", "duration"} else None


def event_of(name: str) -> str | None:
    """The moment that a name speaks of: the "request", the "pickup", a "plain" time, or None."""
    found = meanings(name)
    if found & {"dropoff", "duration", "vehicle", "id"}:
        return None
    if "request" in found and "picked" not in words(name):
        return "request"
    if side(name):
        return "pickup"
    return "plain" if found & TIME_WORDS and "other" not in found else None


def names_role(name: str, role: str) -> bool:
    """Whether a name says, and says no more, that its column has a role or is one of `_NAMES`."""
    parts = words(name)
    if role in _NAMES:
        return bool(re.fullmatch(_NAMES[role], "".join(parts)))
    own = [x for x in parts if not meanings(x) <= TIME_WORDS | {"filler"} and x != "by"]
    is_timed = bool(meanings(name) & {"time", "date"})
    if role == "due":
        return own in (["due"], ["deadline"])
    if role == "left":  # "time left" is a duration, and a bare "cancelled" is a flag
        said = own == ["left"] or (is_timed and len(own) == 1 and own[0] in _WITHDREW.split())
        return said and parts[0] == own[0]
    rest = " ".join(word for word in own if word not in _CAME.split())
    subjects = ("", "order", "request", "booking", "call", "join", "queue")
    return (is_timed or rest != " ".join(own)) and rest in subjects


def duration_unit(name: str, of_time: str | None) -> str:
    """The last unit in a column's name, else the time's minutes or hours, else seconds."""
    named = [x for word in words(name) for x in _DURATIONS if re.fullmatch(_DURATIONS[x], word)]
    return named[-1] if named else of_time if of_time in ("min", "h") else "s"


def prefer_exact(names: Sequence[str], role: str) -> Sequence[str]:
    """The names that are the role's own name, if any are, and otherwise all of them."""
    return [name for name in names if words(name) == [role]] or names


def likely_names(expected: Collection[str | None]) -> Callable[[str], bool]:
    """A test for a header's cells: the user named them, or they speak of a time, place or id."""
    telling = {"pickup", "dropoff", "lat", "lon", "x", "y", "time", "id"}
    return lambda cell: cell in expected or bool(meanings(cell) & telling) or is_polyline(cell)


def find_header(rows: list[list[str]], is_name: Callable[[str], bool]) -> tuple[int, bool, int]:
    """Where the table begins among some first rows, whether that row is a header, and how likely.

    A header has words above the columns of numbers and times. Its likeness counts its likely names.
    """
    values = [{i for i, cell in enumerate(row) if _VALUE.fullmatch(cell)} for row in rows]
    filled = [{i for i, cell in enumerate(row) if cell} for row in rows]
    counts = Counter(i for row in values for i in row)
    columns = {i for i in counts if 2 * counts[i] > max(counts.values())} or max(filled, key=len)
    beginnings = []
    for at, row in enumerate(rows):
        words, numbers = len(columns & filled[at] - values[at]), len(columns & values[at])
        is_header = words > numbers and len(set(row) - {""}) > (len(columns) > 1 or len(row) > 1)
        if 2 * (words if is_header else numbers) >= len(columns):
            beginnings.append((at, is_header, is_header * sum(map(is_name, set(row)))))
    best = max(beginnings, key=lambda x: x[2], default=(0, False, 0))
    width = statistics.mode(len(row) for row in rows[::-1])
    return best if best[2] > 1 else next((x for x in beginnings if len(rows[x[0]]) >= width), best)


def is_polyline(name: str) -> bool:
    """Whether a column holds each trip's whole path."""
    return "polyline" in name.lower()


@functools.lru_cache(maxsize=4096)
def _unglue(token: str, first: bool = True) -> tuple[str, ...]:
    """Cut "pulocationid" into known words, or return nothing. Only the first may be one letter."""
    if token in _MEANINGS and (first or len(token) > 1 or token in "xy"):
        return (token,)
    for word in _LONGEST_FIRST:
        if token.startswith(word) and token != word and (len(word) > 1 or first):
            rest = _unglue(token[len(word) :], first=False)
            after_letter = ("lat", "lon", "x", "y", "time", *["request"] * (word == "t"))
            if rest and (len(word) > 1 or _MEANINGS[rest[0]] in after_letter):
                return (word, *rest)
    return ()
