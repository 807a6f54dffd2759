"""What the benchmarks share: the reference deals, and how time and memory are taken."""

import time
import tracemalloc
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def best_time(work, repeats=5, prepare=lambda: None):
    """The shortest wall time of `work(prepare())`, and its result. Preparing is not timed."""
    times = []
    for _ in range(repeats):
        given = prepare()
        started = time.perf_counter()
        result = work(given)
        times.append(time.perf_counter() - started)
    return min(times), result


def peak_megabytes(work):
    """The most that `work` has allocated at one time, in NumPy and in compiled kernels."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
