"""The width, time and memory of the bounds, each from a whole run of the command.

The German hourly year needs SWINGDESK_MARKET_DATA, a folder with two SMARD exports.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from measure import REFERENCE

HERE = Path(__file__).parent
PROGRAM = Path(sys.executable).with_name("swingdesk")
TWO_FACTORS = (
    'model={ kind = "multi-factor", distribution = "lognormal", correlation = 0.3, factors = ['
    "{ mean_reversion = 0.3, volatility = 0.35 }, { mean_reversion = 40, volatility = 1.2 }] }"
)


def command(*words, env=None):
    """The JSON, wall time and peak megabytes of `swingdesk value`. A model range is opt-in.

    `env` is for the first release, which has none.
    """
    flags = () if env or "--model-range" in words else ("--no-model-range",)
    started = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([PROGRAM, "value", *words, *flags, "--json"], env=env, **pipes) as child:
        result, compiled = json.load(child.stdout), b"Compiling" in child.stderr.read()
        usage = os.wait4(child.pid, 0)[2]
    if compiled:
        return command(*words, env=env)
    return result, time.perf_counter() - started, usage.ru_maxrss / 1e3


def show(name, *words):
    result, seconds, megabytes = command(*words)
    lower, upper = result["bounds"]["lower"], result["bounds"]["upper"]
    print(
        f"{name} ({result['engine']}): {lower:,.3f} to {upper:,.3f}, "
        f"{(upper - lower) / result['value']:.3%} wide, {seconds:.1f} s, {megabytes:,.0f} MB"
    )


def german_year(folder, *more):
    files = ("smard_de_hourly_2023_2024.csv", "smard_de_hourly_2025_2026feb.csv", *more)
    entries = (
        f"{{ file = '{folder / name}', column = 'Deutschland/Luxemburg' }}" for name in files
    )
    return HERE / "german-power-year.toml", "--set", f"market.history=[{', '.join(entries)}]"


if __name__ == "__main__":
    for name in ("meinshausen-hambly-100", "meinshausen-hambly-100-weekends", "take-or-pay-year"):
        show(name, REFERENCE / f"{name}.toml", "--engine", "lsmc")
    for engine in ("lsmc", "lattice"):
        gas = REFERENCE / "take-or-pay-year.toml", "--set", TWO_FACTORS, "--engine", engine
        show("take-or-pay-year, two factors", *gas)
    if folder := os.environ.get("SWINGDESK_MARKET_DATA"):
        german = german_year(Path(folder).resolve())
        show("german-power-year, one factor", *german)
        show("german-power-year, one factor, with its model range", *german, "--model-range")
        show("german-power-year, hourly model", *german, "--set", "model.kind=hourly")
    else:
        print("german-power-year: skipped, as SWINGDESK_MARKET_DATA is not set")
