"""The hourly model's fit, in three steps.

1. The slow factor L is the slower of two factors fitted to the daily means.
2. Each hour's mean reversion comes from that hour's prices, with L's parameters known.
3. e = price − φ ∘ yesterday's price is the day's shock plus L − φ L of yesterday. The covariance
   of e within months, less what L is known to add to it, is the covariance of the shocks.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.models.factor_fit import FactorLikelihood
from swingdesk.models.gaussian import accumulated
from swingdesk.models.likelihood import FASTEST, Estimate, Values
from swingdesk.models.observations import Days, around_groups, basis

SLOW_BELOW = 12.0  # per year: a half-life of three weeks parts the slow factor from the hours
RATES = {"": (SLOW_BELOW, FASTEST), "slow.": (0.0, SLOW_BELOW)}


def slow_factor(days: Days, table: Floats, given: Values) -> Estimate:
    both = FactorLikelihood(days, table.mean(axis=1), days.calendar, list(RATES)).fit(given, RATES)
    values, errors = (
        {name: value for name, value in found.items() if name.startswith("slow.")}
        for found in (both.values, both.errors)
    )
    return Estimate(values, errors)


def mean_reversions(days: Days, table: Floats, slow: Values) -> tuple[list[float], Floats]:
    """By hour, with their standard errors."""
    calendar = days.calendar
    fits = [
        FactorLikelihood(days, hour, calendar, list(RATES)).fit(slow, RATES) for hour in table.T
    ]
    errors = np.array([fit.errors["mean_reversion"] for fit in fits])
    return [fit.values["mean_reversion"] for fit in fits], errors


def shocks(days: Days, table: Floats, rates: Floats, slow: Values) -> list[tuple[Floats, Floats]]:
    """For weekdays and weekends: the yearly covariance, and each volatility's standard error."""
    kept = np.exp(-rates / DAYS_PER_YEAR)
    follows = np.diff(days.dates).astype(int) == 1
    later = days[np.append(False, follows)]
    surprises = (table[1:] - kept * table[:-1])[follows]
    # Today's type of day shifts e, and so does a holiday yesterday.
    calendar = np.column_stack([later.calendar, days.holidays[:-1][follows]])
    weekend, found = weekday(later.dates) >= 5, []
    for rows in (~weekend, weekend):
        months = later[rows].months
        pattern = basis(around_groups(months, calendar[rows]))
        rest = around_groups(months, surprises[rows])
        rest -= pattern @ (pattern.T @ rest)
        freedom = len(rest) - months[-1] - 1 - pattern.shape[1]
        covariance = rest.T @ rest / freedom - _slow_part(later[rows], kept, slow)
        volatility = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        # The sample's own fourth moments, since heavy tails make a variance less sure.
        error = (rest**2).std(axis=0) * len(rest) / freedom**1.5 / (2 * volatility)
        found.append((covariance * DAYS_PER_YEAR, error * DAYS_PER_YEAR**0.5))
    return found


def _slow_part(days: Days, kept: Floats, slow: Values) -> Floats:
    """The expected covariance within months of u = L − φ L of yesterday, by pair of hours."""
    rate, sigma = slow["slow.mean_reversion"], slow["slow.volatility"]
    months, numbers = days.months, days.dates.astype(float)
    lags = np.concatenate(
        [(numbers[k:] - numbers[:-k])[months[k:] == months[:-k]] for k in range(1, 23)]
    )
    # Half the mean square of L's change over the lag, a day more, a day less, and one day.
    same, more, less, day = (
        sigma**2 / 2 * accumulated(rate, span / DAYS_PER_YEAR).mean()
        for span in (lags, lags + 1, lags - 1, np.ones(1))
    )
    return np.asarray(
        same * (1 + np.outer(kept, kept)) + np.add.outer(kept, kept) * (day - (more + less) / 2)
    )
