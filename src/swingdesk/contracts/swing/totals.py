"""Limits on sums of volumes: by day, week, month, quarter or contract year, or between dates."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError, number, warn
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import FIRM, Stock, Window
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.profiles import profile_hours

if TYPE_CHECKING:
    from swingdesk.contracts.swing.terms import Swing, Total

Every = Literal["day", "week", "month", "quarter", "year"]

RECURRING: dict[str, Every] = {
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarterly": "quarter",
    "annual": "year",
}


def totals(swing: "Swing", flow: str, setting: Setting, discount: Floats) -> Iterator[Stock]:
    """A stock for each such clause, the shortest windows first."""
    delivery, ones = setting.delivery, np.ones(setting.delivery.periods)
    whole = slice(0, delivery.periods)
    for key, every in (*RECURRING.items(), ("total", None)):
        if (total := getattr(swing, key)) is not None:
            windows = _windows(f"swing.{key}", total, every, whole, delivery, discount)
            yield Stock.over_windows(f"swing.{key}", {flow: ones}, windows, len(ones))
    for count, limit in enumerate(swing.limits, start=1):
        key, start, end = (
            f"swing.limits[{count}]",
            limit.start or delivery.start,
            limit.end or delivery.end,
        )
        if not delivery.start <= start <= end <= delivery.end:
            raise InputError(
                f"{key}: {start} to {end} does not lie within the delivery, {delivery.start} to "
                f"{delivery.end}. Correct its start or its end."
            )
        days = [(start - delivery.start).days, (end - delivery.start).days + 1]
        periods, shares = slice(*delivery.day_offsets[days].tolist()), ones
        if limit.profile != "base":
            shares = profile_hours(delivery, limit.profile, setting.peak) / delivery.hours
        windows = _windows(key, limit, limit.every, periods, delivery, discount)
        yield Stock.over_windows(key, {flow: shares}, windows, len(ones))


def contract_years(key: str, limit: "float | TimeSeries", delivery: Delivery) -> list[Window]:
    """Without limits, and named by their first days. `limit` is what `key` gives for each."""
    _, firsts, labels = _split(key, isinstance(limit, float), "year", delivery.dates, delivery)
    spans = pairwise([*firsts, delivery.periods])
    return [Window(label, slice(*span)) for label, span in zip(labels, spans, strict=True)]


def by_year(given: "float | TimeSeries", key: str, delivery: Delivery) -> Floats:
    """From one number for all contract years, or a table with a row in each."""
    numbers, _, labels = _split(key, False, "year", delivery.dates, delivery)
    if not isinstance(given, pd.Series):
        return np.full(len(labels), given)
    return np.array(_by_window(given, key, "year", numbers, labels, delivery))


def _numbers(days: Dates, every: Every, delivery: Delivery) -> np.ndarray:
    """The window of each day. Weeks start on Monday, and contract years with the delivery."""
    if every in ("day", "week"):
        count = days.astype("datetime64[D]").astype(np.int64)
        return count if every == "day" else (count + 3) // 7  # 1 January 1970 was a Thursday
    months = days.astype("datetime64[M]")
    if every != "year":
        return months.astype(np.int64) // (1 if every == "month" else 3)
    early = (days - months).astype(np.int64) < delivery.start.day - 1
    return np.asarray(
        np.asarray((months - np.datetime64(delivery.start, "M")).astype(np.int64) - early) // 12
    )


def _label(day: np.datetime64, every: Every) -> str:
    month = day.astype("datetime64[M]")
    quarter = f"Q{month.astype(int) % 12 // 3 + 1} {month.astype('datetime64[Y]')}"
    named = {"day": day, "week": f"the week from {day}", "month": month, "quarter": quarter}
    return str(named.get(every, f"the contract year from {day}"))


def _split(
    key: str, one_limit: bool, every: Every, dates: Dates, delivery: Delivery
) -> tuple[np.ndarray, list[int], list[str]]:
    """Each window's number, first period and label. Warns if a part of one gets `one_limit`."""
    numbers, firsts = np.unique(_numbers(dates, every, delivery), return_index=True)
    labels = [_label(dates[first], every) for first in firsts]
    outside = _numbers(dates[[0, -1]] + np.array([-1, 1], "timedelta64[D]"), every, delivery)
    partial = {labels[end] for end in (0, -1) if outside[end] == numbers[end]}
    for label in sorted(partial) if one_limit else ():
        warn(
            f"{key}: delivery covers only part of {label}, which still has the whole limit. "
            "Give the limits as a table if it should have less."
        )
    return numbers, firsts.tolist(), labels


def _windows(
    key: str,
    total: "Total",
    every: Every | None,
    periods: slice,
    delivery: Delivery,
    discount: Floats,
) -> list[Window]:
    dates = delivery.dates[periods]
    firsts, names = [0], [key]
    if every is not None:
        one_limit = float in (type(total.min), type(total.max))
        numbers, firsts, labels = _split(key, one_limit, every, dates, delivery)
        names = [f"{key} for {label}" for label in labels]
    limits = []
    for side, absent in (("min", -np.inf), ("max", np.inf)):
        given = getattr(total, side)
        if isinstance(given, pd.Series) and every is not None:
            limits.append(_by_window(given, f"{key}.{side}", every, numbers, labels, delivery))
        else:
            limits.append([absent if given is None else given] * len(names))
    windows = []
    for name, first, stop, low, high in zip(
        names, firsts, [*firsts[1:], len(dates)], *limits, strict=True
    ):
        if low > high:
            raise InputError(f"{name}: min {number(low)} is above max {number(high)}. Correct one.")
        own = slice(periods.start + first, periods.start + stop)
        below, above = (
            FIRM if penalty is None else penalty * float(discount[own.stop - 1])
            for penalty in (total.penalty_below, total.penalty_above)
        )
        windows.append(Window(name, own, low, high, below, above))
    return windows


def _by_window(
    given: "pd.Series[float]",
    key: str,
    every: Every,
    numbers: np.ndarray,
    labels: list[str],
    delivery: Delivery,
) -> list[float]:
    """From a table with one row in each window."""
    index = pd.DatetimeIndex(given.index)
    if index.tz is not None:
        index = delivery.local(index).tz_localize(None) - min(delivery.opening, dt.timedelta())
    own, limits = _numbers(index.to_numpy().astype("datetime64[D]"), every, delivery), []
    for window, label in zip(numbers, labels, strict=True):
        rows = given.to_numpy()[own == window]
        if len(rows) != 1:
            raise InputError(f"{key} has {len(rows)} rows for {label}. Give exactly one.")
        limits.append(float(rows[0]))
    return limits
