"""Days, weeks, months, quarters and contract years, as windows over which a sum is limited."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError, number, warn
from swingdesk.contracts.rules import Stock, Window
from swingdesk.delivery.alignment import TimeSeries, row_days
from swingdesk.delivery.calendar import Delivery

Every = Literal["day", "week", "month", "quarter", "year"]

_A_MONTH_EITHER_WAY = np.array([-31, 31], "timedelta64[D]")


def allowance(
    key: str,
    weights: Mapping[str, Floats],
    most: "float | TimeSeries",
    every: Every | None,
    delivery: Delivery,
) -> Stock:
    """A firm cap on a sum in each window, or else over the whole delivery."""
    firsts, names, limits = [0], [key], [] if isinstance(most, pd.Series) else [most]
    if every is not None:
        numbers, firsts, labels = split(
            key, isinstance(most, float), every, delivery.dates, delivery
        )
        names, limits = [f"{key} for {label}" for label in labels], limits * len(labels)
        if isinstance(most, pd.Series):
            limits = by_window(most, key, every, numbers, labels, delivery)
    windows = []
    for name, span, limit in zip(names, pairwise([*firsts, delivery.periods]), limits, strict=True):
        if limit < 0:
            raise InputError(f"{name} is {number(limit)}. Give zero or more.")
        windows.append(Window(name, slice(*span), high=limit))
    return Stock.over_windows(key, weights, windows, delivery.periods)


def contract_years(key: str, limit: "float | TimeSeries", delivery: Delivery) -> list[Window]:
    """Without limits, and named by their first days. `limit` is what `key` gives for each."""
    _, firsts, labels = split(key, isinstance(limit, float), "year", delivery.dates, delivery)
    spans = pairwise([*firsts, delivery.periods])
    return [Window(label, slice(*span)) for label, span in zip(labels, spans, strict=True)]


def by_year(given: "float | TimeSeries", key: str, delivery: Delivery) -> Floats:
    """From one number for all contract years, or a table with a row in each."""
    numbers, _, labels = split(key, False, "year", delivery.dates, delivery)
    if not isinstance(given, pd.Series):
        return np.full(len(labels), given)
    return np.array(by_window(given, key, "year", numbers, labels, delivery))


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


def split(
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


def by_window(
    given: "pd.Series[float]",
    key: str,
    every: Every,
    numbers: np.ndarray,
    labels: list[str],
    delivery: Delivery,
) -> list[float]:
    """From a table with one row in each window, or with ranges of dates that cover them."""
    days, limits = row_days(given, delivery), []
    own = _numbers(days, every, delivery)
    for window, label in zip(numbers, labels, strict=True):
        rows = given.to_numpy()[own == window]
        if given.attrs.get("ranges"):  # which stand once for each of their days
            rows = np.unique(rows)
        if len(rows) != 1:
            raise InputError(f"{key} has {len(rows)} rows for {label}. Give exactly one.")
        first = days[own == window][0]
        if every == "year" and not np.ptp(_numbers(first + _A_MONTH_EITHER_WAY, every, delivery)):
            warn(
                f"{key}: the row of {first} is taken for {label}. If the table has calendar "
                "years, restate it for the contract years, dated by their first days."
            )
        limits.append(float(rows[0]))
    return limits
