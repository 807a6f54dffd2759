"""Small deals built in Python, and a slow, plain valuation to check the engines against."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

import swingdesk

REFERENCE = Path(__file__).parent / "reference"
TODAY = dt.date(2027, 1, 3)
QUICK = {"paths": 256, "upper_paths": 64, "fitting_paths": 1000, "branches": 8}


def daily(values, lead=1):
    """A series of one number a day, from `lead` days after the valuation date."""
    return pd.Series(values, pd.date_range(TODAY + dt.timedelta(lead), periods=len(values)))


def one_factor(mean_reversion=20.0, volatility=1.0, distribution="lognormal"):
    return {
        "kind": "one-factor",
        "distribution": distribution,
        "mean_reversion": mean_reversion,
        "volatility": volatility,
    }


def swing_deal(
    days=20, lead=1, curve=30.0, rate=0.0, model=None, engine=None, period="day", **swing
):
    start = TODAY + dt.timedelta(lead)
    end = start + dt.timedelta(days - 1)
    limits = {} if "power" in swing else {"volume": {"min": 0, "max": 1}}
    return swingdesk.Deal(
        valuation_date=TODAY,
        delivery={"start": start, "end": end, "period": period, "timezone": "Europe/Berlin"},
        swing={"strike": 30.0} | limits | swing,
        market={"curve": curve, "rate": rate},
        model=model or one_factor(),
        engine=engine or {},
    )


def random_swing(seed, most_days=40, **changes):
    """Awkward numbers throughout. Returns the arguments of `swing_deal`."""
    rng = np.random.default_rng(seed)
    days, lead = int(rng.integers(1, most_days)), int(rng.choice([0, 1, 45]))
    low = rng.choice([0, 1]) * rng.uniform(-1, 2, days if rng.random() < 0.3 else 1)
    widths = [rng.uniform(0.5, 3, 1), rng.integers(0, 4, days) * 0.7, rng.uniform(0, 3, days)]
    low, high = np.broadcast_arrays(low, low + widths[rng.integers(3)], np.zeros(days))[:2]
    least, most = np.sort(rng.uniform(low.sum(), high.sum(), 2))
    totals = [
        {"max": most},
        {"min": least},
        {"min": least, "max": most},
        {"min": most, "max": most},
    ]
    normal = rng.random() < 0.4
    mean_reversion = float(rng.choice([0, 3, 60, 900]))
    volatility = rng.uniform(0.3, 1) * (1 + mean_reversion / 10) ** 0.5 * (30 if normal else 1)
    return {
        "days": days,
        "lead": lead,
        "curve": daily(30 + 2 * np.sin(np.arange(days) / 3) + rng.normal(0, 0.5, days), lead),
        "rate": float(rng.choice([0, 0.05])),
        "model": one_factor(mean_reversion, volatility, "normal" if normal else "lognormal"),
        "side": str(rng.choice(["call", "put"])),
        "strike": rng.uniform(27, 33),
        "volume": {"min": daily(low, lead), "max": daily(high, lead)},
        "total": totals[rng.integers(4)],
    } | changes


def by_quadrature(deal, unit, nodes=601):
    """A one-factor swing whose limits are whole multiples of `unit`, by trying every volume."""
    swing, model, delivery = deal.swing, deal.model, deal.delivery
    count, kappa = delivery.periods, model.mean_reversion

    def spread(values):
        return np.broadcast_to(np.asarray(values, dtype=float), count)

    def variance(years):
        return model.volatility**2 * (
            -np.expm1(-2 * kappa * years) / (2 * kappa) if kappa else years
        )

    years = (delivery.day_of + (delivery.start - deal.valuation_date).days) / 365
    curve, discount = spread(deal.market.curve), np.exp(-deal.market.rate * years)
    low, high = (
        np.round(spread(x) / unit).astype(int) for x in (swing.volume.min, swing.volume.max)
    )
    x = np.linspace(-7, 7, nodes) * variance(years[-1]) ** 0.5
    taken, total = np.arange(high.sum() + 1) * unit, swing.total
    values = np.zeros((nodes, len(taken)))
    for excess, penalty in (
        ((total.min or 0) - taken, total.penalty_below),
        (taken - (np.inf if total.max is None else total.max), total.penalty_above),
    ):
        excess = np.maximum(excess, 0)
        values -= 1e12 * (excess > 1e-9) if penalty is None else penalty * discount[-1] * excess
    for period in reversed(range(count)):
        spot = curve[period] + x
        if model.distribution == "lognormal":
            spot = curve[period] * np.exp(x - variance(years[period]) / 2)
        gain = (spot - swing.strike) * discount[period] * (1 if swing.side == "call" else -1)
        later, values = values, np.full_like(values, -1e12)
        for units in range(low[period], high[period] + 1):
            tried = later[:, units:] + units * unit * gain[:, None]
            values[:, : tried.shape[1]] = np.maximum(values[:, : tried.shape[1]], tried)
        step = years[period] - (years[period - 1] if period else 0)
        if step:
            density = np.exp(
                -((x - np.exp(-kappa * step) * x[:, None]) ** 2) / (2 * variance(step))
            )
            values = density / density.sum(axis=1, keepdims=True) @ values
    return values[nodes // 2, 0]
