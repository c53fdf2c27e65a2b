"""One table gives the same requests through `read_trips`, `Market.rides` and a user's function."""

import contextlib
import json

import polars as pl
import pytest

from hypermatch_env import Dispatcher, HyperMatchError, Market
from hypermatch_env.base import limits
from hypermatch_env.trips import read_trips, trip_instances

pytestmark = pytest.mark.filterwarnings("error")

PLACES = {"pickup_lat": 52.37, "pickup_lon": 4.89, "dropoff_lat": 52.35, "dropoff_lon": 4.92}
EARLY = ["2024-05-06 08:00:00", "2024-05-06 08:00:05", "2024-05-06 09:00:00"]
LATE = ["2024-05-06 08:00:02", "2024-05-06 08:21:05", "2024-05-06 09:20:00"]
LAST_YEAR = [time.replace("2024", "2023") for time in EARLY]
SECONDS = [0, 5, 400]


def rows_of(**columns):
    cells = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) | PLACES for row in cells]


def by_trips(table, wait=300, split=None, **options):
    return trip_instances(read_trips(table, **options), wait=wait, split=split)


def by_market(market):
    def build(table, wait=300, split=None, **options):
        if split:
            return market.instances(table, wait=wait, split=split, **options)
        return [market.instance(table, wait=wait, **options)]

    return build


FACES = {
    "trips": by_trips,
    "rides": by_market(Market.rides()),
    "function": by_market(Market(lambda rows: 1)),
}


@pytest.fixture(params=FACES)
def build(request):
    return FACES[request.param]


def warns(message):
    return pytest.warns(UserWarning, match=message) if message else contextlib.nullcontext()


def test_a_file_gives_one_instance_through_every_face(tmp_path):
    rows = rows_of(trip_id="cab", placed_at=EARLY[::-1], due=[None, *LATE[1::-1]])
    pl.DataFrame(rows).write_csv(tmp_path / "t.csv")
    [trips], [rides], [function] = (face(tmp_path / "t.csv") for face in FACES.values())
    assert trips.to_dict() == rides.to_dict()
    for x in (trips, function):
        assert (x.ids, x.patience.tolist()) == (("b", "a", "c"), [1, 1, 1])
        assert (x.due - x.times).tolist() == [2, 1260, 300]
        assert (x.meta["file"], x.meta["first_request"]) == ("t.csv", EARLY[0])


@pytest.mark.parametrize("name", ["arrival_time", "received", "joined_at", "booking_time", "treq"])
@pytest.mark.parametrize("times", [EARLY, SECONDS], ids=["stamps", "seconds"])
def test_the_time_is_found_by_the_names_of_rides_and_of_orders(build, name, times):
    assert build(rows_of(**{name: times}))[0].patience.tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("columns", "chosen", "warning"),
    [
        ({"arrival_time": LATE, "departure_time": EARLY}, "departure_time", ""),
        ({"created_at": LATE, "started_at": EARLY}, "started_at", ""),
        ({"order_shipped_at": LATE, "order_time": EARLY}, "order_time", ""),
        ({"timestamp": LATE, "time": EARLY}, "time", ""),
        ({"arrival_time": EARLY, "start_time": LATE}, "arrival_time", "comes before"),
        ({"created_at": EARLY, "pickup_time": LATE}, "created_at", "comes before"),
        ({"InvoiceDate": EARLY}, "InvoiceDate", ""),
        ({"scanned": EARLY, "delivery_time": LATE}, "scanned", ""),
        ({"dt": [20240506] * 3, "request_time": EARLY}, "request_time", ""),
        ({"order_picked_time": LATE, "order_time": EARLY}, "order_time", ""),
    ],
)
def test_among_several_times_the_request_comes_first(build, columns, chosen, warning):
    with warns(warning):
        assert build(rows_of(**columns))[0].meta["columns"]["time"] == chosen
    assert build(rows_of(**columns), columns={"time": chosen})


@pytest.mark.parametrize(
    "columns",
    [
        {"created_at": EARLY, "placed_at": LATE},
        {"created_at": LAST_YEAR, "pickup_time": EARLY},
        {"created_at": EARLY, "member_start_time": LAST_YEAR},
        {"time": SECONDS, "pickup_time": EARLY},
        {"time": [600, 500, 700], "created_at": EARLY},
        {"time": [600, 500, 700], "timestamp": EARLY},
        {"time": ["00:10:00", "00:08:20", "00:11:40"], "pickup_time": EARLY},
        {"created_at": [EARLY[0], None, None], "pickup_time": LATE},
        {"arrival_time": SECONDS, "call_seconds": [0, 1, 2]},
        {"accept_time": EARLY, "pickup_time": LATE},
        {"InvoiceDate": EARLY, "ShipDate": LATE},
        {"dt": [45418] * 3, "dispatch_time": EARLY},
        {"order_date": ["2024-05-06"] * 3, "shipped_at": LATE},
    ],
)
def test_times_that_cannot_be_told_apart_are_asked_about(build, columns):
    with pytest.raises(HyperMatchError, match="the time column is ambiguous"):
        build(rows_of(**columns))


def test_a_column_with_another_role_is_not_the_time(build):
    [instance] = build(rows_of(time=SECONDS, pickup_time=[9, 9, 409]), columns="due=pickup_time")
    assert instance.due.tolist() == [9, 9, 409]


@pytest.mark.parametrize(
    ("columns", "ids", "warning"),
    [
        ({"trip_id": "abc"}, "abc", ""),
        ({"job_id": "aab", "trip_id": "xyz"}, "xyz", ""),
        ({"Call Id": "abc"}, "abc", ""),
        ({"call_id": "aab"}, "123", ""),
        ({"InvoiceNo": "abc"}, "abc", ""),
        ({"vendor_id": "aab"}, "123", ""),
        ({"trip_id": [None] * 3}, "123", ""),
        ({"id": "aaa"}, "123", "rows are numbered"),
    ],
)
def test_ids_are_kept_or_the_rows_are_numbered(build, columns, ids, warning):
    with warns(warning):
        assert build(rows_of(time=SECONDS, **columns))[0].ids == tuple(ids)


@pytest.mark.parametrize(
    ("name", "ids", "given"),
    [("trip_id", "aaaaa", None), ("id", "abcda", None), ("id", "aaaaa", "id=id")],
)
def test_repeated_ids_are_refused_with_advice_that_works(build, name, ids, given):
    rows = rows_of(time=range(5), **{name: ids})
    with pytest.raises(HyperMatchError, match=r"'a' is repeated.*id=none"):
        build(rows, columns=given)
    assert build(rows, columns="id=none")[0].ids == tuple("12345")


def test_a_due_column_that_holds_money_can_be_turned_off(build):
    rows = rows_of(time=EARLY, due=[12.5, 3, 7])
    with pytest.raises(HyperMatchError, match="due=none"):
        build(rows)
    assert build(rows, columns="due=none")[0].d == 2


def test_patience_in_arrivals_never_ignores_due_times():
    rows = rows_of(time=EARLY, due=LATE)
    with pytest.raises(HyperMatchError, match=r"ignore the times in 'due'.*due=none"):
        trip_instances(read_trips(rows), d=3)
    assert trip_instances(read_trips(rows, columns="due=none"), d=3)[0].d == 3


def test_a_row_without_a_time_is_dropped_with_a_warning(build):
    with pytest.warns(UserWarning, match="1 of 3 rows have no time.*row 2: 'soon'"):
        assert build(rows_of(time=[0, "soon", 4]))[0].ids == ("1", "3")


def test_the_date_order_is_asked_for_only_if_it_changes_the_patience(build):
    assert build(rows_of(time=["3/1/16 23:59", "3/10/16 0:00"]))[0].d == 1
    with pytest.raises(HyperMatchError, match="date_order"):
        build(rows_of(time=["3/1/16 23:59", "3/2/16 0:00"]))


def test_start_limit_and_split_select_alike(build):
    parts = build(rows_of(time=[7, 0, 5, 3, 9, 1, 8]), start=2, limit=4, split=3, wait=2)
    assert [x.ids for x in parts] == [("4", "3", "1"), ("7",)]
    assert [x.patience.tolist() for x in parts] == [[2, 2, 1], [1]]


@pytest.mark.parametrize("form", ["csv", "jsonl", "frame", "list"])
def test_a_function_gets_the_selected_rows_of_a_table_too_large_to_hold(
    form, tmp_path, monkeypatch
):
    monkeypatch.setattr("hypermatch_env.tables.table._BATCH_ROWS", 8)
    monkeypatch.setattr("hypermatch_env.tables.unpacking.BLOCK_CHARS", 50)
    monkeypatch.setattr(limits, "MAX_CELLS", 20)
    rows, seen = [{"time": 17 * i % 40, "row": i} for i in range(40)], []
    pl.DataFrame(rows).write_csv(tmp_path / "csv")
    (tmp_path / "jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    table = {"frame": pl.DataFrame(rows), "list": rows}.get(form, tmp_path / form)
    market = Market(lambda x: seen.extend(x) or 1, k=1)
    with pytest.raises(HyperMatchError, match=r"limit of 10 rows.*`limit`"):
        market.instance(table, wait=1)
    market.instance(table, wait=1, start=30, limit=5)
    assert seen == sorted(rows, key=lambda row: row["time"])[30:35]


def test_the_decimal_mark_comes_from_the_whole_column_whatever_is_selected(tmp_path):
    (path := tmp_path / "t.csv").write_text("time;kg\n0;1,234\n1;0,5\n")
    market = Market(lambda x: x[0]["kg"], k=1)
    assert market.instance(path, wait=1, limit=1).solo_costs.tolist() == [1.234]


@pytest.mark.parametrize(
    ("change", "reason", "said"),
    [
        ({"pickup_lat": 0, "pickup_lon": 0}, "zero_point", r"at \(0, 0\)"),
        ({"dropoff_lon": 181}, "out_of_range", "out of range"),
        ({"dropoff_lat": 52.37, "dropoff_lon": 4.89}, "same_place", "ends where it starts"),
        ({"pickup_lat": 5}, "over_100_km", "over 100 km"),
    ],
)
def test_a_ride_that_a_file_drops_is_refused_live(change, reason, said):
    rows = rows_of(time=SECONDS)
    rows[0] |= change
    assert read_trips(rows).dropped == {reason: 1}
    with pytest.raises(HyperMatchError, match=said):
        Dispatcher(Market.rides(), "greedy", wait=9).submit("a", rows[0], 0)
