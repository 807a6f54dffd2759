"""The cores, memory and work that a job may use. One that would not fit is refused beforehand."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from swingdesk.base.errors import InputError, warn

_DEFAULT_GB = 8.0
_DEFAULT_STEPS, _STEPS_AN_HOUR = 2e11, 4e11  # the second only words the message
_WHEN_ASKED = 100  # times that limit: about two days


def threads() -> int:
    """The cores that this process may use, or SWINGDESK_THREADS where that is set."""
    wanted = os.environ.get("SWINGDESK_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    if wanted:
        raise InputError(f"SWINGDESK_THREADS is '{wanted}'. Give a whole number above zero.")
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _limit(name: str, default: float) -> float:
    given = os.environ.get(name, default)
    with suppress(ValueError):
        if float(given) > 0:
            return float(given)
    raise InputError(f"{name} is '{given}'. Give a number above zero.")


def memory_limit() -> float:
    """In bytes: 8 GB, or SWINGDESK_MEMORY_GB."""
    return 1e9 * _limit("SWINGDESK_MEMORY_GB", _DEFAULT_GB)


def require_work(steps: float, what: str, remedy: str, *, asked: bool = False) -> None:
    """Refuse `what` if it takes too many steps. One step values one state at one set of prices.

    A size that the user has `asked` for is allowed far more, with a warning.
    """
    usual = _limit("SWINGDESK_MAX_STEPS", _DEFAULT_STEPS)
    hours, limit = steps / _STEPS_AN_HOUR, usual * (_WHEN_ASKED if asked else 1)
    estimate = f"{what} would take about {steps:.1e} steps (roughly {hours:,.1f} hours on one core)"
    if steps > limit:
        raise InputError(
            f"{estimate}, above the limit of {limit:.1e}. {remedy}, or raise SWINGDESK_MAX_STEPS."
        )
    if steps > usual:
        warn(f"{estimate}. {remedy}, if that is too long.")


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `numbers` doubles exceed the limit."""
    if 8 * numbers > memory_limit():
        raise InputError(
            f"{what} would need about {8 * numbers / 1e9:,.1f} GB, above the limit of "
            f"{memory_limit() / 1e9:g} GB. {remedy}, or raise SWINGDESK_MEMORY_GB."
        )


@cache
def keep_freed_memory() -> None:
    """Called when work starts, since an import should leave the process as it is.

    glibc hands freed memory back to the system until it has seen a block of this size go.
    Without this, every stage's tables would be paged in afresh.
    """
    bytes(30_000_000)  # its pages are never touched


@cache
def _blas(with_scipy: bool) -> Any:
    """The libraries loaded so far. SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: it would fight the pool, and its sums depend on the count."""
    keep_freed_memory()
    with _blas("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield
