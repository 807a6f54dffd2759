"""The jobs that a desk runs, from start to exit, beside the first release.

The two take turns, since a shared machine's speed drifts. Give deal files to time those instead.
The German jobs need SWINGDESK_MARKET_DATA. Their models are fitted once, by the first release.
"""

import os
import subprocess
import sys
from pathlib import Path

from bench_bounds import HERE, PROGRAM, command, german_year
from measure import first_release

TURNS = 2
STORAGE = "storage={capacity=2,injection={rate=21.6,loss=0.1111111111},withdrawal={rate=24}}"


def fitted(german, kind):
    """The `[model]` table of this kind, written out."""
    words = [PROGRAM, "fit", *german, "--set", f"model.kind={kind}", "--toml"]
    return subprocess.check_output(words, env=first_release(), stderr=subprocess.DEVNULL).decode()


def german_jobs(folder):
    deal, _, history = german_year(folder)
    head = deal.read_text().split("[swing]")[0]
    market = f"[market]\nquotes = '{HERE / 'german-power-quotes.csv'}'\nrate = 0.02\n"
    market += history.removeprefix("market.") + "\n"
    swing = "[swing]" + deal.read_text().split("[swing]")[1].split("[market]")[0]
    plant = (HERE / "german-plant.toml").read_text().split("[market]")[0]
    hourly, factors = (fitted((deal, "--set", history), k) for k in ("hourly", "multi-factor"))
    for name, text in {
        "power-swing-hourly": head + swing + market + hourly,
        "power-swing-two-factors": head + swing + market + factors,
        "battery-year": f"{STORAGE}\n{head}{market}{hourly}",
        "plant-month": f"{plant}energy = {{ max = 196_895 }}\n{market}{hourly}",
    }.items():
        (path := HERE.parent / "build" / f"{name}.toml").write_text(text)
        yield path


def compare(path):
    turns = [(command(path, env=first_release()), command(path)) for _ in range(TURNS)]
    seconds = [min(run[1] for run in runs) for runs in zip(*turns, strict=True)]
    (old, _, _), (new, _, megabytes) = turns[0]
    (a, b), (c, d) = ((each["bounds"]["lower"], each["bounds"]["upper"]) for each in (old, new))
    print(
        f"{path.stem}: {seconds[1]:.1f} s against {seconds[0]:.1f} s, "
        f"{seconds[0] / seconds[1]:.1f} times as fast, {megabytes:,.0f} MB a process. Bounds "
        f"{(d - c) / new['value']:.3%} wide against {(b - a) / old['value']:.3%}, which they "
        f"{'overlap' if max(a, c) <= min(b, d) else 'DO NOT overlap'}.",
        flush=True,
    )


if __name__ == "__main__":
    paths = [Path(word) for word in sys.argv[1:]] or [HERE / "storage-three-factors.toml"]
    if len(sys.argv) == 1 and (folder := os.environ.get("SWINGDESK_MARKET_DATA")):
        paths += german_jobs(Path(folder).resolve())
    elif len(sys.argv) == 1:
        print("The German jobs are skipped, as SWINGDESK_MARKET_DATA is not set")
    for path in paths:
        compare(path)
