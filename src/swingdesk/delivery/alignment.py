"""Numbers that vary over time, laid onto a delivery calendar.

A series holds either dates (a naive index at midnight), which mean delivery days, or the
instants at which its rows start. Nothing is interpolated or carried over a gap.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import Delivery

TimeSeries: TypeAlias = "pd.Series[float]"


def is_daily(series: TimeSeries) -> bool:
    """Whether the rows are dates rather than instants."""
    index = pd.DatetimeIndex(series.index)
    return index.tz is None and bool(index.is_normalized)


def by_period(
    given: "float | TimeSeries", delivery: Delivery, key: str, *, average: bool = True
) -> Floats:
    """One number for each period. `key` names the input in errors.

    A row that spans several periods applies to each of them. Rows shorter than a period are
    averaged over it, or refused without `average`: a volume has no such mean.
    """
    if not isinstance(given, pd.Series):
        return np.full(delivery.periods, float(given))
    values = given.to_numpy(dtype=np.float64)
    index = pd.DatetimeIndex(given.index)
    if is_daily(given):
        found = _by_date(index, values, delivery)
    elif (dates := _day_starts(index, delivery)) is not None:
        found = _by_date(dates, values, delivery)
    else:
        found = _by_instant(_seconds(index, delivery, key), values, delivery, key, average)
    missing = np.flatnonzero(np.isnan(found))
    if missing.size:
        source = f" ({given.attrs['file']})" if "file" in given.attrs else ""
        first, last = (str(stamp).removesuffix(" 00:00:00") for stamp in index[[0, -1]])
        raise InputError(
            f"{key}{source} has no value for {missing.size:,} of the {delivery.periods:,} "
            f"delivery periods, from {delivery.label(missing[0])} to "
            f"{delivery.label(missing[-1])}. Its rows run from {first} to {last}, and delivery "
            f"from {delivery.start} to {delivery.end}. Add the missing rows or change the dates."
        )
    return found


def _day_starts(index: pd.DatetimeIndex, delivery: Delivery) -> pd.DatetimeIndex | None:
    """The delivery days, if every row is stamped with the start of one."""
    local = index if index.tz is None else index.tz_convert(delivery.timezone).tz_localize(None)
    starts = delivery.day_starts
    dates = local - pd.Timedelta(hours=starts.hour, minutes=starts.minute)
    return dates if dates.is_normalized and dates.is_unique else None


def _by_date(index: pd.DatetimeIndex, values: Floats, delivery: Delivery) -> Floats:
    dates, wanted = index.to_numpy().astype("datetime64[D]"), delivery.dates
    if len(dates) > 1 and index.is_month_start.all():  # a table by month
        dates, wanted = dates.astype("datetime64[M]"), wanted.astype("datetime64[M]")
    row = np.minimum(np.searchsorted(dates, wanted), len(dates) - 1)
    return np.where(dates[row] == wanted, values[row], np.nan)


def _seconds(index: pd.DatetimeIndex, delivery: Delivery, key: str) -> Ints:
    if index.tz is None:
        try:
            index = index.tz_localize(delivery.timezone)
        except ValueError as error:
            raise InputError(
                f"{key} has times without a zone around a clock change in {delivery.timezone} "
                f"({str(error).split('.')[0]}). Give the series a time zone."
            ) from None
    return index.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _row_ends(starts: Ints) -> Ints:
    """When each row ends, for a resolution that can change at the start of a day.

    A row lasts until the next one only where its neighbours are as far apart, so that a
    missing row stays a gap.
    """
    gaps = np.diff(starts)
    if not gaps.size:
        return starts
    # The shortest gap among the four before a row, and among the four from it on.
    padded = np.pad(gaps, (4, 4), mode="reflect" if gaps.size > 1 else "edge")
    shortest = np.lib.stride_tricks.sliding_window_view(padded, 4).min(axis=1)
    usual = np.maximum(shortest[: len(starts)], shortest[4:])
    ends: Ints = starts + np.minimum(np.append(gaps, gaps[-1]), usual)
    return ends


def _by_instant(
    starts: Ints, values: Floats, delivery: Delivery, key: str, average: bool
) -> Floats:
    ends, edges = _row_ends(starts), delivery.edges
    # Pieces on which both the row and the period stay the same.
    cuts = np.union1d(edges, np.clip(np.concatenate([starts, ends]), edges[0], edges[-1]))
    row = np.searchsorted(starts, cuts[:-1], side="right") - 1
    pieces = np.where((row >= 0) & (cuts[:-1] < ends[row]), values[row], np.nan)
    if len(pieces) == delivery.periods:
        return pieces
    period = np.searchsorted(edges, cuts[:-1], side="right") - 1
    means: Floats = np.bincount(period, pieces * np.diff(cuts)) / np.diff(edges)
    if not average and not np.isnan(means).any():
        raise InputError(
            f"{key} has several rows within one delivery period ({delivery.period}). "
            "Give one row for each period, or state the limit as `power`."
        )
    return means
