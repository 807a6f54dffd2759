"""Progress bars for long loops. They show only once the command line has asked for them."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 0.7


@dataclass
class _Display:
    wanted: bool = False
    busy: bool = False


_display = _Display()


def show_progress() -> None:
    """Show bars from now on, if standard error is a terminal."""
    _display.wanted = sys.stderr.isatty()


def hide_progress() -> None:
    _display.wanted = False


def announce(line: str) -> None:
    """A first result, while the others are still being worked out."""
    if _display.wanted:
        print(line, file=sys.stderr, flush=True)


def track(items: Iterable[Item], task: str, total: int) -> Iterable[Item]:
    """`items`, with a bar once they have taken a while. Only the outermost loop gets one."""
    if (
        _display.wanted
        and not _display.busy
        and threading.current_thread() is threading.main_thread()
    ):
        return _tracked(items, task, total)
    return items


def _tracked(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    job, started = bar.add_task(task, total=total), time.monotonic()
    _display.busy = True
    try:
        for item in items:
            yield item
            bar.advance(job)
            if time.monotonic() - started > _QUIET_SECONDS:
                bar.start()
    finally:
        _display.busy = False
        if bar.live.is_started:
            bar.stop()
