"""What the benchmarks share: the reference deals, and how time and memory are taken."""

import compileall
import io
import os
import subprocess
import tarfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
FIRST_RELEASE = "d19981a"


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


@cache
def first_release():
    """The environment in which a child process imports the first release, exported from git."""
    folder = ROOT / "build" / FIRST_RELEASE
    if not (folder / "src").is_dir():
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    for source in (folder / "src", ROOT / "src"):  # as installed, so that neither side has to
        compileall.compile_dir(source, quiet=1)
    return os.environ | {"PYTHONPATH": str(folder / "src")}
