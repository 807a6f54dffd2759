"""Whole runs of `value` for a battery's year and for a gas storage with monthly limits.

The battery needs SWINGDESK_MARKET_DATA, a folder with three SMARD exports.
"""

import os
from pathlib import Path

from bench_bounds import HERE, german_year, show

GAS = HERE.parent / "src" / "swingdesk" / "examples" / "storage" / "deal.toml"
MONTHLY = "storage.injection.monthly_max=230000", "storage.withdrawal.monthly_max=330000"

if __name__ == "__main__":
    show("the example storage", GAS)
    show("the same with monthly limits", GAS, "--set", MONTHLY[0], "--set", MONTHLY[1])
    if folder := os.environ.get("SWINGDESK_MARKET_DATA"):
        history = german_year(Path(folder).resolve(), "smard_de_15min_2025-12.xlsx")[1:]
        show(
            "german-battery, with its model range",
            HERE / "german-battery.toml",
            *history,
            "--model-range",
        )
    else:
        print("german-battery: skipped, as SWINGDESK_MARKET_DATA is not set")
