"""Run a trainer round by round, with a budget, validation, logs and checkpoints."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from agents import runs
from agents.agent import starting_agent
from agents.training.adversarial.worst import WorstCaseTrainer
from agents.training.comparison import write_comparison
from agents.training.curriculum import Curriculum
from agents.training.logs import Progress, write_log
from agents.training.opening import TrainOptions, claimed_run, open_run
from agents.training.ppo import PpoTrainer
from agents.training.trainer import Trainer
from agents.training.validator import Validator
from agents.training.value.hindsight import HindsightTrainer
from hypermatch_env import HyperMatchError
from hypermatch_env.base.storage import PathLike
from hypermatch_env.scenarios.sources import Part, Source, parts_of
from hypermatch_env.scoring.workers import Workers


def train(
    source: Source,
    folder: PathLike,
    *,
    algo: str | None = None,
    score: str | None = None,
    search: bool = False,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    progress: Callable[[Progress], None] | None = None,
    jobs: int = 1,
    start: PathLike | None = None,
) -> list[Progress]:
    """Train an agent into a folder that `evaluate` takes as a policy, and return its log.

    Training goes in rounds of a few seconds, with a checkpoint after each. The same seed,
    `steps` and `jobs` give the same agent, whether or not the run was interrupted and resumed.

    Args:
        source: Anything that the environment's `source=` takes.
        folder: The run's folder. It must be empty or new, unless `resume`.
        algo: The trainer: "hindsight" (the default) or "ppo".
        score: The ratio to train for: "mean" (the default), or "worst", which has a trainer of its
            own and gives a randomised agent.
        search: For "worst", also train on what the worst-case search finds as training goes on.
        minutes: Stop after this long; 5 if neither budget is given. Budgets count the whole run.
            Against the clock, a slow source's instances are played more than once.
        steps: Stop after the round in which this many decisions have been taken.
        seed: 0 by default. No seed gives the instances of any evaluation.
        resume: Go on from the folder's last checkpoint, with its `algo` and `seed`.
        progress: A function that is called with each new row of the log.
        jobs: For "hindsight", the number of processes to train in.
        start: An agent to fine-tune: "pretrained", or a "hindsight" run's folder. The latest fifth
            of the source is held out, and `comparison.json` says which agent to use.
    """
    options = TrainOptions(algo, score, search, seed, minutes, steps, jobs, start)
    parts = parts_of(source)
    with claimed_run(Path(folder), resume):
        return train_in(parts, Path(folder), options, progress)


def train_in(
    parts: Sequence[Part],
    folder: Path,
    options: TrainOptions,
    progress: Callable[[Progress], None] | None = None,
) -> list[Progress]:
    """Start or resume the run in a folder that the caller has claimed, and return its log."""
    started, (most_seconds, most_steps) = time.monotonic(), options.budget()
    config, curriculum = open_run(folder, parts, options)
    curriculum.reuses = options.steps is None
    with _torch_seeded(config.seed), SummaryWriter(str(folder / "tensorboard")) as board:
        run = _Training(folder, config, curriculum, started, options.jobs)
        while run.steps < most_steps and (run.seconds < most_seconds or not run.rounds):
            run.play_round()
            ending = run.steps >= most_steps or run.seconds >= most_seconds
            if ending or _validation_due(run.rounds):
                row = run.validate()
                for name in ("loss", "validation_ratio", "best_ratio"):
                    board.add_scalar(name, getattr(row, name), row.steps)
                board.flush()
                if progress:
                    progress(row)
            run.save()
            if ending:
                break
    if config.start:
        write_comparison(folder, config.start, curriculum.validation, len(run.log))
    return run.log


class _Training:
    """A trainer and its counters, restored from the folder's checkpoint if it has one."""

    def __init__(
        self, folder: Path, config: runs.Config, curriculum: Curriculum, started: float, jobs: int
    ) -> None:
        self._folder, self._seed, self._started = folder, config.seed, started
        workers = Workers(jobs)
        if config.algo == "hindsight":
            self._trainer: Trainer = HindsightTrainer(config, curriculum, workers)
        elif config.algo == "ppo":
            self._trainer = PpoTrainer(config, curriculum)
        else:
            self._trainer = WorstCaseTrainer(config, curriculum)
        own = self._trainer if isinstance(self._trainer, WorstCaseTrainer) else None
        self._validator = own or Validator(curriculum.validation, workers)
        # On instances that are all new, a later agent is better, by less than validation can show.
        is_fresh = not (curriculum.known or curriculum.reuses or config.start)
        self._keeps_latest = is_fresh and config.algo == "hindsight"
        self._watch = self._trainer.watch
        self._watch.lap("validation")
        self.steps, self.rounds, self._loss = 0, 0, 0.0
        self.log: list[Progress] = []
        if (path := folder / runs.CHECKPOINT).exists():
            arrays, notes = runs.read_arrays(path)
            try:
                self._trainer.restore(arrays)
                self.steps, self.rounds = int(notes["steps"]), int(notes["rounds"])
                self.log = [Progress(*row) for row in notes["log"]]
                self._started -= notes["seconds"]
            except (KeyError, TypeError, ValueError, RuntimeError):
                raise HyperMatchError(f"{path} is not a checkpoint of this run") from None
        else:
            if config.start:  # Validating the start keeps any worse agent from replacing it.
                self._trainer.start_from(starting_agent(folder))
                self.validate()
            self.save()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def play_round(self) -> None:
        rng = np.random.default_rng([self.rounds, 3, self._seed])
        steps, self._loss = self._trainer.play_round(self.rounds, rng)
        self._watch.lap("training")
        if not steps and not self.steps and self.rounds >= 3:
            raise HyperMatchError("the source's instances offer no decision to learn from")
        self.steps, self.rounds = self.steps + steps, self.rounds + 1

    def validate(self) -> Progress:
        """Score the agent, store it if it is the best so far, and add a row to the log."""
        agent, validator = self._trainer.agent(), self._validator
        ratio = validator.ratio_of(agent)
        best = self.log[-1].best_ratio if self.log else ratio
        if self._keeps_latest or validator.beats(ratio, best):
            best, notes = ratio, {"steps": self.steps, "validation_ratio": ratio}
            runs.write_arrays(self._folder / runs.WEIGHTS, dict(agent.weights), notes)
        seconds = round(self.seconds, 1)
        self.log.append(Progress(self.steps, self.rounds, seconds, self._loss, ratio, best))
        write_log(self._folder, self.log)
        self._trainer.publish(self._folder)
        self._watch.lap("validation")
        self.log[-1].phases = dict(self._watch.seconds)
        return self.log[-1]

    def save(self) -> None:
        notes = {
            "steps": self.steps,
            "rounds": self.rounds,
            "seconds": self.seconds,
            "log": self.log,
        }
        runs.write_arrays(self._folder / runs.CHECKPOINT, self._trainer.state(), notes)
        self._watch.lap("checkpoints")


def _validation_due(rounds: int) -> bool:
    """Whether to validate now: after rounds 1, 2, 4, 8, 16, 24, 32, 48, 64, 96 and so on."""
    power = 1 << rounds.bit_length() - 1
    return rounds % min(max(power // 2, min(power, 8)), 64) == 0


@contextmanager
def _torch_seeded(seed: int) -> Iterator[None]:
    """Seed torch and keep it to one thread: batches are small, and sums keep their order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed % (1 << 63))
            yield
    finally:
        torch.set_num_threads(threads)
