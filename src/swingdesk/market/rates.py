"""`market.rate`: one interest rate, or zero rates by date."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from swingdesk.base.errors import InputError, number
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.files.dated import to_rows
from swingdesk.files.entry import Source, varying

_LARGEST_USUAL = 0.2  # a year
_LEAST_FACTOR = 0.5  # a table that stays above this holds discount factors


def _read_rates(given: object, info: ValidationInfo) -> "float | TimeSeries":
    if isinstance(given, Mapping) and "file" not in given:  # as in { 2027-06-30 = 0.03 }
        given = list(given.items())
    found = varying(given, Source.of(info), largest_fraction=_LARGEST_USUAL)
    rates, is_table = np.atleast_1d(np.asarray(found)), isinstance(found, pd.Series)
    worst = int(np.abs(rates).argmax())
    if abs(rate := float(rates[worst])) > 1:
        when = f" on {found.index[worst].date()}" if isinstance(found, pd.Series) else ""
        raise InputError(
            f"is {number(rate)}{when}, or {number(100 * rate)}% a year. Give a fraction: 0.02 for "
            "2%."
        )
    if is_table and rates.min() > _LEAST_FACTOR:
        raise InputError(
            f"is at least {rates.min():.0%} a year on every date, as discount factors or "
            "percentages would be. Give zero rates as fractions: -ln(factor) / years."
        )
    if isinstance(found, pd.Series) and found.attrs.get("ranges"):
        raise InputError(
            "has rows with a start and an end, but a zero rate runs from the valuation date. Give "
            "each with its end date alone."
        )
    return found


if TYPE_CHECKING:
    Rate = float | pd.Series[float]
else:
    Rate = Annotated[Any, PlainValidator(_read_rates), PlainSerializer(to_rows)]


def rate_warnings(rate: Rate) -> Iterator[str]:
    largest = float(rate.abs().max() if isinstance(rate, pd.Series) else abs(rate))
    if largest > _LARGEST_USUAL:
        yield (
            f"market.rate reaches {number(largest)}, or {largest:.0%} a year. If it is a "
            f"percentage, give a fraction: {number(largest / 100)}."
        )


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
