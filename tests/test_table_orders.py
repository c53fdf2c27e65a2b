"""The lines of an order, and the times of orders, in shapes that public files have."""

import datetime
import json
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from conftest import DATA

from hypermatch_env import HyperMatchError, Instance, Market
from hypermatch_env.trips import read_trips

pytestmark = pytest.mark.filterwarnings("error")

FOLDER = DATA / "awkward_tables"
NEW_YORK = "America/New_York"


@pytest.fixture
def read(tmp_path):
    """Read one of the samples, or a table whose lines are separated by bars."""

    def read(table, wait=120, **options):
        read.rows, path = [], FOLDER / table
        if "|" in table:
            (path := tmp_path / "t.csv").write_text(table.replace("|", "\n") + "\n")
        return Market(lambda x: read.rows.extend(x) or 1, k=1).instance(path, wait=wait, **options)

    return read


def since_first(instance):
    return (instance.times - instance.times[0]).tolist()


@pytest.mark.parametrize(
    "name", ["order_id", "Order #", "InvoiceNo", "BASKET_ID", "amazon-order-id"]
)
def test_order_lines_are_asked_about(read, name):
    table = f"id,{name},time|a,7,0|b,7,0|c,8,5"
    with pytest.raises(HyperMatchError, match=f'lines_of="{name}"`.*lines_of="none"'):
        read(table)
    assert read(table, lines_of=name).ids == ("7", "8")
    assert read(table, lines_of="none").ids == ("a", "b", "c")


@pytest.mark.parametrize("orders", [("#1", "#1", "#2"), ("A1", "A1", "A2", "A2", "A3", "A3")])
def test_order_lines_are_known_by_their_values_too(read, orders):
    table = "Name,time,aisle|" + "|".join(f"{x},{x[1]},{i % 2}" for i, x in enumerate(orders))
    with pytest.raises(HyperMatchError, match='lines_of="Name"'):
        read(table)
    assert read(table, lines_of=1).ids == tuple(sorted(set(orders)))


def test_an_order_has_its_lines(read):
    assert read("order_lines.csv", lines_of="OrderNumber").ids == ("7001", "7002", "7003")
    assert [[line["SKU"] for line in x["lines"]] for x in read.rows] == [
        [500, 501],
        [502, 503],
        [504, 505],
    ]
    assert read.rows[0] == read.rows[0]["lines"][0] | {"lines": read.rows[0]["lines"]}
    assert read("order_id,time|7,0|7,1", lines_of="none").ids == ("1", "2")


def test_orders_are_selected_whole_at_their_earliest_time(read, monkeypatch):
    monkeypatch.setattr("hypermatch_env.tables.unpacking.BLOCK_CHARS", 8)
    table = "order,time,kg|a,50,1|b,30,2|c,40,3|b,,4|d,90,5|c,20,6|a,5,7|b,99,8"
    instance = read(table, lines_of="order", start=10, limit=2)
    assert (instance.ids, instance.times.tolist()) == (("c", "b"), [20, 30])
    assert [[line["kg"] for line in x["lines"]] for x in read.rows] == [[3, 6], [2, 4, 8]]
    with pytest.raises(HyperMatchError, match="row 2 has no id"):
        read("order,time|a,1|,1", lines_of="order")


def test_the_commands_take_the_options(hypermatch):
    with open("t.csv", "w", encoding="cp1251") as file:
        file.write("order_id,time,o_lat,o_lon,d_lat,d_lon\n")
        file.writelines(f"{x},2024-05-06 08:00,1,1,1.1,1\n" for x in ("Юг", "Юг", "Щит"))
    command = "trips", "t.csv", "--wait=9", "-o", "x.json", "--json", "--encoding=cp1251"
    assert "--lines-of order_id" in hypermatch(*command)[2]
    _, out, _ = hypermatch(*command, "--lines-of=order_id", "--timezone=Asia/Tokyo")
    instance = Instance.load("x.json")
    assert (json.loads(out)["kept"], instance.ids) == (3, ("Юг", "Щит"))
    assert instance.meta["first_request"] == "2024-05-05 23:00:00"


@pytest.mark.parametrize(
    ("table", "options", "times"),
    [
        ("invoice_date.csv", {}, [0, 30, 4440]),
        ("call_id.csv", {}, [0, 30]),
        ("day_number.csv", {"columns": "time=dispatch_time"}, [0, 30, 86_400, 172_800]),
        ("dates_only.csv", {"wait": 86_400}, [0, 0, 0, 86_400, 86_400]),
        ("dates_only.csv", {"columns": "time=DATE"}, [0, 0, 0, 86_400, 86_400]),
        ("day,x|1,a|3,b", {"columns": "unit=days", "wait": 86_400}, [0, 172_800]),
        ("no_year.csv", {"columns": "time=accept_time", "date_order": "mdy"}, [0, 60, 86_400]),
        ("time,x|Aug 21 07:15:00,a|Aug 22 07:16:00,b", {}, [0, 86_460]),
        ("time,x|21.08. 07:15,a|1.09. 07:15,b", {}, [0, 11 * 86_400]),
        ("date,time|08/21,23:59|08/22,00:01", {}, [0, 120]),
        ("spring.csv", {"timezone": ZoneInfo(NEW_YORK)}, [0, 20]),
        ("time,x|2024-11-03 01:10-05,a|2024-11-03 02:00,b", {"timezone": NEW_YORK}, [0, 3000]),
        ("time,x|2024-11-03 00:10,a|2024-11-03 01:30,b", {"timezone": NEW_YORK, "limit": 1}, [0]),
        (
            "ts,x|1715000000,a|1715003600,b",
            {"timezone": NEW_YORK, "start": "2024-05-06 09:00"},
            [0],
        ),
    ],
)
def test_arrivals(read, table, options, times):
    assert since_first(read(table, **options)) == times


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("day_number.csv", {}, "ambiguous, among 'dt', 'dispatch_time'"),
        ("dt,x|20240514,a|20240515,b", {}, "'dt' gives no time of day"),
        ("day,x|1,a|3,b", {}, "unit=days"),
        ("dates_only.csv", {}, "no time of day.*`wait` of a day.*time=DATE"),
        ("time,x|2024-05-06 00:00:00,a|2024-05-07 00:00:00,b", {}, "no time of day"),
        ("time,x|12-31 23:59,a|01-01 00:01,b", {}, "write each date with its year"),
        ("time,x|02-28 23:59,a|03-01 00:01,b", {}, "write each date with its year"),
        ("time,x|23:59:00,a|00:01:00,b", {}, "starts over"),
        ("time,x|2024-11-03 01:30,a", {"timezone": NEW_YORK}, "skips or repeats: add its offset"),
        ("time,x|2024-03-10 02:30,a", {"timezone": NEW_YORK}, "skips or repeats"),
        ("time,x|08:00,a", {"timezone": NEW_YORK}, "needs times that have a date"),
        ("spring.csv", {"timezone": "New York"}, "must be an IANA name"),
        ("time,due|2024-05-06 18:00,00:30:00", {}, "before the arrival.*due_after=due"),
        ("time,due|500,60", {}, "before the arrival.*due_after=due"),
        ("time,due_in|500,02:20", {}, "as '02:20': write it as 0:02:20"),
        ("time,due|08-21 07:45,2023-08-21 07:50:00", {}, "a year where the arrival has none"),
        ("no_year.csv", {"columns": "time=accept_time,date=ds"}, "has its own dates"),
        ("raised,resolved_at|2024-05-13,2024-05-14 12:00", {}, "ambiguous"),
        ("time,a,b|1,2,3", {"columns": "left=a,left_after=b"}, "not both"),
    ],
)
def test_unclear_times_are_asked_about(read, table, options, message):
    with pytest.raises(HyperMatchError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("table", "options", "waits"),
    [
        ("due_date.csv", {}, [25 * 3600, 39 * 3600]),
        ("time,deadline|2024-05-06 08:00,20240506", {}, [16 * 3600]),
        ("time,due_date,due_time|2024-05-06 08:00,2024-05-08,08:00", {}, [48 * 3600]),
        ("time,due|2024-05-06 08:00,16:00|2024-05-06 20:00,04:00", {}, [8 * 3600] * 2),
        ("time,due|2024-05-06 23:00+02,01:00", {}, [7200]),
        ("time,due|2024-05-06 18:00,00:30:00", {"columns": "due_after=due"}, [1800]),
        ("time,due_in_minutes|2024-05-06 18:00,30|2024-05-06 18:01,", {}, [1800, 120]),
        ("time,due_in|0,1 days 02:00:00|1,50:00:00", {}, [93_600, 180_000]),
        ("time,due_in_days|0,0.5", {}, [43_200]),
        ("time,min_wait_hrs|0,2", {"columns": "due_after=min_wait_hrs"}, [7200]),
        (
            "time,due_date,due_time|2024-05-06 08:00,2024-05-07,00:00|2024-05-06 09:00,2024-05-06,",
            {},
            [16 * 3600, 15 * 3600],
        ),
        ("time,due|1715680800,0|1715680801,\\N|1715680802,1715680809", {}, [120, 120, 7]),
        ("time_min,due_after|5,2", {}, [120]),
        ("time,due|2024-03-10 01:00,03:00", {"timezone": NEW_YORK}, [3600]),
        ("time_utc,due|2024-05-06 12:00,2024-05-06 08:01", {"timezone": NEW_YORK}, [60]),
    ],
)
def test_due_times(read, table, options, waits):
    instance = read(table, **options)
    assert instance.due - instance.times == pytest.approx(waits, abs=1e-3)


def test_a_request_due_on_a_date_does_not_meet_the_next_day(read):
    table = "time,due_date|2024-05-06 08:00,2024-05-06|2024-05-07 00:00,2024-05-07"
    assert read(table).patience.tolist() == [1, 1]


def test_withdrawals(read):
    for columns in ({"left_after": "cancel_after_seconds"}, None):
        assert read("left_after.csv", columns=columns).to_dict()["left"] == [64_820, None, 65_030]
    instance = read("left_past_midnight.csv")
    assert (instance.left - instance.times)[1] == 70
    frame = pl.DataFrame({"time": [5], "left_after": [datetime.timedelta(days=3)]})
    for table in (frame, frame.to_dicts()):
        assert Market(len).instance(table, wait=1e6).left.tolist() == [259_205]


def test_a_pickup_is_not_taken_for_the_order():
    assert read_trips(FOLDER / "picked_up.csv").columns["time"] == "Time_Orderd"
