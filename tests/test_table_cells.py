"""A cell reaches the market's function with its value, whatever holds it."""

import csv
import decimal
import json
import random
import zipfile

import openpyxl
import polars as pl
import pytest
from conftest import DATA

from hypermatch_env import Dispatcher, HyperMatchError, Market
from hypermatch_env.tables import unpacking

FOLDER = DATA / "awkward_tables"
WORDS = ["from", "to", "x", "O", "12", "7", "3,10", "Münster", "€12", "±3°", "“so”", "8:00"]
MARKS = [",", ";", "\t", "|", " ", '"', '""', "\n", "\r\n", "\r", "'"]
ABROAD = ["東京", "Москва", "😀", "Łódź", "\u2028", "\x85"]
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"]


def rows_in(table, features=None, **options):
    rows = []
    Market(lambda x: rows.extend(x) or 1, k=1, features=features).instance(table, wait=9, **options)
    return rows


def column(table, name, **options):
    return [row[name] for row in rows_in(table, **options)]


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "t").write_bytes(text.encode(encoding))
        return tmp_path / "t"

    return write


@pytest.mark.filterwarnings("ignore:.* looks garbled", "ignore:.* stays text")
@pytest.mark.parametrize("seed", range(90))
def test_whatever_the_csv_module_writes_comes_back(seed, tmp_path, monkeypatch):
    rng, encoding, separator = random.Random(seed), ENCODINGS[seed % 6], ",;\t| "[seed % 5]
    words = WORDS + ABROAD * (encoding != "cp1252")
    marks = rng.sample(MARKS, rng.randint(0, len(MARKS)))

    def text():  # spaces at a cell's ends are padding, so none is written there
        return "".join(rng.choices(words + marks, k=rng.randint(0, 6))).strip(" \t") or None

    names = rng.sample(["id", "time", "note", "address"], 4)
    rows = [
        {"id": f"p{i}", "time": 5 * i, "note": text(), "address": text()}
        for i in range(rng.choice([1, 3, 40, 150]))
    ]
    rows[0] |= {"note": "a", "address": "b"}  # a column of numbers alone would become numbers
    ending, quoting = (
        rng.choice(["\n", "\r\n", "\r"]),
        rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    with open(tmp_path / "t", "w", newline="", encoding=encoding) as file:
        # Before Python 3.13 the writer quotes only the line breaks that its own line end has.
        quoting = csv.QUOTE_ALL if ending != "\r\n" and {"\r", "\n"} & {*marks} else quoting
        writer = csv.DictWriter(
            file, names, delimiter=separator, lineterminator=ending, quoting=quoting
        )
        writer.writeheader()
        writer.writerows(rows)
    monkeypatch.setattr(unpacking, "BLOCK_CHARS", rng.choice([150, 1 << 20]))
    assert rows_in(tmp_path / "t") == rows


@pytest.mark.parametrize(
    ("file", "name", "values"),
    [
        ("addresses.csv", "address", [f"{i} Mill Lane\nNorthtown" for i in range(1, 7)]),
        ("addresses.csv", "km", [1, 2, 3, 4, 5, 6]),
        ("two_lines.csv", "items", ["12\n7", "3\n4", "127"]),
        ("no_last_break.csv", "service", ["standard"] * 25 + ["rush"]),
        ("long_codes.csv", "pallet", ["40014103211118510720", "40014103211118510721"]),
        ("decimals.parquet", "customer", [1541815603606036480, 1541815603606036481]),
        ("texts.parquet", "version", ["1.1", "1.10"]),
        ("blood_types.csv", "patient", ["A", "B", "O", "O"]),
        ("merged.xlsx", "zone", ["north", "north", "south", "south"]),
    ],
)
def test_a_cell_keeps_its_value(file, name, values):
    assert column(FOLDER / file, name) == values


@pytest.mark.parametrize(
    "codes",
    [
        ["1E3", "10E2"],
        ["9007199254740993", "9007199254740992", "1.5"],
        ["007", "7"],
        ["+4917612345"],
        ["192.168.100.101"],
    ],
)
def test_codes_never_become_equal_numbers(write, codes):
    text = "time,code\n" + "".join(f"{i},{code}\n" for i, code in enumerate(codes))
    assert column(write(text), "code") == codes


def test_lists_that_look_like_decimals_are_asked_about(write):
    with pytest.raises(HyperMatchError, match=r"'aisles' holds '3,10'.*decimal=.point"):
        rows_in(FOLDER / "lists.csv")
    rows = rows_in(FOLDER / "lists.csv", decimal="point")
    assert [(x["aisles"], x["km"]) for x in rows] == [("3,10", 1.5), ("7", 2.25), ("3,1", 0.5)]
    assert column(FOLDER / "lists.csv", "aisles", decimal="comma") == [3.1, 7, 3.1]
    versions = write("time,version\n0,1.1\n1,1.10\n")
    with pytest.raises(HyperMatchError, match='`decimal="comma"` to keep the text'):
        rows_in(versions)
    assert column(versions, "version", decimal="point") == [1.1, 1.1]
    rows = rows_in(write("time;bay;kg\n0;1.1;2,5\n1;1.10;3\n"), decimal="comma")
    assert [(x["bay"], x["kg"]) for x in rows] == [("1.1", 2.5), ("1.10", 3)]


def test_a_point_beside_decimal_commas_may_stand_between_thousands(write):
    path = write("time;kg;price\n0;1,5;1.200\n1;2,25;1.237\n")
    with pytest.raises(HyperMatchError, match=r"'price' holds '1\.200'"):
        rows_in(path)
    assert column(path, "price", decimal="comma") == [1200, 1237]


def test_decimals_are_floats_unless_two_would_merge():
    prices, codes = ["1.50", "2.25"], ["12345678901234567.01", "12345678901234567.02"]
    frame = pl.DataFrame({"time": [0, 1], "price": prices, "code": codes})
    rows = rows_in(frame.cast({"price": pl.Decimal(9, 2), "code": pl.Decimal(30, 2)}))
    assert [(type(x["price"]), x["code"]) for x in rows] == [
        (float, decimal.Decimal(x)) for x in codes
    ]


def test_a_cell_too_many_is_refused(write):
    with pytest.raises(HyperMatchError, match=r"4 cells, not 3, in '5,Elm St, 7,2'.*quotes"):
        rows_in(write("time,address,kg\n0,Oak St,1\n5,Elm St, 7,2\n9,Ash St,3\n"))


def test_an_accent_far_into_a_file_tells_its_encoding(write):
    text = "time,town\n" + f"9,{'x' * 500}\n" * 2_500 + "0,Münster\n1,Mönster\n"
    assert column(write(text, "cp1252"), "town", limit=2) == ["Münster", "Mönster"]
    mixed = write(text)
    mixed.write_bytes("time,town\n3,Köln\n".encode() + text[10:].encode("cp1252"))
    with pytest.raises(HyperMatchError, match=r"can't decode byte 0xfc.*`encoding="):
        rows_in(mixed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("encoding", "town"), [("shift_jis", "東京都港区"), ("cp1251", "Москва")])
def test_another_encoding_is_pointed_out_and_can_be_named(write, encoding, town):
    path = write(f"time,town\n0,{town}\n", encoding)
    with pytest.raises((HyperMatchError, UserWarning), match="`encoding="):
        rows_in(path)
    assert column(path, "town", encoding=encoding) == [town]
    with pytest.raises(HyperMatchError, match="unknown encoding: klingon"):
        rows_in(path, encoding="klingon")


def test_a_key_that_appears_late_counts(write):
    rows = [{"time": i} | ({"cancelled_at": i + 1} if i >= 29_000 else {}) for i in range(30_000)]
    path = write("".join(json.dumps(row) + "\n" for row in rows))
    instance = Market(len, k=1).instance(path, wait=9, start=28_999, limit=2)
    assert instance.left[1:].tolist() == [29_001]


def test_a_row_is_the_same_from_a_file_from_a_list_and_live(write, tmp_path):
    rows = [
        {"id": 7, "time": "2024-05-06 08:00:00", "zip": "10001", "box": {"kg": 1.234}},
        {"id": 8, "time": "2024-05-06 08:00:01", "zip": "1.10", "box": {"kg": 2.5}},
    ]
    pl.DataFrame(rows).write_parquet(tmp_path / "t.parquet")
    assert rows_in(tmp_path / "t.parquet", features=["box.kg"]) == rows
    rows[1]["rush"], live = True, []
    lines = write("".join(json.dumps(row) + "\n" for row in rows))
    market = Market(lambda x: live.extend(x) or 1, k=1, features=["box.kg"])
    dispatcher = Dispatcher(market, "greedy", wait=9)
    for now, row in enumerate(rows):
        dispatcher.submit(row["id"], row, now)
    assert rows_in(lines, ["box.kg"]) == rows_in(rows, ["box.kg"]) == live == rows
    assert market.instance(lines, wait=9).features.tolist() == [[1.234], [2.5]]


@pytest.mark.parametrize(
    ("stored", "due"), [("<v />", None), ("<v>0</v>", None), ("<v>60</v>", [60, 60])]
)
def test_a_formula_needs_its_value(tmp_path, stored, due):
    """Programs that write workbooks store no value for a formula, or store 0."""
    with pytest.raises(HyperMatchError, match=r"formula in cell C2 .* never computed"):
        rows_in(FOLDER / "formulas.xlsx")
    book = openpyxl.Workbook()
    for row in (["time", "due"], [0, "=60"], [5, "=60"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as a, zipfile.ZipFile(tmp_path / "b", "w") as b:
        for name in a.namelist():
            b.writestr(
                name, a.read(name).decode().replace("<v></v>", "<v />").replace("<v />", stored)
            )
    if due:
        assert column(tmp_path / "b", "due") == due
    else:
        with pytest.raises(HyperMatchError, match="never computed"):
            rows_in(tmp_path / "b")


def test_a_merged_title_is_no_header_and_a_tall_row_is_one_request(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (["Orders from start time"], ["when", "time", "bay"], ["a", 0, 4], [], ["b", 5]):
        sheet.append(row)
    for cells in ("A1:C1", "A3:A4", "B3:B4", "C3:C5"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    assert [[*x.values()] for x in rows_in(tmp_path / "t.xlsx")] == [["a", 0, 4], ["b", 5, 4]]
