"""What the German year's 24 monthly deltas and its full risk run cost, beside one valuation.

It needs SWINGDESK_MARKET_DATA, a folder with two SMARD exports.
"""

import json
import os
import subprocess
import sys
import time
import tomllib
from pathlib import Path

from bench_bounds import german_year
from measure import best_time

import swingdesk


def deltas(file, setting):
    deal = swingdesk.load(file, {"market.history": tomllib.loads(setting)["market"]["history"]})
    swingdesk.value(deal)  # builds the curve and fits the model, which both sides then reuse
    started = time.process_time()
    valuing, _ = best_time(lambda _: swingdesk.value(deal).value, repeats=2)
    between = time.process_time()
    hedging, found = best_time(lambda _: swingdesk.risk(deal).futures_deltas, repeats=2)
    by_cpu = (time.process_time() - between) / (between - started)
    print(
        f"german-power-year: {len(found)} deltas take {hedging:.2f} s, or {hedging / valuing:.1f} "
        f"valuations ({by_cpu:.1f} by CPU time; at most 3)"
    )


def full_run(*words):
    program, started = Path(sys.executable).with_name("swingdesk"), time.perf_counter()
    command = [program, "risk", *words, "--set", "risk.paths=10000", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        paths = json.load(child.stdout)["settings"]["paths"]
        usage = os.wait4(child.pid, 0)[2]
    print(
        f"german-power-year: the full run on twice {paths:,} paths takes "
        f"{time.perf_counter() - started:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU) "
        f"and {usage.ru_maxrss / 1e3:,.0f} MB (at most 30 s and 2,000 MB)"
    )


if __name__ == "__main__":
    if folder := os.environ.get("SWINGDESK_MARKET_DATA"):
        file, option, setting = german_year(Path(folder).resolve())
        full_run(file, option, setting)  # first: a child's peak memory starts at its parent's
        deltas(file, setting)
    else:
        print("german-power-year: skipped, as SWINGDESK_MARKET_DATA is not set")
