"""Jobs that forked copies of this process work on while it does something else.

Threads gain little on a simulation, whose many short calls of NumPy each hand the GIL over. A fork
shares all that is known so far and has a GIL of its own. It is safe only on Linux and in a process
that is ours, so it is off until the command allows it. Without forks, and wherever one fails, the
jobs run here when their results are asked for. The results are the same either way.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Generic, NoReturn, TypeVar

from swingdesk.base.errors import warn, withheld
from swingdesk.base.limits import threads
from swingdesk.base.progress import hide_progress

Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1  # of Linux's prctl: the signal that a child gets when its parent ends


@dataclass
class _Forks:
    allowed: bool = False
    inside: bool = False
    running: int = 0


_forks = _Forks()


def allow_forks() -> None:
    _forks.allowed = sys.platform == "linux"


def own_threads() -> int:
    """This process's share of the cores, while forks are at work."""
    return max(threads() // (1 + _forks.running), 1)


def leave_to_parent() -> None:
    """End a fork that meets work which should be done only once, such as compiling."""
    if _forks.inside:
        os._exit(0)


class Ahead(Generic[Result]):
    """Starts the jobs in their order. Their results must pickle, and other effects are lost."""

    def __init__(self, jobs: Sequence[Callable[[], Result]]) -> None:
        self._jobs = jobs
        self._outputs: dict[int, IO[bytes]] = {}
        """By process."""
        # A pipe holds each job's number. Whoever reads a number does that job.
        self._queue: int | None = None
        if _forks.allowed and not _forks.inside and (count := min(threads() - 1, len(jobs))):
            with suppress(OSError):  # no temporary folder, or no room for another process
                self._queue, filling = os.pipe()
                with os.fdopen(filling, "wb") as queue:
                    queue.write(bytes(range(len(jobs))))
                for _ in range(count):
                    self._fork(count)

    @property
    def forked(self) -> bool:
        return bool(self._outputs)

    def _fork(self, count: int) -> None:
        output, parent = tempfile.TemporaryFile(), os.getpid()  # noqa: SIM115
        gc.freeze()  # a collection would write to every object, and so copy all their pages
        with warnings.catch_warnings():  # our other threads are idle, and hold no lock
            warnings.simplefilter("ignore", DeprecationWarning)
            process = os.fork()
        if not process:
            _forks.inside, _forks.running = True, count
            self._work(output, parent)
        self._outputs[process] = output
        _forks.running += 1

    def _unclaimed(self) -> Iterator[int]:
        while self._queue is not None and (number := os.read(self._queue, 1)):
            yield number[0]

    def _work(self, output: IO[bytes], parent: int) -> NoReturn:
        """An error only ends the fork. The parent then does that job, and meets the error."""
        try:
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            signal.set_wakeup_fd(-1)
            hide_progress()
            for number in self._unclaimed() if os.getppid() == parent else ():
                with withheld() as messages:
                    result = self._jobs[number]()
                pickle.dump((number, result, messages), output)
                output.flush()
        finally:
            os._exit(0)

    def results(self) -> list[Result]:
        """Help with the jobs that are left, and wait for the others. Call this once."""
        try:
            found = {number: self._jobs[number]() for number in self._unclaimed()}
            for number, result, messages in self._finished():
                found[number] = result
                for message in messages:
                    warn(message)
        finally:
            _forks.running -= len(self._outputs)
            if self._queue is not None:
                os.close(self._queue)
        return [found[n] if n in found else job() for n, job in enumerate(self._jobs)]

    def _finished(self) -> Iterator[tuple[int, Result, list[str]]]:
        for process, output in self._outputs.items():
            with suppress(ChildProcessError):  # it has ended, and SIGCHLD is ignored
                os.waitpid(process, 0)
            with output, suppress(EOFError, pickle.UnpicklingError):  # it may have been killed
                output.seek(0)
                while True:
                    yield pickle.load(output)
