"""Made-up histories, drawn without the package's own processes."""

import datetime as dt

import numpy as np
import pandas as pd

from swingdesk.delivery.calendar import Delivery
from swingdesk.models.listing import flat
from swingdesk.models.model import Evidence

TODAY = dt.date(2026, 12, 18)
WEEK = np.array([0.1, 0.12, 0.1, 0.08, 0.0, -0.2, -0.3])


def delivery(start="2027-01-01", end="2027-03-31", period="day", **more):
    return Delivery(start=start, end=end, period=period, timezone="Europe/Berlin", **more)


def evidence(history=None, level=50.0, calendar=None, holidays=None):
    calendar = calendar or delivery()
    return Evidence(history, calendar, np.full(calendar.periods, level), holidays)


def dates(days):
    return pd.date_range(end="2026-11-30", periods=days)


def reverting(rng, days, mean_reversion, volatility):
    """A daily Ornstein-Uhlenbeck path, from its stationary law where it has one."""
    kept = np.exp(-mean_reversion / 365)
    variance = (1 - kept**2) / (2 * mean_reversion) if mean_reversion else 1 / 365
    path = volatility * np.sqrt(variance) * rng.standard_normal(days)
    path[0] /= np.sqrt(1 - kept**2) if mean_reversion else 1
    for day in range(1, days):
        path[day] += kept * path[day - 1]
    return path


def with_calendar(rng, path, scale=1.0):
    """Add a weekly pattern and a level of its own for every month."""
    index = dates(len(path))
    months = pd.factorize(index.to_period("M"))[0]
    levels = rng.normal(0, 0.3, months.max() + 1)[months]
    return pd.Series(path + scale * (levels + WEEK[index.day_of_week]), index)


def scores(fits, truth):
    """By fit and parameter: the error in standard errors."""
    return np.array(
        [
            [
                (flat(fit.model.parameters())[k] - v) / fit.standard_errors[k]
                for k, v in truth.items()
            ]
            for fit in fits
        ]
    )
