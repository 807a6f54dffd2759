"""`market.rate`: one interest rate, or zero rates by date."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator

from swingdesk.base.errors import InputError, number
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.files.dated import Dated


def _as_rows(given: object) -> object:
    """`{ 2027-06-30 = 0.03 }` is also a table of rates."""
    return list(given.items()) if isinstance(given, Mapping) and "file" not in given else given


def _fractions(given: "float | TimeSeries") -> "float | TimeSeries":
    rates = np.atleast_1d(np.asarray(given))
    worst = int(np.abs(rates).argmax())
    if abs(rate := float(rates[worst])) > 1:
        when = f" on {given.index[worst].date()}" if isinstance(given, pd.Series) else ""
        raise InputError(
            f"is {number(rate)}{when}, or {number(100 * rate)}% a year. Give a fraction: 0.02 for "
            "2%."
        )
    return given


if TYPE_CHECKING:
    Rate = float | pd.Series[float]
else:
    Rate = Annotated[Dated, BeforeValidator(_as_rows), AfterValidator(_fractions)]


def _dates(rates: "pd.Series[Any]") -> list[dt.date]:
    return list(pd.DatetimeIndex(rates.index).date)


def discount_curve(rate: Rate, valuation_date: dt.date) -> DiscountCurve:
    if not isinstance(rate, pd.Series):
        return DiscountCurve.of(rate)
    dates = _dates(rate)
    if dates[-1] <= valuation_date:
        raise InputError(
            f"market.rate: its last date, {dates[-1]}, is not after the valuation_date "
            f"{valuation_date}. Give each zero rate with the date to which it runs."
        )
    years = tuple((date - valuation_date).days / DAYS_PER_YEAR for date in dates)
    return DiscountCurve(tuple(rate.tolist()), years, valuation_date)


def rate_notes(rate: Rate, last_day: dt.date) -> tuple[str, ...]:
    if not isinstance(rate, pd.Series) or (last := _dates(rate)[-1]) >= last_day:
        return ()
    return (f"market.rate ends on {last}. Later cash is discounted at its last zero rate.",)
