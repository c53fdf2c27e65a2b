"""The one renderer, and the tables that Python and the command get from it."""

import io
import sys

import pytest

from hypermatch_env import Report, backtest, benchmark, evaluate
from hypermatch_env.scoring.printing import render
from hypermatch_env.scoring.report import Failure, Result


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("evaluate fork --episodes 3", lambda: evaluate("fork", episodes=3)),
        ("backtest ride:n=20 --policy greedy", lambda: backtest("ride:n=20", "greedy")),
        ("benchmark --policy greedy --tasks fork", lambda: benchmark("greedy", tasks="fork")),
    ],
)
def test_python_and_the_command_print_the_same_rows(command, call, hypermatch, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    result, printed = call(), hypermatch(*command.split())[1]
    assert printed == f"{result}\n".replace("`all_policies=True`", "--all")
    lines = [line.split() for line in printed.splitlines()]
    assert all(" ".join(row).split() in lines for row in result.rows())


def test_a_report_has_its_footnotes_bounds_and_failures(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    results = [
        Result("day.json", "mine", 40, 50, 100, 0.4, False, "max", None, ("a note",)),
        Result("day.json", "other", 45, 50, 100, 0.45, False, "max", 0.25, ()),
    ]
    assert str(Report(results, [Failure("day.json", "broken", 0, "")])).splitlines() == [
        "day.json: max, 1 instance (higher is better)",
        " policy    mean ratio  95% interval   worst  guarantee  mean value",
        "──────────────────────────────────────────────────────────────────",
        " other         0.450*             -  0.450*       0.25       45.00",
        " mine [1]      0.400*             -  0.400*          -       40.00",
        "  [1] a note",
        "  * against the bound: the optimum is not proved on 1 of 1 (largest gap 50.00%)",
        "  no interval: that needs finite ratios on two independent instances",
        "",
        "broken failed",
    ]


@pytest.mark.parametrize("columns", ["20", "80"])
def test_no_name_or_number_is_cut_or_split(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    row = ["runs/" + "long name " * 12, "+0.123 ± 0.004", "1,234,567.89"]
    text = render("title", [["policy", "the difference", "mean value"], row], ["x" * 99])
    assert all(cell in text.splitlines()[-2] for cell in row)
    assert text.splitlines()[-1] == "x" * 99


def test_users_text_stays_text(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    name = "[bold]:smile:\x1b[2J\n\t"
    lines = render(name, [[name, "x"], [name, "1"]], [name]).splitlines()
    assert [r"[bold]:smile:\x1b[2J\n\t" in line for line in lines] == [1, 1, 0, 1, 1]


def test_a_table_keeps_its_columns_on_an_ascii_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    lines = render("t", [["name", "x"], ["Łódź", "1"]]).splitlines()
    assert lines[1:] == [" name               x", "-" * 21, r" \u0141\xf3d\u017a  1"]
