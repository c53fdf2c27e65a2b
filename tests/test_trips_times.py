"""Reading times, selecting by them, and the instances that follow."""

import datetime
import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from hypermatch_cli.main import app
from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.trips import read_trips, trip_instances

EIGHT = 1_457_942_400  # 2016-03-14 08:00:00 UTC


def frame(times, name="pickup_time"):
    """Trips that can share rides, with each one's row number in its pickup latitude."""
    places = {"o_lon": 1.0, "d_lat": 1.1, "d_lon": 1.0}
    return pl.DataFrame({name: times, "o_lat": 1 + np.arange(len(times)) * 1e-6} | places)


def row_numbers(trips):
    return np.rint((trips.pickups[:, 0] - 1) * 1e6).tolist()


WRITTEN = {
    "2016-03-14 08:00:00": 0,
    "2016-03-14T08:00:00.250": 0.25,
    "2016-03-14 08:00:00,500000001": 0.5,
    "2016/3/14 8:01": 60,
    "2016-03-14T08:00:00Z": 0,
    "2016-03-14 08:00:00 UTC": 0,
    "2016-03-14 08:00:00.5000+00:00": 0.5,
    "2016-03-14 04:00:00-04": 0,
    "2016-03-14T13:30:00+0530": 0,
    "2016-03-14 04:00:00 EDT": 0,
    "03/14/2016 08:00:00 AM": 0,
    "3/14/16 12:00\u202fam": -8 * 3600,
    "3/14/2016 12:00:00 PM": 4 * 3600,
    "3/14/2016 1:00 p.m.": 5 * 3600,
    "14.03.2016 08.00.00": 0,
    "14-03-2016 08:00": 0,
    "14-Mar-16 08:00": 0,
    "14MAR2016:08:00:00": 0,
    "Mon, 14 Mar 2016 08:00:00 GMT": 0,
    "March 14, 2016 8:00 AM": 0,
    "2016 Mar 14 08:00:00 AM": 0,
    "20160314T080001": 1,
    "20160314T090000+01": 0,
    "20160314T090000,5+01:00": 0.5,
    "20160314T0901+0100": 60,
    "20160314T08Z": 0,
    "2016-03-14T0801": 60,
    "2016031409": 3600,
    "20160314080001": 1,
    "201603140801": 60,
    "1457942400": 0,
    "1457942400.25": 0.25,
    "1457942400250": 0.25,
    "1457942400250000": 0.25,
    "1457942400250000000": 0.25,
}


@pytest.mark.parametrize("text", WRITTEN)
def test_times_are_read_as_written(text):
    trips = read_trips(frame([text]), start=text)
    assert (trips.times.tolist(), trips.doubt) == ([EIGHT + WRITTEN[text]], None)


def test_numbers_take_their_unit_from_the_name_or_the_user():
    assert read_trips(frame([0.0, 1.5])).times.tolist() == [0, 1.5]
    assert read_trips(frame([0.0, 1.5], "request_time_min")).times.tolist() == [0, 90]
    assert read_trips(frame(["8:00", "25:00:01"])).times.tolist() == [28_800, 90_001]
    assert read_trips(frame([datetime.time(8)])).times.tolist() == [28_800]
    serial = [42443 + 1 / 3]
    assert read_trips(frame(serial, "pickup_datetime")).times.tolist() == [EIGHT]
    assert read_trips(frame(serial), columns="unit=days").times.tolist() == [EIGHT]
    with pytest.raises(HyperMatchError, match="unit=days"):
        read_trips(frame(serial))


def test_a_bare_date_among_times_is_midnight_and_nonsense_is_dropped():
    bad = ["08:00", "2016-03-14 25:00", "2016-03-14 13:00 PM", "2016-03-14 08:61"]
    with pytest.warns(UserWarning, match="have no time"):
        trips = read_trips(frame([*["2016-03-14 08:00"] * 4, "2016-03-14", *bad]))
    assert (trips.times[0], trips.dropped) == (EIGHT - 8 * 3600, {"no_time": 4})


def test_offsets_order_the_hour_that_repeats():
    times = ["2016-11-06 01:10-05:00", "2016-11-06 01:50-04:00", "2016-11-06 00:50-04:00"]
    assert row_numbers(read_trips(frame(times))) == [2, 1, 0]
    assert row_numbers(read_trips(frame(times), start="2016-11-06 01:00")) == [1, 0]
    assert row_numbers(read_trips(frame(times), start="2016-11-06 06:00Z")) == [0]
    with pytest.raises(HyperMatchError, match="more than once"):
        read_trips(frame(times), start="2016-11-06 01:30")
    with pytest.raises(HyperMatchError, match="some do not"):
        read_trips(frame([*times, "2016-11-06 01:10"]))


def test_the_date_order_is_asked_for_only_where_it_matters():
    harmless = frame(["3/1/16 23:59", "3/10/16 0:00"])
    (instance,) = trip_instances(read_trips(harmless), wait=60)
    assert "first_request" not in instance.meta
    overnight = frame(["3/1/16 23:59", "3/2/16 0:00"])
    assert trip_instances(read_trips(overnight), d=2)[0].n == 2
    question = r'`date_order="mdy"` \(for 2016-03-01\) or .*"dmy"` \(for 2016-01-03\)'
    with pytest.raises(HyperMatchError, match=question):
        trip_instances(read_trips(overnight), wait=60)
    with pytest.raises(HyperMatchError, match=question):
        read_trips(harmless, start="2016-02-01")
    with pytest.raises(HyperMatchError, match="date_order"):
        read_trips(frame(["1/2/2016 8:00", "2/1/2016 8:00"]))
    for order, d in (("mdy", 2), ("dmy", 1)):
        assert trip_instances(read_trips(overnight, date_order=order), wait=60)[0].d == d


def test_one_date_anywhere_settles_the_order(monkeypatch):
    monkeypatch.setattr("hypermatch_env.tables.table._SAMPLE_ROWS", 2)
    times = ["1/2/2016 8:00", "2/1/2016 8:00", "13/2/2016 8:00"]
    assert row_numbers(read_trips(frame(times))) == [1, 0, 2]
    with pytest.raises(HyperMatchError, match="no one order"):
        read_trips(frame([*times, "2/13/2016 8:00"]))


@pytest.mark.parametrize(("start", "limit"), [(None, None), (20, None), (None, 7), (20, 30)])
def test_the_selection_is_in_request_order_with_ties_in_file_order(start, limit, monkeypatch):
    monkeypatch.setattr("hypermatch_env.tables.table._BATCH_ROWS", 16)
    times = np.random.default_rng(0).integers(0, 40, 200)
    trips = read_trips(frame(times), start=start, limit=limit)
    wanted = sorted((time, i) for i, time in enumerate(times) if time >= (start or 0))[:limit]
    assert list(zip(trips.times, row_numbers(trips), strict=True)) == wanted
    assert (trips.rows, trips.kept) == (200, 200)
    assert not (trips.times.flags.writeable or trips.pickups.flags.writeable)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "08:00:00"}, "needs a date"),
        ({"start": "2016"}, "needs a date"),
        ({"start": "noon"}, "`start` must be"),
        ({"start": "2016-02-30 08:00"}, "`start` must be"),
        ({"start": "2016-03-14 08:00Z"}, "time zone"),
        ({"start": datetime.date(2017, 1, 1)}, "the last is at 2016-03-14 08:00:00"),
        ({"limit": 0}, "`limit`"),
        ({"date_order": "us"}, "date_order"),
    ],
)
def test_a_bad_selection_is_refused(options, message):
    with pytest.raises(HyperMatchError, match=message):
        read_trips(frame(["2016-03-14 08:00:00"]), **options)


def test_wait_counts_the_trips_requested_at_most_that_much_later():
    tenths = np.sort(np.random.default_rng(1).integers(0, 60, 40))
    times = [f"2016-03-14 08:00:0{tenth / 10}" for tenth in tenths]
    (instance,) = trip_instances(read_trips(frame(times)), wait=0.3, k=2)
    patience = [(tenths[i:] <= tenth + 3).sum() for i, tenth in enumerate(tenths)]
    assert (instance.patience.tolist(), instance.d) == (patience, max(patience))


def test_split_keeps_every_trip():
    trips, steps = read_trips(frame(np.arange(8))), []
    parts = trip_instances(trips, wait=5, split=3, progress=lambda *step: steps.append(step))
    assert [part.patience.tolist() for part in parts] == [[3, 2, 1], [3, 2, 1], [2, 1]]
    assert [part.meta["last_request"] for part in parts] == ["2", "5", "7"]
    assert sum(part.solo_costs.sum() for part in parts) == pytest.approx(trips.solo_km)
    assert steps == [(3, 8), (6, 8), (8, 8)]


@pytest.mark.parametrize(
    "options", [{}, {"d": 2, "wait": 1}, {"d": 0}, {"d": 2.5}, {"wait": -1}, {"d": 2, "split": 0}]
)
def test_bad_patience_is_refused(options):
    with pytest.raises(HyperMatchError):
        trip_instances(read_trips(frame([0, 1])), **options)


@pytest.mark.filterwarnings("ignore:1 of 10 rows have no time")
def test_the_command_reports_the_file_and_the_selection(tmp_path):
    source, out = tmp_path / "trips.csv", tmp_path / "out"
    frame([*range(9), None]).write_csv(source)
    command = ["trips", str(source), "-d", "2", "--from", "2", "--limit", "5", "--json", "-o"]
    result = CliRunner().invoke(app, [*command, str(out), "--split", "3"])
    assert json.loads(result.stdout) == {
        "rows": 10,
        "kept": 9,
        "dropped": {"no_time": 1},
        "n": 5,
        "d": 2,
        "edges": 3,
        "solo_km": pytest.approx(55.595, abs=1e-3),
    }
    assert "time=pickup_time" in result.stderr
    assert [Instance.load(path).n for path in sorted(out.iterdir())] == [3, 2]
    assert str(tmp_path) not in (out / "0000.json").read_text()
    assert "is being read" in str(CliRunner().invoke(app, [*command, str(source)]).exception)


def test_the_morning_rush_has_its_known_edges(shared):
    path, eight = shared / "trips" / "nyc_yellow_2016-03-10_am.csv", "2016-03-10 08:00:00"
    (small,) = trip_instances(read_trips(path, start=eight, limit=120), d=20)
    (rush,) = trip_instances(read_trips(path, start=eight), wait=60)
    assert (len(small.weights), rush.n, rush.d, len(rush.weights)) == (83, 5443, 250, 104_171)
