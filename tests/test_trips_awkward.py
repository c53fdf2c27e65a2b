"""Shapes that public files have, and whether each message's advice works. The rows are made up."""

import gzip
import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest
from conftest import DATA

from hypermatch_env import HyperMatchError, Instance, solve
from hypermatch_env.base import limits
from hypermatch_env.trips import read_trips, trip_instances

FOLDER = DATA / "awkward_trips"
HEAD = "pickup_lat,pickup_lon,dropoff_lat,dropoff_lon"
ROW = "52.37,4.89,52.35,4.92"


def table(columns, *rows, head=HEAD, row=ROW):
    return "".join(f"{line}\n" for line in [f"{columns},{head}", *(f"{x},{row}" for x in rows)])


PLAIN = table("time", 0, 5, 400)
STAMPS = "2024-05-06 08:00:00", "2024-05-06 08:00:05", "2024-05-06 09:00:00"
NESTED = {"pickup": {"lat": 52.37, "lon": 4.89}, "dropoff": {"lat": 52.35, "lon": 4.92}}
LINE = '"LINESTRING (4.89 52.37, 4.9 52.36, 4.92 52.35)"'
# Each holds three trips, of which only the first two are within 300 s.
FILES = {
    "header": table('"request\ntime"', 0, 5, 400).replace("pickup_lat", '"pickup\r\n\nlat"'),
    "stamps": table("time", *STAMPS).replace(",", "  "),
    "quoted": table("time", *(f'"{x}"' for x in STAMPS)).replace(",", " "),
    "nested": "".join(json.dumps(NESTED | {"time": x}) + "\n" for x in (0, 5, 400)),
    "wkt": table("time", 0, 5, 400, head="geometry", row=LINE),
    "matsim": table("departureTime", 0, 5, 400, head="fromX,fromY,toX,toY", row="0,0,3000,4000"),
    "meals": table("placement_time", 0, 1, 7, head="x,y,restaurant", row="3000,4000,r1"),
    "kitchens": "restaurant\tx\ty\nr1\t0\t0\n",
    "hhmm": table("time", "0759", "0801", "0807"),
    "foreign": table("Tag,time", *(f"2024-05-0{x},08:00:00" for x in (6, 6, 7))),
    "wraps": table("time", "23:58:00", "23:59:00", "00:01:00", "00:30:00"),
    "twice": table("start_time,pickup_time", "0,9", "5,900", "400,2000"),
    "unnamed": table("when", 0, 5, 400),
    "pairs": table("time", 0, 5, 400, head="origin,destination", row="52.37 4.89,52.35 4.92"),
    "nameless": table("time", 0, 5, 400, head="a,b,dropoff_lat,dropoff_lon"),
    "dates": table("time", "1/2/24 23:59", "1/2/24 23:59", "1/3/24 00:01"),
    "serials": table("time", 45418.3, 45418.301, 45418.4),
    "zoned": table("time", 0, 5, 400, head="origin,destination", row="7,8"),
    "mixed": table("time", "13/2/24 08:00", "2/13/24 08:00", "14/2/24 08:00"),
    "clockless": table("start_time,when", *(f"49:57.1,{x}" for x in STAMPS)),
    "autumn": table(
        "time", *(f"2024-11-03 01:{x}:00" for x in ("10:00-04", "50:00-04", "10:00-05"))
    ),
    "dated": table("time", *STAMPS),
    "zones": "id,code,a,b\n7,8,52.37,4.89\n8,7,52.35,4.92\n",
}


@pytest.fixture
def trips(hypermatch):
    shutil.copytree(FOLDER, ".", dirs_exist_ok=True)
    for name, text in FILES.items():
        Path(name).write_text(text)
    with zipfile.ZipFile("zipped", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("README.txt", "__MACOSX/._trips.csv", "data/trips.csv"):
            archive.writestr(name, PLAIN)

    def run(arguments):
        words = shlex.split(arguments if "--wait" in arguments else f"--wait=300 {arguments}")
        status, out, error = hypermatch("trips", "-o", "x.json", "--json", *words)
        assert status in (0, 2)
        return json.loads(out) if status == 0 else error.splitlines()[-1]

    return run


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("ids_as_time.csv", {"d": 4, "edges": 10}),
        ("order_number.csv", {"d": 4, "edges": 10}),
        ("osm_trips.csv --zones osm_nodes.csv", {"n": 3, "d": 3, "edges": 4}),
        ("foreign_date.csv", {"d": 1}),
        ("fecha_hora.csv --columns time=hora", {"d": 1}),
        ("hour_24.csv", {"n": 4, "d": 4}),
        ("polyline.csv", {"n": 3, "solo_km": pytest.approx(9.3, abs=0.05)}),
        *((name, {"n": 4}) for name in ("spaces.txt", "rq_time.csv", "treq.csv")),
        ("lines.jsonl", {"n": 3}),
        *(
            (x, {"rows": 3, "n": 3, "d": 2})
            for x in ("header", "stamps", "quoted", "nested", "wkt")
        ),
        ("zipped", {"rows": 3, "d": 2}),
        ("matsim --metres", {"d": 2, "solo_km": 15}),
    ],
)
def test_a_file_is_read_unasked(trips, arguments, expected):
    found = trips(arguments)
    assert {key: found[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("arguments", "answers", "expected"),
    [
        ("day_and_seconds.csv", ["--columns date=day", "--columns unit=s"], {"d": 1}),
        ("day_of_month.csv", ["--columns date='Pickup - Day of Month'"], {"n": 4, "d": 1}),
        ("fecha_hora.csv --columns time=fecha", [None], {"d": 1}),
        ("hhmmss.csv", ["--columns unit=hhmmss"], {"d": 4}),
        ("hhmm", ["--columns unit=hhmm"], {"d": 2}),
        ("metres.csv", ["--metres"], {"n": 3, "solo_km": pytest.approx(15)}),
        ("metre_trips.csv", ["--zones metre_nodes.csv", "--metres"], {"n": 3}),
        ("swapped.csv", [None], {"n": 3}),
        ("meals --zones kitchens --metres", ["--columns unit=min"], {"d": 2, "solo_km": 15}),
        ("foreign", ["--columns date=Tag"], {"d": 2}),
        ("wraps", ["--columns date=none"], {"n": 4}),
        ("twice", ["--columns time=start_time"], {"d": 2}),
        ("unnamed", ["--columns time=when"], {"d": 2}),
        (
            "pairs",
            ["--columns pickup_latlon=origin", "--columns dropoff_latlon=destination"],
            {"n": 3},
        ),
        ("nameless", ["--columns pickup_lat=a,pickup_lon=b"], {"n": 3}),
        ("nameless --columns pickup_lat=a", ["--columns pickup_lon=b"], {"n": 3}),
        ("dates", ["--date-order mdy"], {"d": 3}),
        ("mixed", ["--date-order dmy"], {"n": 2}),
        ("clockless", ["--columns time=when"], {"d": 2}),
        ("dated --from 08:30", ['--from "2024-05-06 09:00:00"'], {"n": 1}),
        ("autumn --from '2024-11-03 01:30'", ["--from '2024-11-03 01:30-04:00'"], {"n": 2}),
        ("serials", ["--columns unit=days"], {"d": 2}),
        (
            "zoned --zones zones",
            ["--columns zone_lat=a,zone_lon=b", "--columns pickup_zone=origin,zone_id=id"],
            {"n": 3},
        ),
    ],
)
@pytest.mark.slow
def test_following_the_advice_reads_the_file(trips, arguments, answers, expected):
    """An answer fills in what the message leaves open. None takes its quoted option as it is."""
    for answer in answers:
        message = trips(arguments)
        answer = answer or re.search(r"--columns \S+", message)[0]
        flag, *value = shlex.split(answer)
        assert flag in message
        assert all(word in message for word in re.findall(r"\w+=", "".join(value)))
        arguments = arguments.partition(" --from")[0] + f" {answer}"  # A new `--from` replaces it.
    found = trips(arguments)
    assert {key: found[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b'[{"time": 1}]', "one JSON document"),
        (b'{"type": "FeatureCollection", "features": []}', "one JSON document"),
        (b'<?xml version="1.0"?><population>', "XML"),
        (b"SQLite format 3\0", "SQLite"),
        (b"ARROW1\0\0", "Arrow"),
        (b"\x80\x04\x95", "pickle"),
        (gzip.compress(b"PAR1", mtime=0), "packed Parquet"),
        (b'{"time": 1}\n[]\n{"time": 2}\n', "line 2 of"),
        (b"timestamp,polyline\n1715000000,_p~iF~ps|U\n", "encoded polylines"),
    ],
)
def test_a_format_that_is_not_read_is_named(trips, content, named):
    Path("other").write_bytes(content)
    assert named in trips("other")


def test_whole_numbers_may_be_written_as_floats():
    instance = Instance.load(FOLDER / "float_n.json")
    assert solve(instance).value == 2.25
    assert instance.replace(edges=[[0.0, 1.0], [0, 2], [1, 3]], patience=[3.0] * 4) == instance


@pytest.mark.parametrize(
    ("limit", "most", "answer"),
    [
        ("MAX_TRIPS", 2, "--limit 2"),
        ("MAX_N", 2, "--split 2"),
        ("MAX_D", 3, "--wait 5"),
        ("MAX_EDGES", 7, "-k 2"),
        ("MAX_SPLIT_EDGES", 7, "--limit 3"),
    ],
)
def test_the_option_that_a_limit_names_gets_under_it(trips, limit, most, answer, monkeypatch):
    monkeypatch.setattr(limits, limit, most)
    assert answer.split()[0] in trips("treq.csv")
    assert trips(f"treq.csv {answer}")["n"] >= 2


@pytest.mark.parametrize("title", ["Taxi trips", "Taxi trips, 2024", "Exported,2024-05-06"])
def test_a_title_may_stand_above_a_table_of_polylines(title, tmp_path):
    (tmp_path / "x.csv").write_text(f"{title}\n{(FOLDER / 'polyline.csv').read_text()}")
    assert read_trips(tmp_path / "x.csv").solo_km == read_trips(FOLDER / "polyline.csv").solo_km


def seconds(folder, times, **options):
    (folder / "x.csv").write_text(table("time", *(f'"{x}"' for x in times.split("|"))))
    [instance] = trip_instances(read_trips(folder / "x.csv", **options), wait=300)
    return instance.patience.tolist()


APART, TOGETHER = [1, 1, 1], [3, 2, 1]


@pytest.mark.parametrize(
    ("times", "patience"),
    [
        ("5|1,200|2,345", APART),
        ("5.5|1,234|2,345", APART),
        ("5,5|1.234|2.345", APART),
        ("1,234|2,345|1,000,000", APART),
        ("1.234|2.345|1.000.000", APART),
        ("5|1 234|2 345", APART),
        ("5|1,234.5|2,345.5", APART),
        ("0,5|1,234|2,345", TOGETHER),
        ("0,125|1,234|2,345", TOGETHER),
        ("1|1.234|2.345", TOGETHER),
    ],
)
def test_the_whole_column_tells_thousands_from_decimals(times, patience, tmp_path):
    assert seconds(tmp_path, times) == patience


@pytest.mark.parametrize(
    ("times", "by_point", "by_comma"),
    [("1,234|2,345|3,456", APART, TOGETHER), ("1|1.200|2.345", TOGETHER, APART)],
)
def test_a_column_that_cannot_tell_is_asked_about(times, by_point, by_comma, tmp_path):
    with pytest.raises(HyperMatchError, match=r'give `decimal="point"` \(for .*\) or .*comma'):
        seconds(tmp_path, times)
    assert seconds(tmp_path, times, decimal="point") == by_point
    assert seconds(tmp_path, times, decimal="comma") == by_comma
