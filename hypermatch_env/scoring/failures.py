"""Turn whatever a policy raises into `PolicyError`, so that the other policies can go on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.policy import Policy


class PolicyError(HyperMatchError):
    """A policy raised, tried to exit, or returned something that is not allowed."""

    step = 0  # The policy had made this many decisions in the episode.


@contextmanager
def blamed(where: str | Callable[[], str], step: Callable[[], int] = int) -> Iterator[None]:
    """Run a policy's code. If it raises, `where` and `step` tell the error how far it had got."""
    try:
        yield
    except (MisfitError, PolicyError, KeyboardInterrupt):
        raise
    except BaseException as cause:
        place = where if isinstance(where, str) else where()
        error = PolicyError(f"{place}: {type(cause).__name__}: {cause}")
        error.step = step()
        raise error from cause


def check_fit(policy: Policy, setting: Setting) -> None:
    """Raise `MisfitError` if a policy does not fit a setting, or `PolicyError` if it fails."""
    with blamed("in check()"):
        policy.check(setting)


class Broken(Policy):
    """A stand-in for a policy that cannot be played. It fails on every instance."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def check(self, setting: Setting) -> None:
        raise PolicyError(self.reason)

    def act(self, pool: Pool) -> int:
        raise PolicyError(self.reason)
