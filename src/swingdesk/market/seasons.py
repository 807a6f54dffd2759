"""The yearly cycle of prices: how far each month lies from the trend, as a share of the level."""

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats

_YEAR_WINDOW = np.array([0.5, *[1.0] * 11, 0.5]) / 12  # centred, and blind to a yearly cycle


def monthly_shares(days: Dates, prices: Floats, days_needed: int) -> tuple[Floats, list[str]]:
    """Twelve shares with mean zero, from daily prices, and a note if the history is short."""
    months = days.astype("datetime64[M]").astype(np.int64)
    by_month = pd.Series(prices).groupby(months)
    means = by_month.mean().where(by_month.count() >= days_needed)
    seen = means.dropna().index
    if len(set(seen % 12)) < 12:
        return np.zeros(12), [
            "The history lacks some months of the year. The curve has no yearly cycle beyond the "
            "quotes, and those months take the daily shape of the nearest ones."
        ]
    means = means.loc[seen[0] : seen[-1]]
    trend, level = _trend(np.asarray(means.interpolate(), dtype=np.float64))
    relative = (means.to_numpy() - trend) / np.where(level > 0, level, np.inf)
    shares = pd.Series(relative, dtype=float).groupby(means.index.to_numpy() % 12)
    cycle: Floats = np.asarray(shares.mean() - shares.mean().mean(), dtype=np.float64)
    if len(seen) < 18:
        return cycle / 2, [
            "Under 18 months of history cannot tell a yearly cycle from weather and trend, so "
            "half of it is used. Quote months, or give more history."
        ]
    # What does not repeat from year to year was weather or crisis: keep the share of the cycle's
    # variance that sampling noise does not explain.
    noise = (shares.var().mean() / shares.count()).mean()
    if noise > 0:
        cycle = cycle * (1 - noise / max(cycle.var(ddof=1), noise))
    return cycle, []


def _trend(means: Floats) -> tuple[Floats, Floats]:
    """The centred yearly mean of the prices, and that of their absolute values."""
    if len(means) < len(_YEAR_WINDOW):
        return np.full(12, means.mean()), np.full(12, np.abs(means).mean())
    trend, level = (np.convolve(x, _YEAR_WINDOW, "valid") for x in (means, np.abs(means)))
    # The first and last half-year have no window; the trend goes on there at its nearest slope.
    reach = min(len(trend) - 1, 12)
    before, after = np.array([trend[reach] - trend[0], trend[-1] - trend[-1 - reach]]) / max(
        reach, 6
    )
    steps = np.arange(1, 7)
    trend = np.concatenate([trend[0] - before * steps[::-1], trend, trend[-1] + after * steps])
    return trend, np.pad(level, 6, mode="edge")


def daily_shares(shares: Floats, days: Dates) -> Floats:
    """Straight lines between mid-months, placed so that each month keeps its mean."""
    # Such a line averages 1/8, 3/4 and 1/8 of the previous, own and next mid-month values.
    unit = np.eye(12)
    knots = np.linalg.solve(0.75 * unit + (np.roll(unit, 1, 0) + np.roll(unit, -1, 0)) / 8, shares)
    months = days.astype("datetime64[M]")
    first, following = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
    within = ((days - first).astype(float) + 0.5) / (following - first).astype(float)
    position = months.astype(np.int64) + within
    return np.asarray(np.interp(position, np.arange(12) + 0.5, knots, period=12))
