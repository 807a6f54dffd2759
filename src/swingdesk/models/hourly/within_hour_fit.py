"""Fitting the risk within the hour, to the days of the history that have finer prices than hours.

Each month's mean pattern is taken out first, since the curve has it. The ramps then come from a
regression on the steps between hours, and the shocks from what that leaves.
"""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Dates, Floats
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.market.history import price_grid
from swingdesk.models.hourly.process import principal_components
from swingdesk.models.hourly.within_hour import QUARTERS, WithinHour, steps_within_day
from swingdesk.models.likelihood import rounded
from swingdesk.models.observations import HOURS, around_groups

LEAST_DAYS = 14
_MEDIAN_ERROR = 0.93  # √n × the standard error of a median, in interquartile ranges


@dataclass(frozen=True, eq=False)
class WithinHourFit:
    model: WithinHour
    errors: Floats
    """Of the volatilities."""
    days: Dates


def fit_within_hour(history: TimeSeries, delivery: Delivery) -> WithinHourFit | None:
    """None if too few days have such prices. For a lognormal model, give the logarithms."""
    grid = price_grid(history, delivery)
    if grid.quarters is None:
        return None
    whole = ~np.isnan(grid.quarters).any(axis=1)
    days = grid.days[whole]
    if len(days) < LEAST_DAYS:
        return None
    months = np.unique(days.astype("datetime64[M]"), return_inverse=True)[1]
    hours, quarters = (around_groups(months, x[whole]) for x in (grid.prices, grid.quarters))
    rises = np.array([hours - np.roll(hours, 1, axis=1), np.roll(hours, -1, axis=1) - hours])
    steps = (rises * np.array(steps_within_day(delivery))[:, None]).reshape(2, -1).T
    ramps = np.linalg.lstsq(steps, quarters.reshape(-1, QUARTERS), rcond=None)[0]
    rest = quarters.reshape(-1, HOURS, QUARTERS) - (steps @ ramps).reshape(-1, HOURS, QUARTERS)

    # Large shocks come on wild days, when a battery has better uses for its cycles. Normal shocks
    # with the history's variance would spread them over calm days, so they get its median size.
    sizes = np.abs(rest).mean(axis=2)
    directions = (rest / np.maximum(sizes.mean(axis=1), 1e-150)[:, None, None]).reshape(
        -1, QUARTERS
    )
    shapes = principal_components(directions.T @ directions)[: QUARTERS - 1]
    shapes /= np.sqrt((shapes**2).sum() / QUARTERS) or 1.0
    normal = np.random.default_rng(0).standard_normal((20_000, len(shapes))) @ shapes
    usual = np.median(np.abs(normal).mean(axis=1)) or 1.0  # the size at σ = 1
    freedom = max(len(days) - months[-1] - 1, 1)
    sizes *= np.sqrt(DAYS_PER_YEAR * len(days) / freedom) / usual
    low, median, high = np.quantile(sizes, [0.25, 0.5, 0.75], axis=0)
    before, after = (np.round(ramps, 4) + 0.0).tolist()
    model = WithinHour(
        volatility=tuple(map(rounded, median)),
        shapes=(np.round(shapes, 4) + 0.0).tolist(),
        before=before,
        after=after,
    )
    return WithinHourFit(model, _MEDIAN_ERROR * (high - low) / freedom**0.5, days)
