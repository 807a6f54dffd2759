"""A book of different one-year daily swings, with deltas, through the command itself.

    python benchmarks/bench_book.py [DEALS]

DEALS (1,000 by default) run on one worker, at the first release and now. Then they run on two, and
ten times as many do. The curve is built from the example's quotes and the model is fitted to its
history. That gives fast mean reversion, and the totals are no whole number of days: both make a
swing slower to value.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from measure import FIRST_RELEASE, first_release

BASE = resources.files("swingdesk") / "examples" / "swing" / "deal.toml"
COMMAND = [sys.executable, "-c", "from swingdesk.cli.main import main; main()", "book"]


def write_book(path, count):
    rng = np.random.default_rng(0)
    lines = [
        "name,position,delivery.period,swing.side,swing.strike,swing.volume.max,"
        "swing.total.min,swing.total.max,model.kind"
    ]
    for number in range(count):
        daily, strike = 24 * rng.integers(5, 50), rng.uniform(70, 110)
        most = 365 * daily * rng.uniform(0.1, 0.9)
        least = most * rng.choice([0, 0.6, 0.8])
        position, side = rng.choice(["long", "short"]), rng.choice(["call", "call", "put"])
        terms = f"{side},{strike:.2f},{daily},{least:.0f},{most:.0f}"
        lines.append(f"D{number},{position},day,{terms},one-factor")
    path.write_text("\n".join(lines))


class Run(NamedTuple):
    values: np.ndarray
    wall: float
    cpu: float
    command_megabytes: float
    worker_megabytes: float


def run(folder, count, workers, store, environment=None):
    write_book(folder / "book.csv", count)
    words = [folder / "book.csv", "--base", BASE, "--workers", workers, "--store", folder / store]
    words += ["--set", "engine.refinement=1"]  # the example's own grid is coarser than the default
    with (folder / "out.json").open("wb") as out:
        started, cpu, peaks = time.perf_counter(), {}, {}
        command = psutil.Popen([*COMMAND, *map(str, words), "--json"], stdout=out, env=environment)
        while command.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for process in (command, *command.children()):
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
            time.sleep(0.1)
        wall = time.perf_counter() - started
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, "swingdesk book")
    result = json.loads((folder / "out.json").read_text())
    assert len(result["deals"]) == count
    own = peaks.pop(command.pid) / 1e6
    values = np.array([deal["value"] for deal in result["deals"]])
    return Run(values, wall, sum(cpu.values()), own, max(peaks.values(), default=0) / 1e6)


def shown(label, found):
    count = len(found.values)
    print(
        f"{f'{count:,} deals {label}':38}{found.wall:7.1f}{found.cpu:9.1f}"
        f"{1000 * found.cpu / count:15.1f}{found.command_megabytes:12.0f}"
        f"{found.worker_megabytes:11.0f}",
        flush=True,
    )
    return found


def against_the_first_release(folder, count):
    for environment in (first_release(), None):
        run(folder, 2, 1, "warm-up", environment)  # compiles the kernels, if need be
    print(f"{'':38} wall s    CPU s  CPU ms a deal  command MB  worker MB")
    old = shown(f"on 1 worker at {FIRST_RELEASE}", run(folder, count, 1, "old", first_release()))
    new = shown("on 1 worker", run(folder, count, 1, "one"))
    apart = np.abs(new.values / old.values - 1)
    print(
        f"{old.cpu / new.cpu:.2f} times as fast as {FIRST_RELEASE} in CPU time, and "
        f"{old.wall / new.wall:.2f} by the clock. The aim is 3 for 1,000 deals.\n"
        f"A deal's values differ by {np.median(apart):.1e} typically and {apart.max():.1e} at most."
    )
    assert apart.max() < 1e-4, "a value has moved by more than the lattice's accuracy"
    return new


def main(count):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        one = against_the_first_release(folder, count)
        two = shown("on 2 workers", run(folder, count, 2, "two"))
        again = shown("again, from the store", run(folder, count, 2, "two"))
        ten = shown("on 2 workers", run(folder, 10 * count, 2, "ten"))
    same = (one.values == two.values).all() and (one.values == again.values).all()
    assert same, "a value depends on the workers or on the store"
    print(f"Speed-up on two workers: {one.wall / two.wall:.2f}")
    print(f"Ten times the deals take {ten.wall / two.wall:.1f} times as long.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
