"""One day's dispatch beside HiGHS on the same integer program, and whole runs of the command.

The whole runs need SWINGDESK_MARKET_DATA, a folder with two SMARD exports.
"""

import datetime as dt
import os
import sys
import time
from pathlib import Path

import numpy as np
from bench_bounds import HERE, command, german_year

from swingdesk.desk.position import resolve
from swingdesk.solvers.problem import ContinuationValue

sys.path.append(str(HERE.parent / "tests"))
from plants import calendar, integer_program, plant_deal

DAYS = 60
YEAR = "--set", "delivery.start=2027-01-01", "--set", "delivery.end=2027-12-31"


def cpu_seconds(work, repeats):
    times = []
    for _ in range(repeats):
        started = time.thread_time()
        result = work()
        times.append(time.thread_time() - started)
    return min(times), np.array(result)


def one_day(limit):
    """Days around the money, each solved by both. Building HiGHS's model is not timed."""
    delivery, rng = calendar(1, start=dt.date(2027, 3, 1)), np.random.default_rng(0)
    deal = plant_deal(delivery, energy={"max": limit} if limit else None)
    problem, process = resolve(deal)
    days = process.curve + rng.normal(10, 15, (DAYS, 1)) + rng.normal(0, 12, (DAYS, 24))
    programs = [integer_program(deal, prices) for prices in days]
    for program in programs:
        program.highs.setOptionValue("threads", 1)
    peer, best = cpu_seconds(lambda: [program.maximise().value for program in programs], 1)

    def show(how, seconds, cash):
        assert np.allclose(cash, best, rtol=1e-7, atol=1e-2), "the two disagree"
        print(
            f"One day, {f'at most {limit:,} MWh' if limit else 'no energy limit'}, {how}: "
            f"{1e6 * seconds / DAYS:.2f} µs, HiGHS {1e6 * peer / DAYS:,.0f} µs, "
            f"{peer / seconds:,.0f} times faster"
        )

    show("a call each", *cpu_seconds(lambda: [problem.best_schedule(d)[0] for d in days], 9))
    if not limit:
        many = np.tile(days, (20, 1))
        states, continuation = (
            problem.start(len(many)),
            ContinuationValue.of(problem.final_values(len(many))),
        )
        seconds, cash = cpu_seconds(
            lambda: problem.step_forward(0, many, states, continuation).cash, 9
        )
        show(f"{len(many):,} days a call", seconds / 20, cash[:DAYS])


def whole_run(name, *words, deal="german-plant.toml"):
    result, seconds, megabytes = command(HERE / deal, *words)
    width = (result["bounds"]["upper"] - result["bounds"]["lower"]) / result["value"]
    print(f"{name}: {result['value']:,.0f}, {width:.2%} wide, {seconds:.1f} s, {megabytes:,.0f} MB")


if __name__ == "__main__":
    for most in (None, 4000, 7000):
        one_day(most)
    if folder := os.environ.get("SWINGDESK_MARKET_DATA"):
        history = german_year(Path(folder).resolve())[1:]
        whole_run("A month, no limit", *history)
        whole_run("A month, 10% of the energy", *history, "--set", "plant.energy.max=39379")
        whole_run("A month, 50% of the energy", *history, "--set", "plant.energy.max=196895")
        whole_run("A year, no limit", *history, *YEAR)
        whole_run("A year, 30% of the energy", *history, *YEAR, "--set", "plant.energy.max=1392840")
        gas, hours = "gas-plant-year.toml", ("--set", "plant.running_hours.max=4000")
        whole_run("A gas plant's year", *history, "--model-range", deal=gas)
        whole_run("The same, 4,000 running hours", *history, *hours, "--model-range", deal=gas)
        whole_run("And 120 starts", *history, *hours, "--set", "plant.starts.max=120", deal=gas)
    else:
        print("german-plant: skipped, as SWINGDESK_MARKET_DATA is not set")
