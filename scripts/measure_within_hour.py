"""Does the risk within the hour earn a battery what real quarter-hours do, on days not fitted to?

    SWINGDESK_MARKET_DATA=FOLDER python scripts/measure_within_hour.py

Each row fits on some days and judges on others. On those, the model gets the real hourly prices
and draws the quarter-hours. The figures are what a two-hour battery gains over hourly trading.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.files.entry import Source, varying
from swingdesk.models.hourly.within_hour_fit import fit_within_hour

ZONE, DRAWS = "Europe/Berlin", 40
GERMANY = {"file": "smard_de_15min_2025-12.xlsx", "column": "Deutschland/Luxemburg"}
FINLAND = {"file": "entsoe_new_fi_15min_2025.csv"}
SPLITS = [
    ("Germany", GERMANY, ("12-01", "12-15"), ("12-16", "12-31")),
    ("Germany", GERMANY, ("12-16", "12-31"), ("12-01", "12-15")),
    ("Finland", FINLAND, ("10-01", "10-31"), ("11-01", "11-30")),
    ("Finland", FINLAND, ("10-01", "11-30"), ("12-01", "12-31")),
]


def gains(prices, fitting, judging):
    """In per cent: real, from the mean pattern alone, and from the model."""
    past, later = (prices[f"2025-{first}" : f"2025-{last}"] for first, last in (fitting, judging))
    start, end = later.index[0].date(), later.index[-1].date()
    deal = swingdesk.Deal(
        valuation_date=start,
        delivery={"start": start, "end": end, "period": "15min", "timezone": ZONE},
        battery={"power": 1, "energy": 2, "efficiency": 0.88, "cycles": {"daily": 2}},
        market={"curve": later},
        model={
            "kind": "one-factor",
            "distribution": "normal",
            "mean_reversion": 0,
            "volatility": 0,
        },
    )
    within = fit_within_hour(past, deal.delivery).model
    usual = past.groupby([past.index.hour, past.index.minute]).mean().to_numpy().reshape(24, 4)
    hours = later.to_numpy().reshape(-1, 24, 4).mean(axis=2)
    moves = hours - usual.mean(axis=1)
    around = np.stack([np.roll(moves, by, axis=1) for by in (1, 0, -1)], axis=2).repeat(4, axis=1)
    ramped = (around.reshape(-1, 3) * within.ramps(deal.delivery)).sum(axis=1)
    patterns, days = within.patterns(deal.delivery), len(hours)
    shocks = np.random.default_rng(0).choice(patterns, (DRAWS, days)).reshape(DRAWS, -1)
    curve = np.tile(usual.ravel(), days)
    paths = [hours.repeat(4), later.to_numpy(), curve + moves.repeat(4), *(curve + ramped + shocks)]
    earned = resolve(deal)[0].best_in_hindsight(np.array(paths))
    return 100 * (np.array([*earned[1:3], earned[3:].mean()]) / earned[0] - 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", swingdesk.InputWarning)
    folder, rows = Path(os.environ["SWINGDESK_MARKET_DATA"]), {}
    for name, entry, fitting, judging in SPLITS:
        prices = varying(entry | {"file": folder / entry["file"]}, Source(timezone=ZONE))
        label = name, " to ".join(fitting), " to ".join(judging)
        rows[label] = gains(prices.tz_convert(ZONE), fitting, judging)
    print(pd.DataFrame(rows, ["real", "pattern alone", "model"]).T.round(1))
