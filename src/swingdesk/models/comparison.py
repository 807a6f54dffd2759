"""History beside simulation: the same statistics, taken in the same way from both.

The paths run over the deal's delivery, around its curve. Deviations are from monthly means and
the day-type pattern: in price units, or as a share of the month's mean for a lognormal model.
"""

import numpy as np
import pandas as pd

from swingdesk.models.model import Evidence
from swingdesk.models.monthly_fit import LEAST_DAYS
from swingdesk.models.observations import Days, around_groups, basis, group_means
from swingdesk.models.process import Process

PATHS = 100
COLUMNS = ["history", "simulated", "simulated_low", "simulated_high"]


def compare(evidence: Evidence, process: Process, rng: np.random.Generator) -> pd.DataFrame:
    """By statistic: the history's, and the paths' median and 5% and 95% quantiles.

    Empty unless both the history and the delivery have four weeks.
    """
    delivery, nothing = evidence.delivery, pd.DataFrame(columns=COLUMNS, dtype=float)
    if evidence.history is None or evidence.history.empty or len(delivery.days) < LEAST_DAYS:
        return nothing
    past = Days.of(evidence.history, delivery, evidence.holiday_calendar)
    if len(past) < LEAST_DAYS or len(past) < 10 * past.months[-1]:
        return nothing
    relative = getattr(process, "lognormal", False) and not getattr(process, "shift", 0)
    relative = bool(relative and past.means.min() > 0)
    hourly = past.hours is not None and delivery.period != "day"
    paths = (pd.Series(path, delivery.index) for path in process.simulate(PATHS, rng))
    simulated = pd.DataFrame(
        _statistics(Days.of(path, delivery, evidence.holiday_calendar), relative, hourly)
        for path in paths
    )
    bands = [simulated.quantile(share) for share in (0.5, 0.05, 0.95)]
    table = pd.concat(
        [pd.Series(_statistics(past, relative, hourly)), *bands], axis=1, keys=COLUMNS
    )
    return table.rename_axis("statistic")


def _statistics(days: Days, relative: bool, hourly: bool) -> dict[str, float]:
    months, unit = days.months, " (share of price)" if relative else ""
    scale = group_means(months, days.means)[months] if relative else np.ones(len(days))
    pattern = basis(days.around_months(days.day_types))
    rest = days.around_months((days.means / scale)[:, None])[:, 0]
    rest -= pattern @ (pattern.T @ rest)
    # Stretch the residuals by the degrees of freedom used, so that short spans compare with long.
    rest *= (len(days) / (len(days) - months[-1] - 1 - pattern.shape[1])) ** 0.5
    variance = float((rest**2).mean())
    follows = (np.diff(days.dates).astype(int) == 1) & (np.diff(months) == 0)
    moves = variance > 1e-20 * (days.means / scale).var() and variance > 0 and follows.any()
    found = {
        "Mean price": days.means.mean(),
        f"Daily spread{unit}": variance**0.5,
        "Day-to-day correlation": (rest[1:] * rest[:-1])[follows].mean() / variance
        if moves
        else np.nan,
        f"Lowest 1% of days{unit}": np.quantile(rest, 0.01),
        f"Highest 1% of days{unit}": np.quantile(rest, 0.99),
        "Kurtosis of days": (rest**4).mean() / variance**2 if moves else np.nan,
    }
    prices = days.means
    if hourly and days.hours is not None:
        prices = days.hours
        groups = 2 * months + days.day_types[:, 5:].any(axis=1)
        shape = around_groups(groups, (prices - days.means[:, None]) / scale[:, None])
        freedom = len(days) - len(np.unique(groups))
        found[f"Spread within the day{unit}"] = ((shape**2).mean() * len(days) / freedom) ** 0.5
    return found | {"Share of negative prices": float((prices < 0).mean())}
