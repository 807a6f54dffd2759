"""Compiled kernels, and the thread pool that runs them.

Kernels release the GIL and are run from a plain pool, because numba's own `parallel=True`
does not survive a fork.
"""

import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar, cast

import numba

from swingdesk.base.ahead import own_threads
from swingdesk.base.kernel_cache import KernelCache
from swingdesk.base.limits import serial_blas as serial_blas
from swingdesk.base.limits import threads

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# No "nnan" or "ninf": minus infinity marks the states that a contract forbids.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it. It cannot allocate arrays.

    In return it counts no references, which would cost an atomic write for each argument.
    """
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


_WORTH_A_THREAD = 150_000  # nanoseconds; handing work over takes about a third of that
_SHORT_SECONDS, _BETWEEN_TRIALS = 0.05, 12
_worker = threading.local()


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(size)


class _Pace:
    """Whether threads pay at one place in the code.

    Waking a thread takes from 0.02 ms to, on a virtual machine, 0.4 ms, and each call of NumPy can
    need that. So short jobs are timed both ways now and then. No result depends on the choice.
    """

    def __init__(self) -> None:
        self._calls, self._threads_pay, self._last = 0, True, 0.0

    @property
    def _on_trial(self) -> bool:
        return self._calls % _BETWEEN_TRIALS == 2 and self._last < _SHORT_SECONDS

    @property
    def wants_threads(self) -> bool:
        return self._threads_pay != self._on_trial or self._last >= _SHORT_SECONDS

    def took(self, seconds: float) -> None:
        if self._on_trial and seconds < self._last:
            self._threads_pay = not self._threads_pay
        self._calls, self._last = self._calls + 1, seconds


_paces: dict[object, _Pace] = defaultdict(_Pace)


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` of each item, in order. Nested calls run on the calling thread."""
    todo = list(items)
    if len(todo) < 2 or own_threads() == 1 or getattr(_worker, "busy", False):
        return [work(item) for item in todo]
    place = getattr(getattr(work, "func", work), "__code__", None)  # also that of a `partial`
    pace, started = _paces[place], time.perf_counter()
    results = _on_threads(work, todo) if pace.wants_threads else [work(item) for item in todo]
    pace.took(time.perf_counter() - started)
    return results


def _on_threads(work: Callable[[Item], Result], todo: list[Item]) -> list[Result]:
    results: dict[int, Result] = {}
    waiting = deque(enumerate(todo))

    def drain() -> None:
        _worker.busy = True
        try:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                results[place] = work(item)
        finally:
            _worker.busy = False
            waiting.clear()  # after a failure, the others stop too

    # The caller works too, since a sleeping thread can take longer to wake than an item takes.
    pool = _pool(os.getpid(), threads() - 1)
    others = [pool.submit(drain) for _ in range(min(own_threads(), len(todo)) - 1)]
    try:
        drain()
    finally:
        started = [other for other in others if not other.cancel()]
        wait(started)
    for other in started:
        other.result()
    return [results[place] for place in range(len(todo))]


def blocks(count: int, size: int) -> list[slice]:
    """Fixed slices of `range(count)`, so that results do not depend on the number of threads."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def in_shares(work: Callable[[slice], object], count: int, nanoseconds: float) -> None:
    """Share out independent rows, if their estimated time is worth waking the pool for."""
    shares = min(own_threads(), int(nanoseconds / _WORTH_A_THREAD))
    if shares < 2:
        work(slice(0, count))
    else:
        in_parallel(work, blocks(count, -(-count // shares)))
