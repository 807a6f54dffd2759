"""The days on which an index is fixed, and the part of each fixing that is already known."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.swing.indexation import Component
from swingdesk.delivery.alignment import TimeSeries, by_period, row_days
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import LONGEST_GAP

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LAST_DAYS = 10 * _DAY  # of a month, in which the next one's future expires


@dataclass(frozen=True, eq=False)
class Fixings:
    """Each fixing is its `past` plus `weights` × the index on `days`."""

    of_period: Ints
    resets: Dates
    """By fixing: the first month in which it is paid."""
    past: Floats
    days: Dates
    """Those that count, from the valuation date on."""
    weights: Floats
    """By fixing and day."""

    def ahead(self, curve: "float | TimeSeries", delivery: Delivery, key: str) -> Floats:
        """A forward curve on `days`."""
        ahead = np.empty(len(self.days))
        breaks = np.flatnonzero(np.diff(self.days) > _DAY) + 1
        for run in np.split(np.arange(len(self.days)), breaks) if len(self.days) else ():
            first, last = self.days[run[[0, -1]]].tolist()
            try:
                ahead[run] = by_period(
                    curve, delivery.replace(start=first, end=last, period="day"), key
                )
            except InputError as error:
                raise InputError(f"{error} The strike needs it from {first} to {last}.") from None
        return ahead


def fixings(
    index: Component, delivery: Delivery, today: dt.date, start: dt.date, key: str = "swing.index"
) -> Fixings:
    """For an index with a formula or `follows`. In a running deal, `start` is the first day."""
    averaged, lag, held = map(int, (index.formula or "1-0-1").split("-"))
    months = delivery.dates.astype("datetime64[M]")
    anchor = np.datetime64(index.reset or start, "M")
    if index.reset is None and (12 % held or anchor.astype(int) % held):
        raise InputError(
            f"{key}: the strike is held for {held} months, and it is unclear from when, as "
            f"delivery starts in {anchor}. Give the first day of a holding period, as in "
            f"reset = {anchor}-01."
        )
    resets, of_period = np.unique(
        months - (months - anchor).astype(int) % held * _MONTH, return_inverse=True
    )
    stops = resets - lag * _MONTH
    days = np.arange(stops[0] - averaged * _MONTH, stops[-1], dtype="datetime64[D]")
    month = days.astype("datetime64[M]")
    lengths = ((month + _MONTH).astype("datetime64[D]") - month.astype("datetime64[D]")) / _DAY
    counts = (month < stops[:, None]) & (month >= stops[:, None] - averaged * _MONTH)
    weights = counts / (averaged * lengths)
    if index.follows == "first-of-month":
        weights = 1.0 * (days + _DAY == stops[:, None])
    published, gone = (
        published_indices(index, resets, delivery, today, key),
        days < np.datetime64(today),
    )
    weights[~np.isnan(published)] = 0
    if index.follows == "month-ahead" and not _traded_yet(index, delivery, today):
        running = (weights[:, gone].any(axis=1)) & weights[:, ~gone].any(axis=1)
        weights[running] *= ~gone / weights[running][:, ~gone].sum(axis=1, keepdims=True)
    used, past = weights.any(axis=0), np.zeros(len(days))
    for each in np.unique(month[used & gone]):
        own = used & gone & (month == each)
        past[own] = _past_mean(index, days[own], delivery, key)
    known = weights @ past + np.nan_to_num(published)
    return Fixings(of_period, resets, known, days[used & ~gone], weights[:, used & ~gone])


def _traded_yet(index: Component, delivery: Delivery, today: dt.date) -> bool:
    """False if this month has so far had only a few days, and a history has no price for them."""
    if not isinstance(index.history, pd.Series) or today.day > LONGEST_GAP:
        return True
    dates, now = row_days(index.history, delivery), np.datetime64(today)
    return bool(((dates < now) & (dates >= now.astype("datetime64[M]"))).any())


def published_indices(
    index: Component, months: Dates, delivery: Delivery, today: dt.date, key: str
) -> Floats:
    """By month; NaN where none is given. An index that is fixed after today is never read."""
    found, given = np.full(len(months), np.nan), index.published
    fixed = np.flatnonzero(months.astype("datetime64[D]") - _DAY <= np.datetime64(today))
    if not isinstance(given, pd.Series):
        if given is not None and len(fixed) != 1:
            raise InputError(
                f"{key}.published: is one number, but {len(fixed)} of the months still to be "
                f"delivered have a fixed index on {today}. Give rows by month, as in "
                f"[[{months[0]}-01, 31.5]], or remove it."
            )
        found[fixed] = np.nan if given is None else given
        return found
    dates = row_days(given, delivery)
    own = dates.astype("datetime64[M]")
    if ((dates + _LAST_DAYS).astype("datetime64[M]") > own).all():
        raise InputError(
            f"{key}.published: its rows, such as {dates[0]}, all fall at the end of a month, when "
            "the next month's index is fixed. Date each by the first of its month of delivery."
        )
    for place in fixed:
        rows = np.unique(given.to_numpy()[own == months[place]])
        if len(rows) > 1:
            raise InputError(
                f"{key}.published: has {len(rows)} values for {months[place]}. Give one for each "
                "month of delivery. Daily prices of the next month belong in history."
            )
        found[place] = rows[0] if len(rows) else np.nan
    return found


def _past_mean(index: Component, days: Dates, delivery: Delivery, key: str) -> float:
    """The index's mean over the days of one month that lie before the valuation date."""
    need = f"the strike depends on the index from {days[0]} to {days[-1]}, which is past"
    other = "monthly means dated the 1st"
    if index.follows:
        month = days[0].astype("datetime64[M]") + _MONTH
        need = f"the index of {month} depends on its prices from {days[0]} to {days[-1]}"
        other = "the index itself as published once it is fixed, or a market.quote_history"
    if not isinstance(index.history, pd.Series):
        remedy = f"Give a table of its dates and values{f', or {other}' if index.follows else ''}."
        raise InputError(f"{key}.history: {need}. {remedy}")
    dates, values = row_days(index.history, delivery), index.history.to_numpy()
    inside = (dates >= days[0]) & (dates <= days[-1])
    if (dates == dates.astype("datetime64[M]")).all() and not index.follows:
        complete = inside.any()
    else:
        # The price of the next month on a day of an earlier month is that of another product.
        opening = days[0].astype("datetime64[M]") if index.follows else dates[0]
        earlier = dates[(dates < days[0]) & (dates >= opening)][-1:]
        edges = np.concatenate([[days[0] - _DAY], dates[inside], [days[-1] + _DAY]])
        complete = np.diff(edges).max() <= (LONGEST_GAP + 1) * _DAY
        if not inside.any():  # a month that opens with days on which nothing is published
            complete = earlier.size and days[-1] - earlier[0] <= LONGEST_GAP * _DAY
            inside = np.isin(dates, earlier)
    if not complete:
        raise InputError(
            f"{key}.history: {need}, but the table misses more than {LONGEST_GAP} of those "
            f"days running. Add them, or give {other}."
        )
    return float(values[inside].mean())
