"""Reading any table of requests, and `hypermatch table`."""

import datetime
import json
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from hypermatch_env import HyperMatchError, Instance, Market
from hypermatch_env.tables import reader
from hypermatch_env.trips import read_trips

pytestmark = pytest.mark.slow

SHOP = """
from hypermatch_env import Market
print("loaded")
market = Market(lambda rows: 9 + max(row["km"] for row in rows), features=["km"])
rides = Market.rides()
"""
ORDERS = "order_id,placed_at,km\n007,08:00:00,3\n=A1,08:00:30,4\n7,08:00:10,5\nx,08:02:00,1\n"
TRIPS = "time,o_lat,o_lon,d_lat,d_lon\n" + "".join(
    f"{20 * i},40.75{i},-73.99,40.78,-73.96\n" for i in range(5)
)


def read(table, wait=60, **options):
    """The instance, and the rows that the function was given."""
    rows = []
    market = Market(lambda x: rows.extend(x) or 1, k=1)
    return market.instance(table, wait=wait, **options), rows


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return tmp_path / "t.csv"

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_numbers_are_numbers_and_ids_are_text(csv):
    text = "id;time;n;kg;cold;sku;note\n007;5;1;2,5;TRUE;12;\n7;0;NA;3;false;A4;hi\n"
    assert read(csv(text))[1] == [
        {"id": "7", "time": 0, "n": None, "kg": 3.0, "cold": False, "sku": "A4", "note": "hi"},
        {"id": "007", "time": 5, "n": 1, "kg": 2.5, "cold": True, "sku": "12", "note": None},
    ]


def test_a_feature_is_found_in_any_case(csv):
    market = Market(lambda rows: rows[0]["kg"], features=["kg"])
    assert market.instance(csv("TIME,KG\n1,5\n"), wait=1).solo_costs == [5]


def test_a_typo_among_numbers_is_pointed_out(csv):
    text = "time,kg\n" + "".join(f"{i},{i if i != 4 else '4x'}\n" for i in range(20))
    with pytest.warns(UserWarning, match="the request '5' has '4x' in 'kg', so that"):
        read(csv(text))
    with pytest.raises(HyperMatchError, match="the request '5' has '4x' in 'kg', not a number"):
        Market(len, features=["kg"]).instance(csv(text), wait=1)


def test_codes_and_the_text_of_a_typed_source_stay_text(csv):
    assert read(csv("time,zip\n1,02134\n2,10001\n"))[1][1] == {"time": 2, "zip": "10001"}
    assert read([{"time": 1, "aisles": "1,2"}])[1] == [{"time": 1, "aisles": "1,2"}]
    assert read([{"time": "1", "zip": "10001"}])[1] == [{"time": "1", "zip": "10001"}]


def test_every_source_gives_the_same_rows(tmp_path):
    rows = [
        {"id": "01", "time": 3, "aisles": [1, 2], "kg": 1.5},
        {"id": "02", "time": 4, "aisles": [3], "kg": None},
    ]
    pl.DataFrame(rows).write_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    for source in (rows, pl.DataFrame(rows), tmp_path / "t.parquet", tmp_path / "t.jsonl"):
        assert read(source)[1] == rows
    assert read(pytest.importorskip("pandas").DataFrame(rows))[1] == rows


def test_rows_are_numbered_with_the_dropped_ones_and_ties_keep_their_order(csv):
    with pytest.warns(UserWarning, match="1 of 4 rows have no time.*row 2"):
        instance, _ = read(csv("time,x\n9,1\n,2\n5,3\n5,4\n"), wait=4)
    assert (instance.ids, instance.patience.tolist()) == (("3", "4", "1"), [3, 2, 1])


@pytest.mark.parametrize(
    ("header", "roles"),
    [
        ("arrival_time,deadline,cancelled_at", {"due": "deadline", "left": "cancelled_at"}),
        ("Created,Due By,time_left", {"due": "Due By"}),
        ("t,customer_id,Order ID", {"id": "Order ID"}),
        ("timestamp,cancelled,delivery_time", {}),
    ],
)
def test_roles_are_found_by_their_names(csv, header, roles):
    found = read(csv(f"{header}\n1,5,7\n2,6,8\n"))[0].meta["columns"]
    assert found == {"time": header.partition(",")[0], "unit": "s"} | roles


def test_later_times_share_the_date_and_the_unit_of_the_first(csv):
    for text in (
        "date,time,due\n2026-03-02,08:00,08:02\n2026-03-03,08:00,\n",
        "time,due\n2026-03-02 08:00,08:02\n2026-03-03 08:00,\n",
        "time_min,due\n0,2\n1440,\n",
    ):
        instance, _ = read(csv(text))
        assert (instance.due - instance.times[0]).tolist() == [120, 86_460]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("job_id,time\na,1\nb,2\na,3\n", "the id 'a' is repeated, in rows 1 and 3"),
        ("id,time\na,1\n,2\n", "row 2 has no id"),
        ("id,time,due\na,5,9\nb,6,5\n", "the request 'b' has a due time before the arrival"),
        ("id,time,left\na,5,4\nb,6,5\n", "requests 'a', 'b' have a withdrawal before"),
        ("id,time,due\na,5,9\nb,6,soon\n", "'b' has a due time that cannot be read, as 'soon'"),
        ("time,due\n2026-03-02 08:00,90\n", "durations, give `columns=.due_after=due"),
        ("time,due\n2026-03-02 08:00,2026-03-02 09:00Z\n", "state a time zone and some do not"),
        ("when,x\n1,2\n", "name it with `columns=.time=NAME.`"),
        ("placed_at,ordered_at\n1,2\n3,4\n", "the time column is ambiguous"),
        ("time,x\n1/2/26 23:59,1\n1/3/26 0:00,1\n", "give `date_order"),
        ("time,x\n", "has no rows"),
    ],
)
def test_a_bad_table_gets_one_line(csv, text, message):
    with pytest.raises(HyperMatchError, match=message):
        read(csv(text))


def test_a_wait_is_needed_wherever_no_due_time_is_given(csv):
    with pytest.raises(HyperMatchError, match="give `wait` in seconds"):
        read(csv("time,x\n1,1\n"), wait=None)
    with pytest.raises(HyperMatchError, match="'2' has no due time"):
        read(csv("time,due\n1,1\n2,\n"), wait=None)


def test_a_workbook_may_have_a_title_dates_and_padded_ids(tmp_path):
    start = datetime.datetime(2026, 3, 2, 8)
    rows = [
        ["Orders"],
        [],
        ["id", "time", "kg"],
        ["=x", start, 1.234],
        [7, start.replace(minute=1), 2],
    ]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", orders=rows))
    book["orders"]["A4"].data_type, book["orders"]["A5"].number_format = "s", "000"
    book.save(tmp_path / "t.xlsx")
    instance, given = read(tmp_path / "t.xlsx")
    assert (instance.ids, instance.patience.tolist()) == (("=x", "007"), [2, 1])
    assert [row["kg"] for row in given] == [1.234, 2]


def test_of_several_sheets_one_must_be_named_and_trips_read_them_too(tmp_path):
    trips = [line.split(",") for line in TRIPS.splitlines()]
    path = workbook(tmp_path / "t.xlsx", notes=[["made up"]], day=trips)
    with pytest.raises(HyperMatchError, match=r"name one, as in .*t\.xlsx#notes"):
        read_trips(path)
    assert len(read_trips(f"{path}#day")) == 5
    path.write_bytes(path.read_bytes().replace(b"xl/worksheets/sheet2", b"xl/worksheets/sheetX", 1))
    with pytest.raises(HyperMatchError, match="cannot read"):
        read_trips(f"{path}#day")


def test_a_column_named_id_may_have_another_role(csv):
    assert read_trips(csv(TRIPS.replace("time", "id")), columns="time=id").times[1] == 20


@pytest.fixture
def shop(hypermatch, monkeypatch):
    monkeypatch.delitem(sys.modules, "shop", raising=False)
    for name, text in (("shop.py", SHOP), ("orders.csv", ORDERS), ("trips.csv", TRIPS)):
        Path(name).write_text(text)
    return hypermatch


def test_the_command_writes_what_the_market_builds(shop):
    status, out, _ = shop(
        "table", "orders.csv", "--market", "shop:market", "--wait", 30, "-o", "x.json", "--json"
    )
    assert (status, json.loads(out)) == (
        0,
        {"rows": 4, "kept": 4, "dropped": {}, "n": 4, "d": 3, "edges": 4},
    )
    assert Instance.load("x.json").ids == ("007", "7", "=A1", "x")


@pytest.mark.parametrize(
    "command", [("trips", "trips.csv"), ("table", "trips.csv", "--market", "shop:rides")]
)
def test_lists_make_a_file_each_from_one_reading(shop, command, monkeypatch):
    passes, original = [], reader._Reading
    monkeypatch.setattr(reader, "_Reading", lambda *x: passes.append(1) or original(*x))
    status, out, _ = shop(
        *command, "--wait", "20,60", "-k", "2,3", "--detour", "0.5", "-o", "all", "--json"
    )
    assert (status, len(passes)) == (0, 1)
    files = {x["file"]: x["edges"] for x in json.loads(out)["instances"]}
    assert list(files) == [f"all/wait{x}-k{k}.json" for x in (20, 60) for k in (2, 3)]
    shop(*command, "--wait", 60, "-k", 2, "-o", "one.json")
    assert Instance.load("one.json") == Instance.load("all/wait60-k2.json")
    assert list(files.values()) == [4, 4, 9, 16]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--wait", "1,x"], "--wait takes numbers"),
        (["--wait", "1,5"], "-o must be a folder"),
        (["--wait", "-1"], "--wait must be"),
        (["--wait", "9", "--detour", "1"], "--detour is for"),
        (["--wait", "9", "--market", "shop.py"], "takes module:attribute"),
        (["--wait", "9", "--market", "shop:Market"], "expected a Market"),
        (["--wait", "9", "--columns", "due=nothing"], "no column 'nothing'"),
        (["--wait", "9", "-o", "orders.csv"], "is being read"),
    ],
)
def test_the_command_refuses_in_one_line(shop, options, message):
    given = {"--market": "shop:market", "-o": "x.json"} | dict(
        zip(options[::2], options[1::2], strict=True)
    )
    status, _, err = shop("table", "orders.csv", *(x for pair in given.items() for x in pair))
    assert (status, message in err.splitlines()[-1], Path("x.json").exists()) == (2, True, False)


@pytest.mark.parametrize("command", [("trips",), ("table", "--market", "shop:rides")])
def test_both_commands_select_and_split(shop, command):
    options = "--wait", 30, "--from", 20, "--limit", 3, "--split", 2, "-o", "parts"
    status, out, _ = shop(*command, "trips.csv", *options, "--columns=id=x", "--columns=id=none")
    assert (status, "wrote 2 instances to parts: n=3, d=2, 1 edges" in out) == (0, True)
    assert [Instance.load(x).ids for x in sorted(Path("parts").iterdir())] == [("2", "3"), ("4",)]
