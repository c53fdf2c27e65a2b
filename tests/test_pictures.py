import gymnasium as gym
import numpy as np
import pytest
from conftest import case
from oracles import timed_instance
from PIL import Image, ImageColor

from hypermatch_env import HyperMatchEnv, HyperMatchError, evaluate, generate, plot_ratios, replay
from hypermatch_env.environment import canvas

pytestmark = pytest.mark.slow


def has(pixels, colour):
    return (pixels == ImageColor.getrgb(colour)).all(axis=2).sum()


def test_text_shows_the_pool_and_the_actions():
    env = HyperMatchEnv(case("fork-1"), render_mode="ansi")
    env.reset(), env.step(0), env.step(0)
    assert env.render().splitlines() == [
        "time 2, 3 of 4 arrived, cost 0",
        "pool (time left): 0 (critical), 1 (1), 2 (2)",
        "   0: wait",
        "   1: [0, 1] gains 1",
        "   2: [0, 2] gains 1",
    ]


def test_a_frame_shows_the_present_and_nothing_of_the_future():
    [ride] = generate("ride:n=30")
    moved = ride.replace(features=[*ride.features[:13], *ride.features[13:] + 50])
    frames = []
    for instance in (ride, moved):
        env = HyperMatchEnv(instance, render_mode="rgb_array")
        env.reset()
        for _ in range(12):
            env.step(0)
        frames.append(env.render())
    assert (frames[0].shape, frames[0].dtype) == ((480, 960, 3), np.uint8)
    assert (frames[0] == frames[1]).all()
    env.step(1)
    assert has(env.render(), canvas.GREEN) > has(frames[1], canvas.GREEN)


def test_record_video_works(tmp_path):
    pytest.importorskip("moviepy")
    env = gym.make("HyperMatch-Fork-v0", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), disable_logger=True)
    env.reset(seed=0)
    while not env.step(1)[2]:
        pass
    env.close()
    [video] = (tmp_path / "videos").iterdir()
    assert video.stat().st_size > 1000


def test_human_mode_draws_at_each_step_and_closes_its_window():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    env = HyperMatchEnv("fork", render_mode="human")
    env.reset()
    assert pyplot.figure("HyperMatch").axes[0].images
    env.close()
    assert not pyplot.get_fignums()


def test_the_vector_env_renders_each_environment():
    env, single = (
        gym.make_vec("HyperMatch-v0", 2, render_mode="ansi"),
        HyperMatchEnv(render_mode="ansi"),
    )
    env.reset(seed=0), single.reset(seed=1)
    for _ in range(8):
        env.step([0, 0]), single.step(0)
    assert env.render()[1] == single.render()


def test_replay_draws_an_animation_or_a_still(tmp_path):
    assert replay(case("fork-1"), "greedy", tmp_path / "x.gif") == 1.5
    with Image.open(tmp_path / "x.gif") as gif:
        assert gif.n_frames == 4
    lost = []
    for name in ("fork-1", "fork-2"):
        replay(case(name), "greedy", tmp_path / "x.png")
        with Image.open(tmp_path / "x.png") as still:
            lost.append(has(np.asarray(still.convert("RGB"))[50:], canvas.ORANGE))
    assert lost[0] > lost[1] == 0
    with pytest.raises(HyperMatchError, match="must end in"):
        replay("fork", "greedy", tmp_path / "x.txt")


def test_names_stay_text_in_a_plot_with_the_guarantee_marked(tmp_path):
    report = evaluate(["fork", "secretary"], {r"$\nonsense{$": "batching-exact"}, episodes=4)
    plot_ratios(report, tmp_path / "x.svg")
    text = (tmp_path / "x.svg").read_text()
    assert r"$\nonsense{$" in text
    assert "guarantee" in text


def test_a_release_is_no_match_and_a_withdrawal_shows_once_it_has_happened():
    [x] = generate("random:n=6,d=4,wait_cost=0.1")
    envs = [
        HyperMatchEnv(x.replace(stays=[4, stay, 4, 4, 4, 4]), render_mode="rgb_array")
        for stay in (1, 4)
    ]
    for env in envs:
        env.reset(), env.step(env.pool.action([0])), env.step(0)
    assert np.array_equal(*(env.render() for env in envs))
    gone, there = ((env.step(0), env.render()[40:])[1] for env in envs)
    assert has(gone, canvas.PURPLE) > has(there, canvas.PURPLE) == has(gone, canvas.GREEN) == 0
    env = HyperMatchEnv(x, render_mode="ansi")
    env.reset()
    assert env.render().splitlines()[-1] == "   1: release 0"


@pytest.mark.parametrize("objective", ["max", "min"])
def test_a_replays_loss_is_net_of_waiting(objective, monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr("hypermatch_env.scoring.replay._draw", lambda _, x, *__: drawn.append(x))
    x, policy = timed_instance(3, objective, "due", n=30), "periodic:every=3,flush=true"
    replay(x, policy, tmp_path / "x.png")
    [row], [both] = evaluate(x, policy).results, drawn
    assert both.lost[-1] == pytest.approx(abs(row.opt - row.value))
    assert all(gain > 0 for _, _, gain in both.commits[0])
    assert [c.time for c in both.commits[1]] == [c.edge[-1] for c in both.commits[1]] != []
