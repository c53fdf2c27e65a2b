import inspect
import json
import re
import shutil
import sys
from pathlib import Path

import pytest
import typer
from conftest import DATA, EXPECTED
from rich.progress import Progress

import baselines
import hypermatch_env
from hypermatch_cli.flags import flags_of, with_flags
from hypermatch_cli.main import app
from hypermatch_env import Dispatcher, HyperMatchError, Market, hif
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.trips import read_trips, trip_instances

FORK = DATA / "cases" / "fork-1.json"
COMMANDS = typer.main.get_command(app).commands


def test_evaluate_prints_the_contracts_json(hypermatch):
    status, out, _ = hypermatch(
        "evaluate",
        FORK,
        "--policy",
        "risk-threshold",
        "--json",
        "--csv",
        "x.csv",
        "--plot",
        "x.png",
    )
    [row], [summary] = (json.loads(out)[key] for key in ("results", "summary"))
    assert status == 0
    assert list(row.items())[:6] == [
        ("instance", str(FORK)),
        ("policy", "risk-threshold"),
        ("value", 3),
        ("opt", 2),
        ("bound", 2),
        ("ratio", 1.5),
    ]
    assert list(summary.items())[:5] == [
        ("policy", "risk-threshold"),
        ("mean_ratio", 1.5),
        ("ci95", None),
        ("worst_ratio", 1.5),
        ("guarantee", 1.5),
    ]
    assert Path("x.csv").stat().st_size and Path("x.png").stat().st_size


def test_evaluate_prints_a_table_per_objective_with_names_as_text(hypermatch):
    Path("[bold]x.json").write_text(FORK.read_text())
    _, out, _ = hypermatch("evaluate", "secretary", "[bold]x.json", "--episodes", 3)
    assert "secretary: max, 5 instances" in out
    assert "[bold]x.json: min, 1 instance" in out
    assert out.count("pretrained") == 2


def test_generate_writes_what_evaluate_plays(hypermatch):
    hypermatch("generate", "ride:n=20", "--episodes", 3, "--seed", 4, "-o", "set")
    scored = [
        json.loads(hypermatch("evaluate", *source, "--policy", "reopt", "--json")[1])["summary"]
        for source in (["set"], ["ride:n=20", "--episodes", 3, "--seed", 4])
    ]
    assert scored[0] == scored[1]


def test_solve_prints_the_matching(hypermatch):
    expected = {"value": 2, "bound": 2, "optimal": True, "matching": [[0, 2], [1, 3]]}
    assert json.loads(hypermatch("solve", FORK, "--json")[1]) == expected
    out = hypermatch("solve", DATA / "cases" / "max-k2.json")[1]
    assert f"{EXPECTED['max-k2']['opt']:.10g} (optimal)" in out


def test_list_names_every_scenario_and_policy(hypermatch):
    listed, out = json.loads(hypermatch("list", "--json")[1]), hypermatch("list")[1]
    assert [len(entries) for entries in listed.values()] == [16, 27]
    assert "HyperMatch-Impatient-v0 is ride:d=16,patience=hidden" in out
    assert "suite v1 are random, pairs, ride" in out
    assert all(entry["name"] in out for entries in listed.values() for entry in entries)


def test_a_users_policy_may_print_and_fail_without_spoiling_the_json(hypermatch):
    Path("noisy_policy.py").write_text(
        "def act(observation):\n    print('hello')\n    return 1 / 0\n"
    )
    status, out, err = hypermatch(
        "evaluate", FORK, "--policy", "noisy_policy:act", "--policy", "greedy", "--json"
    )
    assert (status, [row["policy"] for row in json.loads(out)["summary"]]) == (1, ["greedy"])
    assert "hello" in err
    assert "fork-1.json at step 0" in err


@pytest.mark.slow
def test_train_saves_a_folder_that_the_other_commands_take(hypermatch):
    pytest.importorskip("torch")
    source = DATA / "cases" / "max-k3.json"
    assert hypermatch("train", source, "-o", "run", "--algo", "hindsight", "--steps", 100)[0] == 0
    assert "run" in hypermatch("evaluate", "ride:n=20", "--policy", "run", "--episodes", 2)[1]
    assert hypermatch("curve", "run", "-o", "curve.png")[0] == 0
    found = hypermatch(
        "worst-case",
        "--policy",
        "run",
        "--objective",
        "min",
        "-d",
        3,
        "-k",
        2,
        "--seconds",
        0.3,
        "-o",
        "worst.json",
        "--json",
    )
    confirmed = hypermatch("evaluate", "worst.json", "--policy", "run", "--json")
    assert json.loads(found[1])["ratio"] == json.loads(confirmed[1])["results"][0]["ratio"]
    assert hypermatch("replay", "worst.json", "--policy", "run", "-o", "worst.png")[0] == 0


@pytest.mark.slow
def test_tune_and_hedge_print_their_results(hypermatch):
    tuned = hypermatch("tune", "ride:n=20", "--episodes", 2, "--trials", 4, "--json")[1]
    assert json.loads(tuned)["policy"].startswith("priced-reopt:alpha=")
    hedged = hypermatch(
        "hedge", "fork", "--policy", "greedy", "--seconds", 0.02, "-o", "x.png", "--json"
    )[1]
    assert [point["guarantee"] for point in json.loads(hedged)["points"]] == [
        2,
        1.875,
        1.75,
        1.625,
        1.5,
    ]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate broken.json", "broken.json: unknown key 'colour'"),
        ("solve missing.json", "cannot read missing.json"),
        ("dispatch --market shop.py:market", "a variable called market in shop.py"),
        ("solve .", "cannot read ."),
        ("evaluate rides", "did you mean ride?"),
        ("evaluate ride --policy gready", "did you mean greedy?"),
        ("evaluate ride --policy risk-threshold", "it is for min, not max"),
        ("evaluate fork --policy risk-threshold:theta=x", "theta must be"),
        ("evaluate ride --policy batching-exact:shift=10", "must be below d=10"),
        ("evaluate ride --policy absent:thing", "No module named 'absent'"),
        ("evaluate ride --policy json:decoder", "is not a policy"),
        ("evaluate ride --policy .", "not a training run"),
        ("evaluate ride --episodes 0", "episodes must be at least 1"),
        ("evaluate ride --episodes 10000000000", "limit"),
        ("evaluate ride --seed -1", "seed must be at least 0"),
        ("evaluate ride --time-limit nan", "--time-limit must be"),
        ("evaluate ride --jobs 0", "jobs must be at least 1"),
        ("evaluate ride --env colour=1", "no parameter 'colour'"),
        ("evaluate ride --plot x.txt", "must end in"),
        ("evaluate ride --csv broken.json/x.csv", "not a writable folder"),
        ("evaluate broken.json --csv broken.json", "is being read"),
        ("generate fork -o broken.json", "cannot write broken.json"),
        ("train ride -o run --algo magic", "algo must be one of"),
        ("worst-case --policy reopt --objective best -d 3 -k 2 -o x.json", "objective must be"),
        ("hedge ride --policy reopt -o broken.json/x.png", "not a writable folder"),
        ("replay ride --policy postponed-greedy -o x.png", "it is for k=2"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(hypermatch, command, message):
    if command.startswith("train"):
        pytest.importorskip("torch")
    Path("broken.json").write_text(json.dumps(json.loads(FORK.read_text()) | {"colour": 1}))
    status, out, err = hypermatch(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


SOURCE = """
from hypermatch_env import Instance

number = 3

def pair(rng):
    print("drawing")
    return Instance(objective="max", n=2, d=2, k=2, edges=[[0, 1]], weights=[rng.random()])
"""


def test_a_plain_function_is_a_source(hypermatch):
    Path("own_source.py").write_text(SOURCE)
    scoring = "--policy", "greedy", "--episodes", 3, "--json"
    assert json.loads(hypermatch("generate", "own_source:pair", *scoring[2:], "-o", "set")[1])
    drawn, stored = (
        json.loads(hypermatch("evaluate", source, *scoring)[1])["results"]
        for source in ("own_source:pair", "set")
    )
    assert [row["instance"] for row in drawn] == [f"own_source:pair#{i}" for i in range(3)]
    assert [row["value"] for row in drawn] == [row["value"] for row in stored]
    for source, cause in (("nowhere:pair", "No module"), ("own_source:number", "not 3")):
        status, _, error = hypermatch("evaluate", source)
        assert (status, cause in error) == (2, True)


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ("evaluate trips.csv", "hypermatch trips trips.csv"),
        ("solve trips.csv", "hypermatch trips trips.csv"),
        ("convert trips.csv x.json", "hypermatch trips trips.csv"),
        ("evaluate graph.json", "hypermatch convert graph.json"),
        ("trips graph.json -d 3 -o x.json", "hypermatch convert graph.json"),
        ("trips fork.json -d 3 -o x.json", "hypermatch evaluate fork.json"),
        ("evaluate fork --policy fork.json", "hypermatch evaluate fork.json"),
        ("evaluate my_policy.py", "--policy my_policy:Mine"),
        ("evaluate my_policy:Mine", "give it as --policy"),
        ("evaluate my_policy.py:Mine", "--policy my_policy:Mine"),
        ("evaluate fork --policy my_policy.py", "--policy my_policy:Mine"),
        ("evaluate fork --policy my_policy.py:Other", "--policy my_policy:Other"),
        ("evaluate sweep.jsonl", "--save sweep.jsonl"),
        ("evaluate run", "--policy run"),
    ],
)
def test_a_file_in_the_wrong_place_gets_the_command_that_was_meant(hypermatch, command, meant):
    Path("trips.csv").write_text("time,o_lat,o_lng,d_lat,d_lng\n1,40.7,-73.9,40.8,-73.8\n")
    Path("my_policy.py").write_text("from baselines import Greedy\nclass Mine(Greedy): ...\n")
    shutil.copy(FORK, "fork.json")
    shutil.copy(DATA / "release-0.1" / "table.jsonl", "sweep.jsonl")
    shutil.copytree(DATA / "release-0.1" / "runs" / "ppo", "run")
    hypermatch("convert", FORK, "graph.json")
    status, _, error = hypermatch(*command.split())
    assert (status, error.count("\n"), meant in error) == (2, 1, True), error


@pytest.mark.slow
def test_at_80_columns_no_name_is_split_and_help_is_whole(hypermatch, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for command in (["list"], ["evaluate", "pair-cost:n=300", "--episodes", 2]):
        lines = hypermatch(*command)[1].splitlines()
        assert max(map(len, lines)) <= 80
        assert any(line.startswith(" batching-weighted-greedy ") for line in lines)
    assert "..." not in hypermatch("--help")[1].partition("Commands:")[2]
    for name, command in COMMANDS.items():
        text = hypermatch(name, "--help")[1]
        assert max(map(len, text.splitlines())) <= 80
        for parameter in command.params:
            assert "".join((parameter.help or "").split()) in "".join(text.split())


@pytest.mark.parametrize(
    ("name", "function", "its_own"),
    [
        ("evaluate", hypermatch_env.evaluate, "--csv --plot"),
        ("benchmark", hypermatch_env.benchmark, "--output"),
        ("compare", hypermatch_env.compare, "--markdown --latex --csv --plot"),
        ("solve", hypermatch_env.solve, ""),
        ("generate", hypermatch_env.generate, "--output"),
        ("convert", hif.convert, ""),
        ("backtest", hypermatch_env.backtest, "--groups --plot"),
        ("dispatch", Dispatcher, "--after --hidden"),
        ("tune", baselines.tune, ""),
        ("worst-case", hypermatch_env.worst_case, "--output"),
        ("hedge", baselines.trade_off, "--output"),
        ("minimax", baselines.minimax, "--output"),
        ("ceiling", baselines.ceiling, ""),
        ("replay", hypermatch_env.replay, ""),
    ],
)
def test_options_have_the_names_of_the_python_arguments(name, function, its_own):
    arguments = [*inspect.signature(function).parameters]
    if name == "backtest":  # It passes its other options on to the reader.
        arguments += inspect.signature(ReadOptions).parameters
    others = {flag for key, flag in flags_of(COMMANDS[name]).items() if key not in arguments}
    assert others - {"--json"} == set(its_own.split())


def test_the_options_of_trips_have_the_names_of_the_python_arguments():
    arguments = [
        *inspect.signature(read_trips).parameters,
        *inspect.signature(trip_instances).parameters,
    ]
    others = {flag for key, flag in flags_of(COMMANDS["trips"]).items() if key not in arguments}
    assert others == {"--json", "--output"}


def test_dispatch_has_the_dispatchers_defaults():
    arguments = inspect.signature(Dispatcher).parameters
    shared = [x for x in COMMANDS["dispatch"].params if x.name in arguments and not x.required]
    assert [x.default for x in shared] == [arguments[x.name].default for x in shared]


def test_one_mistake_names_the_argument_in_python_and_the_flag_on_the_command(hypermatch):
    Path("len_shop.py").write_text("from hypermatch_env import Market\nmarket = Market(len)")
    with pytest.raises(HyperMatchError, match=r"^`wait` must be a finite number"):
        Dispatcher(Market(len), wait=-1)
    status, _, error = hypermatch("dispatch", "--market", "len_shop:market", "--wait", -1)
    assert (status, error.startswith("error: --wait must be a finite number")) == (2, True)
    assert "--to must be one of hif" in hypermatch("convert", FORK, "x", "--to", "csv")[2]


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("evaluate fork", "--episodes --seed --time-limit --jobs"),
        ("benchmark --policy greedy", "--seed --jobs --steps --track"),
        ("backtest fork", "--episodes --seed --time-limit"),
        ("generate fork -o out", "--episodes --seed"),
        ("tune fork", "--episodes --seed --trials --policy"),
        ("ceiling random:n=9,d=3", "--episodes --seed --draws --jobs"),
        ("replay fork --policy greedy -o x.png", "--seed --time-limit"),
        ("hedge fork --policy greedy -o x.png", "--seconds --seed"),
        (
            "worst-case --policy greedy --objective max -d 3 -k 2 -o x.json",
            "--objective -d -k -n --patience --seconds --seed",
        ),
        ("train fork -o run", "--algo --score --minutes --steps --seed --jobs"),
        ("trips rides.csv -o x.json", "-d --wait"),
        (
            "trips rides.csv -o x.json --wait 9",
            "-k --detour --pickup-km --objective --limit --split --snap-m --date-order --decimal",
        ),
    ],
)
def test_a_value_out_of_range_is_refused_by_its_flag(hypermatch, command, flags):
    if command.startswith("train"):
        pytest.importorskip("sb3_contrib")
    Path("rides.csv").write_text("time_s,o_lat,o_lon,d_lat,d_lon\n0,52.37,4.89,52.35,4.92\n")
    for flag in flags.split():
        status, _, error = hypermatch(*re.sub(rf" {flag} \S+", "", command).split(), flag, "-1")
        assert (status, f"error: {flag} must be" in error) == (2, True), error


def test_a_users_own_text_is_not_respelt(hypermatch):
    assert "cannot read `time_limit`.json" in hypermatch("solve", "`time_limit`.json")[2]
    message = """the requests' ids 'a `wait`' and "b's `wait`" need `wait`, or `columns="t=x"`"""
    respelt = """the requests' ids 'a `wait`' and "b's `wait`" need --wait, or --columns t=x"""
    assert with_flags(message, {"wait": "--wait", "columns": "--columns"}) == respelt


def test_progress_names_the_policy_and_gives_a_percentage(hypermatch, monkeypatch):
    drawn, real = [], Progress.update

    def update(display, *arguments, **options):
        real(display, *arguments, **options)
        drawn.append((display.tasks[-1].description, display.tasks[-1].percentage))

    monkeypatch.setattr(Progress, "update", update)
    monkeypatch.setattr("hypermatch_env.base.progress._DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    hypermatch("evaluate", "ride", "--episodes", 1, "--policy", "greedy", "--policy", "reopt")
    shares = [share for label, share in drawn if label == "reopt (2 of 2)"]
    assert shares == sorted(shares)
    assert shares[0] < 20 < 70 < shares[-1]
