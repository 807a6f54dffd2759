"""A linear program whose solves give way to Ctrl-C and to a deadline."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from swingdesk.base.linear import LinearProgram, Solution

Result = TypeVar("Result")


class Interruptible(LinearProgram):
    """HiGHS runs on a second thread, and asks at each simplex step whether to stop."""

    def __init__(self, seconds: float = math.inf) -> None:
        super().__init__()
        self._deadline = time.monotonic() + seconds
        self.stopped = stopped = threading.Event()
        self.highs.cbSimplexInterrupt.subscribe(lambda asked: asked.interrupt(stopped.is_set()))

    def run(self) -> str:
        """Solve, and return HiGHS's name for the outcome. Raises TimeoutError when late."""
        self._watched(self.highs.run)
        return str(self.highs.getModelStatus().name)

    def maximise(self) -> Solution:
        return self._watched(super().maximise)

    def _watched(self, work: Callable[[], Result]) -> Result:
        with ThreadPoolExecutor(1) as worker:
            try:
                job = worker.submit(work)
                while time.monotonic() < self._deadline:
                    if wait([job], 0.05).done:
                        return job.result()
                raise TimeoutError
            except BaseException:
                self.stopped.set()
                raise
