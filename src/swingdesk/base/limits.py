"""The cores and the memory that a job may use. One that would not fit is refused beforehand."""

import os
from contextlib import suppress
from functools import cache

from swingdesk.base.errors import InputError

_DEFAULT_GB = 8.0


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


def memory_limit() -> float:
    """In bytes: 8 GB, or SWINGDESK_MEMORY_GB."""
    given = os.environ.get("SWINGDESK_MEMORY_GB", _DEFAULT_GB)
    with suppress(ValueError):
        if float(given) > 0:
            return float(given) * 1e9
    raise InputError(f"SWINGDESK_MEMORY_GB is '{given}'. Give a number above zero.")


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
