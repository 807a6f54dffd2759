"""Does the risk within the hour earn a battery what real quarter-hours do, on days not fitted to?

    SWINGDESK_MARKET_DATA=FOLDER python scripts/measure_within_hour.py

Each row fits on some days and judges on others. On those, the model gets the real hourly prices
and draws the quarter-hours. The figures are what a two-hour battery gains over hourly trading.
"""

import datetime as dt
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.files.entry import Source, varying
from swingdesk.models.hourly.within_hour_fit import fit_within_hour

ZONE, DRAWS, START = "Europe/Berlin", 40, dt.date(2026, 4, 1)
GERMANY = {"file": "smard_de_15min_2025-12.xlsx", "column": "Deutschland/Luxemburg"}
FINLAND = {"file": "entsoe_new_fi_15min_2025.csv"}


def by_day(prices):
    """By day, hour and quarter, without the day on which the clocks change."""
    days = [day for _, day in prices.groupby(prices.index.date) if len(day) == 96]
    return np.reshape(days, (-1, 24, 4))


def gains(fitting, judging):
    """In per cent: the real gain, that of the mean pattern alone, and the model's."""
    usual, real = by_day(fitting).mean(axis=0), by_day(judging)
    hours, days = real.mean(axis=2), len(real)
    end = START + dt.timedelta(days - 1)
    deal = swingdesk.Deal(
        valuation_date=START,
        delivery={"start": START, "end": end, "period": "15min", "timezone": ZONE},
        battery={"power": 1, "energy": 2, "efficiency": 0.88, "cycles": {"daily": 2}},
        market={"curve": 0},
        model=swingdesk.OneFactor(distribution="normal", mean_reversion=0, volatility=0),
    )
    within, moves = fit_within_hour(fitting, deal.delivery).model, hours - usual.mean(axis=1)
    around = np.stack([np.roll(moves, by, axis=1) for by in (1, 0, -1)], axis=2).repeat(4, axis=1)
    ramped = (around.reshape(-1, 3) * within.ramps(deal.delivery)).sum(axis=1)
    shocks = np.random.default_rng(0).choice(within.patterns(deal.delivery), (DRAWS, days))
    curve = np.tile(usual.ravel(), days)
    drawn = curve + ramped + shocks.reshape(DRAWS, -1)
    paths = np.array([hours.repeat(4), real.ravel(), curve + moves.repeat(4), *drawn])
    earned = resolve(deal)[0].best_in_hindsight(paths)
    return 100 * (np.array([*earned[1:3], earned[3:].mean()]) / earned[0] - 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", swingdesk.InputWarning)
    folder, rows = Path(os.environ["SWINGDESK_MARKET_DATA"]), {}
    for name, entry in (("Germany", GERMANY), ("Finland", FINLAND)):
        prices = varying(entry | {"file": folder / entry["file"]}, Source(timezone=ZONE))
        prices = prices.tz_convert(ZONE)["2025-10-01":]
        day = pd.factorize(prices.index.date)[0]
        halves = {"odd days": day % 2 == 0, "the first half": day < (day[-1] + 1) // 2}
        for label, own in halves.items():
            rows[name, f"fitted to {label}"] = gains(prices[own], prices[~own])
            rows[name, f"judged on {label}"] = gains(prices[~own], prices[own])
    print(pd.DataFrame(rows, ["real", "pattern alone", "model"]).T.round(1))
