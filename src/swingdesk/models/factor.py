"""One mean-reverting factor among several, and the fields that the models share."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, ValidationInfo, WrapValidator

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError
from swingdesk.base.terms import NonNegative, Terms
from swingdesk.delivery.alignment import TimeSeries, by_period, is_daily
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.files.entry import Varying
from swingdesk.models.gaussian import accumulated
from swingdesk.models.likelihood import Values

PARAMETERS = ("mean_reversion", "volatility")


def _from_rows(given: object, handler: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, list | tuple):
        return handler(given)
    try:
        times = pd.DatetimeIndex([dt.datetime.fromisoformat(str(time)) for time, _ in given])
    except (TypeError, ValueError):
        raise InputError("write its rows as [[2027-01-01, 0.5], [2027-02-01, 0.4]].") from None
    return handler(pd.Series([value for _, value in given], times))


def _to_rows(given: "float | TimeSeries") -> Any:
    if not isinstance(given, pd.Series):
        return given
    index = pd.DatetimeIndex(given.index)
    index = index.tz_convert("UTC") if index.tz else index
    times = index.strftime("%Y-%m-%d") if is_daily(given) else map(pd.Timestamp.isoformat, index)
    return [[time, value] for time, value in zip(times, given.tolist(), strict=True)]


# As `Varying`, but it can also be written in the deal itself, as rows of a date and a value.
if TYPE_CHECKING:
    Dated = float | pd.Series[float]
else:
    Dated = Annotated[Varying, WrapValidator(_from_rows), PlainSerializer(_to_rows)]


class Factor(Terms):
    """dX = −mean_reversion X dt + volatility dW, from X = 0."""

    mean_reversion: NonNegative | None = None
    """Per year."""
    volatility: NonNegative | None = None
    """Per √year."""

    def given(self, prefix: str) -> Values:
        """The parameters that need no fit. Without volatility, mean reversion does not matter."""
        known = {key: getattr(self, key) for key in PARAMETERS}
        if isinstance(self.volatility, float) and self.volatility == 0:
            known["mean_reversion"] = self.mean_reversion or 0.0
        return {prefix + key: value for key, value in known.items() if value is not None}

    def missing(self, prefix: str) -> list[str]:
        return [prefix + key for key in PARAMETERS if key not in self.given("")]

    def filled(self, prefix: str, values: Values) -> Self:
        return self.replace(**{key: values[prefix + key] for key in PARAMETERS})


def step_noise(rates: Floats, covariance: Floats, steps: Floats) -> Floats:
    """By step: the covariance that shocks of the given yearly covariance leave behind."""
    return covariance * accumulated(np.add.outer(rates, rates), steps[:, None, None])


def stage_dates(timeline: Timeline) -> Dates:
    """The day on which each stage falls."""
    days = np.floor(timeline.times * DAYS_PER_YEAR + 1e-6).astype("timedelta64[D]")
    return np.asarray(np.datetime64(timeline.valuation_date, "D") + days)


def by_day(given: "float | TimeSeries", timeline: Timeline, first: dt.date, key: str) -> Floats:
    """A value for each day from `first`, which can lie before the delivery, to its end."""
    start = max(first, timeline.valuation_date + dt.timedelta(timeline.head_start))
    try:
        values = by_period(given, timeline.delivery.replace(start=start, period="day"), key)
    except InputError as error:
        raise InputError(f"{error} The model needs it for every day from {start} on.") from None
    return np.pad(values, ((start - first).days, 0), mode="edge")
