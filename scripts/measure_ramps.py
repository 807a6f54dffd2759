"""Print the table of docs/ramps-and-rights.md: measure_ramps.py [PART-OF-NAME ...]."""

import sys
import time

import numpy as np
import pandas as pd

import swingdesk

RAMP, TOTAL = {"max": 2, "start": 0}, {"min": 1500, "max": 2400}
RIGHTS = {"rights": {"max": 20, "base": 5}, "total": {"min": 1790, "max": 1860}}
MONTHLY = {"min": 60, "max": 250}
ODD = {"volume": {"max": 7.3}}

# The period, the last day, and the clauses. Days take 0 to 10 unless they say otherwise.
DEALS = {
    "Year, ramp 2, total": ("day", "12-31", {"ramp": RAMP, "total": TOTAL}),
    "Year, 20 rights, total": ("day", "12-31", RIGHTS),
    "40 days, maximum 7.3, ramp 2.1, total 100.5 to 180.25": (
        "day",
        "02-09",
        ODD | {"ramp": {"max": 2.1, "start": 0}, "total": {"min": 100.5, "max": 180.25}},
    ),
    "Year, maximum 7.3, 20 rights around 4.1, total": (
        "day",
        "12-31",
        ODD | {"rights": {"max": 20, "base": 4.1}, "total": {"min": 1480.5, "max": 1520.25}},
    ),
    "Year, ramp 2.5, 20 rights, total": (
        "day",
        "12-31",
        RIGHTS | {"ramp": {"max": 2.5, "start": 5}},
    ),
    "2,208 hours, 0 to 60 MW, ramp 6, exactly 52,992 MWh": (
        "hour",
        "04-02",
        {"power": {"max": 60}, "ramp": {"max": 6}, "total": {"min": 52992, "max": 52992}},
    ),
    "Year, three tiers": (
        "day",
        "12-31",
        {"monthly": MONTHLY, "quarterly": {"min": 300, "max": 650}, "total": TOTAL},
    ),
    "Year, ramp 2, monthly limits, total": (
        "day",
        "12-31",
        {"ramp": RAMP, "monthly": MONTHLY, "total": TOTAL},
    ),
}


def made_up_deal(period: str, end: str, clauses: dict[str, object]) -> swingdesk.Deal:
    delivery = swingdesk.Delivery(
        start="2027-01-01", end=f"2027-{end}", period=period, timezone="UTC"
    )
    days = np.arange(delivery.periods) / delivery.periods_per_day
    curve = 38 + 3 * np.cos(days / 58) + np.sin(0.9 * days) - 8 * np.cos(2 * np.pi * days)
    return swingdesk.Deal(
        valuation_date="2026-12-01",
        delivery=delivery,
        swing={"strike": 30} | ({} if "power" in clauses else {"volume": {"max": 10}}) | clauses,
        market={"curve": pd.Series(curve - 8 * (period == "hour"), delivery.index)},
        model=swingdesk.OneFactor(distribution="lognormal", mean_reversion=30, volatility=1.5),
    )


if __name__ == "__main__":
    swingdesk.value(made_up_deal("day", "01-05", {"ramp": RAMP, "total": {"max": 15}})).bounds  # noqa: B018
    for name, terms in DEALS.items():
        if all(word not in name for word in sys.argv[1:]) and sys.argv[1:]:
            continue
        started = time.process_time()
        found = swingdesk.value(made_up_deal(*terms))
        valued = time.process_time() - started
        lower, upper = (x / found.value - 1 for x in (found.bounds.lower, found.bounds.upper))
        whole = time.process_time() - started
        print(
            f"| {name} | {lower:+.2%} | {upper:+.2%} | {valued:.0f} s | {whole:.0f} s |", flush=True
        )
