"""The forms that a table of trips comes in."""

import bz2
import gzip
import json
import lzma
import zipfile

import numpy as np
import polars as pl
import pytest

from hypermatch_env import HyperMatchError
from hypermatch_env.base import limits
from hypermatch_env.tables import unpacking
from hypermatch_env.trips import read_trips

HEADER = "note,pickup_time,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon"
ROWS = [
    f"café,2016-03-10 08:00:{i:02},40.7{i:02}11,-73.9{i:02}22,40.8{i:02}33,-73.8{i:02}44"
    for i in range(30)
]
CLEAN = "\n".join([HEADER, *ROWS, ""])
PLACES = [[float(cell) for cell in row.split(",")[2:]] for row in ROWS]
EIGHT = 1_457_596_800


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trips [1].csv"


def assert_clean(trips):
    assert (trips.rows, trips.kept, trips.dropped) == (30, 30, {})
    assert trips.times.tolist() == [EIGHT + i for i in range(30)]
    assert np.hstack([trips.pickups, trips.dropoffs]).tolist() == PLACES


FORMS = {
    "clean": CLEAN.encode(),
    **{x.__name__: x.compress(CLEAN.encode()) for x in (gzip, bz2, lzma)},
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "bars": CLEAN.replace(",", "|").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "typographic minus": CLEAN.replace(",-", ",\u2212").encode(),
    "wide digits": CLEAN.replace("40.7", "\uff14\uff10.7").encode(),
    "padding": CLEAN.replace("44\n", "44\0\n").encode() + bytes(50),
    "title": ("Trips, by start time and end time\nExported,2016-04-01\n\n" + CLEAN).encode(),
    "blank lines": CLEAN.replace("\n", "\n\n  \n,,,,,\n").encode(),
    "long rows": CLEAN.replace("44\n", "44,,x\n").encode(),
    "short rows": CLEAN.replace("dropoff_lon", "dropoff_lon,fare,tip").encode(),
    "no line end": CLEAN.rstrip().encode(),
    "short rows, no line end": CLEAN.replace("dropoff_lon", "dropoff_lon,tip").rstrip().encode(),
    "quoted": ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"'))[:-1].encode(),
    "quoted separator": CLEAN.replace("café", '"a, ""b"""').encode(),
    "quoted line break": CLEAN.replace("café", '"a,\n\nb"').encode(),
    "inch marks": CLEAN.replace("café", '12" box').encode(),
    "unclosed quote": CLEAN.replace("café", '"oops', 1).encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_every_form_reads_as_the_clean_file(form, path):
    path.write_bytes(FORMS[form])
    assert_clean(read_trips(path))


@pytest.mark.parametrize("form", ["utf-16", "windows", "quoted line break", "unclosed quote"])
def test_blocks_may_end_anywhere(form, path, monkeypatch):
    monkeypatch.setattr(unpacking, "BLOCK_CHARS", 333)
    path.write_bytes(FORMS[form])
    assert_clean(read_trips(path))


@pytest.mark.parametrize("tail", ["40.7,-73.9,40.8", '40.7,-73.9,40.8,"-7'])
def test_a_cut_last_line_is_dropped_and_counted(tail, path):
    path.write_bytes(f"{CLEAN}x,2016-03-10 09:00:00,{tail}".encode())
    with pytest.warns(UserWarning, match="looks cut"):
        trips = read_trips(path)
    assert (trips.rows, trips.kept, trips.dropped) == (31, 30, {"no_place": 1})


def test_a_line_cut_after_the_fields_needed_is_kept(path):
    path.write_bytes(CLEAN.replace("\n", ",12345,678\n")[:-8].encode())
    assert_clean(read_trips(path))


def test_parquet_and_frames_read_as_the_file(path):
    frame = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
    frame.write_parquet(path)
    odd = frame.rename({"note": "^start.*$"})
    for source in (path, odd, frame, frame.lazy(), frame.cast(pl.String)):
        assert_clean(read_trips(source))


def test_pandas_frames_read_as_the_file(path):
    pd = pytest.importorskip("pandas")
    path.write_bytes(CLEAN.encode())
    text = pd.read_csv(path)
    typed = text.assign(pickup_time=pd.to_datetime(text["pickup_time"]).dt.as_unit("s"))
    zoned = typed.assign(
        pickup_time=typed["pickup_time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    )
    indexed = typed.set_index("pickup_time")
    for frame in (text, typed, zoned, indexed, indexed.rename_axis(None), typed.convert_dtypes()):
        assert_clean(read_trips(frame))
    typed.loc[0, "pickup_time"] = typed.loc[1, "pickup_lat"] = None
    with pytest.warns(UserWarning, match="1 of 30 rows have no time"):
        assert read_trips(typed).dropped == {"no_time": 1, "no_place": 1}


def test_each_dropped_row_is_counted_under_one_reason(path):
    bad = {
        "no_time": ["soon,1,1,1,1.1", ",0,0,0,0", "2016-02-30 08:00:00,1,1,1,1.1"],
        "no_place": ["@,1,1,1", "@,nan,1,1,1.1", "@,1,inf,1,1.1", "@,1,1,#N/A,1.1"],
        "zero_point": ["@,0,0,0.1,0.1", "@,0,0,0,0"],
        "out_of_range": ["@,90.1,1,89.9,1", "@,1,179.9,1,180.1"],
        "same_place": ["@,1,1,1.0,1"],
        "over_100_km": ["@,0,1,0.9,1"],
    }
    rows = ["@,0,1,0.899,1", *(row for rows in bad.values() for row in rows)]
    extra = "".join(f"x,{row}\n" for row in rows).replace("@", "2016-03-10 08:00:00")
    path.write_bytes((CLEAN + extra).encode())
    with pytest.warns(UserWarning, match="3 of 44 rows have no time"):
        trips = read_trips(path)
    assert trips.dropped == {reason: len(rows) for reason, rows in bad.items()}
    assert (trips.rows, trips.kept, len(trips)) == (44, 31, 31)


def test_dropping_most_of_a_file_warns(path):
    path.write_bytes(CLEAN.replace("40.7", "4.7", 16).encode())
    with pytest.warns(UserWarning, match="keeping 14 of 30 rows: 16 over_100_km.*row 1: "):
        read_trips(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "has no rows"),
        (bytes(range(256)), "not text in UTF-8"),
        (b"PAR1 and no more", "cannot read"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot read"),
        *((x.compress(CLEAN.encode())[:12] + b"\xff" * 99, "cannot read") for x in (gzip, lzma)),
        (CLEAN.replace("40.7", "407").encode(), "no usable row.*30 out_of_range"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused(content, message, path):
    path.write_bytes(content)
    with pytest.raises(HyperMatchError, match=message):
        read_trips(path)


def test_other_sources_are_refused(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("other.csv", CLEAN)
        archive.writestr("trips.csv", CLEAN)
    refusals = {path: "not one table", path.parent: "folder", "absent.csv": "No such", 7: "a path"}
    for source, message in refusals.items():
        with pytest.raises(HyperMatchError, match=message):
            read_trips(source)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_TABLE_BYTES", 1000, "unpacked"),
        ("MAX_LINE_CHARS", 20, "line"),
        ("MAX_TRIPS", 9, "`limit`"),
    ],
)
def test_limits_hold(limit, value, message, path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(unpacking, "BLOCK_CHARS", 333)
    path.write_bytes(FORMS["gzip"])
    with pytest.raises(HyperMatchError, match=message):
        read_trips(path)


@pytest.mark.slow
def test_published_files_give_their_expected_totals(shared):
    folder = shared / "trips"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        zones = folder / "taxi_zone_centroids.csv" if expected["needs_zones"] else None
        trips = read_trips(folder / name, zones=zones)
        assert (trips.rows, trips.kept) == (expected["rows"], expected["kept"]), name
        assert trips.solo_km == pytest.approx(expected["solo_km"], abs=1e-4), name
