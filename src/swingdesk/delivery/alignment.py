"""Numbers that vary over time, laid onto a delivery calendar.

A series holds either dates (a naive index at midnight), which mean delivery days, or the
instants at which its rows start. Nothing is interpolated or carried over a gap.
"""

import datetime as dt
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Flags, Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import DAY, HOUR, Delivery
from swingdesk.delivery.zones import zone

TimeSeries: TypeAlias = "pd.Series[float]"


@dataclass(frozen=True, eq=False)
class Coverage:
    """The rows of a series before its blank ones were dropped; kept in `attrs["coverage"]`.

    Without it, quarter-hours of which only the first in each hour has a value look like hours.
    """

    index: pd.DatetimeIndex
    filled: Flags
    ends: Ints | None = None
    """When each row ends, in seconds since 1970 UTC, where the source says so."""

    @classmethod
    def of(cls, series: TimeSeries) -> Self:
        """That of a sorted series. One that was cut or resampled has only its own rows."""
        index, own = pd.DatetimeIndex(series.index), series.attrs.get("coverage")
        if isinstance(own, cls) and own.index[own.filled].equals(index):
            return own
        return cls(index, np.ones(len(index), dtype=np.bool_))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies attrs at every operation


def is_daily(series: TimeSeries) -> bool:
    """Whether the rows are dates rather than instants."""
    index = pd.DatetimeIndex(series.index)
    return index.tz is None and bool(index.is_normalized)


def is_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether dates stand for whole months, as several that all fall on the 1st do."""
    return len(dates) > 1 and bool((dates.day == 1).all())


def epoch_seconds(index: pd.DatetimeIndex) -> Ints:
    """Seconds since 1970: in UTC, or on the index's own clock if it has no zone."""
    plain = index if index.tz is None else index.tz_convert(None)
    return plain.to_numpy().astype("datetime64[s]").astype(np.int64)


def row_days(series: TimeSeries, delivery: Delivery) -> Dates:
    """Each row's date. Times with a zone are read on the delivery's clock."""
    index = pd.DatetimeIndex(series.index)
    if index.tz is not None:
        index = delivery.local(index).tz_localize(None) - min(delivery.opening, dt.timedelta())
    return index.to_numpy().astype("datetime64[D]")


def by_period(
    given: "float | TimeSeries", delivery: Delivery, key: str, *, average: bool = True
) -> Floats:
    """One number for each period. `key` names the input in errors.

    A row that spans several periods applies to each of them. Rows shorter than a period are
    averaged over it, or refused without `average`: a volume has no such mean.
    """
    if not isinstance(given, pd.Series):
        return np.full(delivery.periods, float(given))
    name = f"{key} ({given.attrs['file']})" if "file" in given.attrs else key
    index, values, ends = _all_rows(given, name)
    dates = _as_dates(index, delivery) if ends is None else None
    if dates is not None:
        found = _by_date(dates, values, delivery)
    else:
        zoned = with_zone(index, delivery, name)
        if ends is None:
            ends = row_ends(delivery.local(zoned), delivery.day_starts)
        found = _by_instant(epoch_seconds(zoned), ends, values, delivery, name, average)
    missing = np.flatnonzero(~np.isfinite(found))
    if missing.size:
        first, last = (str(stamp).removesuffix(" 00:00:00") for stamp in index[[0, -1]])
        remedy = "Add the missing rows or change the dates."
        within = first <= delivery.label(missing[0]) <= last
        if dates is not None and within:
            remedy = (
                "A date covers one day, or its month if all are the 1st, and nothing is carried "
                "over a weekend or a gap. Add the missing rows, or give columns start and end."
            )
        elif dates is None and len(index) > 1 and np.diff(epoch_seconds(index)).min() > HOUR:
            remedy = (
                "A row lasts an hour at most, unless it is a plain date, starts a delivery day "
                f"({delivery.day_starts:%H:%M}) or has its end in the file. Give one of these."
            )
        if within and "file" in given.attrs:
            remedy += ' If the file leaves out values that repeat, give fill = "previous".'
        span = dict.fromkeys(delivery.label(period) for period in missing[[0, -1]])
        raise InputError(
            f"{name} has no value for {missing.size:,} of the {delivery.periods:,} delivery "
            f"periods{', from' if len(span) > 1 else ':'} {' to '.join(span)}. Its rows run from "
            f"{first} to {last}, and delivery from {delivery.start} to {delivery.end}. {remedy}"
        )
    return found


def row_lengths(starts: Ints) -> Ints:
    """The seconds that each row lasts, an hour at most, judged by the sorted starts alone.

    A finer resolution counts from its first sign. A coarser one counts only if it is kept up for
    a whole day: a few long steps among short ones are missing rows.
    """
    gaps = np.diff(starts)
    lengths = np.full(len(starts), math.gcd(int(starts[0]), HOUR), dtype=np.int64)
    if not gaps.size:
        return lengths
    runs = list(pairwise([0, *(np.flatnonzero(np.diff(gaps)) + 1).tolist(), len(gaps)]))
    settled = [HOUR % gaps[a] == 0 and gaps[a] * (b - a + 1) >= 23 * HOUR for a, b in runs]
    opening = runs[settled.index(True) if any(settled) else -1]
    step = math.gcd(HOUR, int(np.gcd.reduce(gaps[: opening[1]])))
    for (first, end), is_settled in zip(runs, settled, strict=True):
        step = int(gaps[first]) if is_settled else math.gcd(step, int(gaps[first]))
        lengths[first : end + 1] = step
    return lengths


def row_ends(index: pd.DatetimeIndex, day_starts: dt.time = dt.time(0)) -> Ints:
    """When each row ends. Among shorter rows, those that start three days running last a day."""
    starts, wall = epoch_seconds(index), epoch_seconds(index.tz_localize(None))
    ends = starts + row_lengths(starts)
    opens = wall % DAY == day_starts.hour * HOUR + day_starts.minute * 60
    daily = opens[:-1] & (np.diff(wall) == DAY)
    daily &= np.append(daily[1:], False) | np.append(False, daily[:-1])
    ends[:-1][daily] = starts[1:][daily]
    # The last row of such a run is a day too, unless shorter rows follow within that day.
    for row in np.flatnonzero(daily & ~np.append(daily[1:], False)) + 1:
        if row + 1 == len(wall) or wall[row + 1] > wall[row] + DAY:
            ends[row] = int((index[int(row)].to_pydatetime() + dt.timedelta(days=1)).timestamp())
    return ends


def _all_rows(given: TimeSeries, name: str) -> tuple[pd.DatetimeIndex, Floats, Ints | None]:
    """The sorted rows, blank ones included, and their ends where those are known."""
    if given.empty or given.index.has_duplicates:
        raise InputError(f"{name} is empty or has two rows for one time. Give one for each.")
    series = given.sort_index()
    coverage = Coverage.of(series)
    padded = np.full(len(coverage.index), np.nan)
    padded[coverage.filled] = np.asarray(series, dtype=np.float64)
    return coverage.index, padded, coverage.ends


def _as_dates(index: pd.DatetimeIndex, delivery: Delivery) -> pd.DatetimeIndex | None:
    """The delivery days, if every row is a date or is stamped with the start of a day."""
    own = index.tz_localize(None)
    if index.tz is None and own.is_normalized:
        return own
    if len(index) == 1 and delivery.period != "day":
        return None
    local = own if index.tz is None else delivery.local(index).tz_localize(None)
    readings = (local - delivery.opening, local, own)
    return next((dates for dates in readings if dates.is_normalized and dates.is_unique), None)


def _by_date(index: pd.DatetimeIndex, values: Floats, delivery: Delivery) -> Floats:
    dates, wanted = index.to_numpy().astype("datetime64[D]"), delivery.dates
    if is_monthly(index):
        dates, wanted = dates.astype("datetime64[M]"), wanted.astype("datetime64[M]")
    row = np.minimum(np.searchsorted(dates, wanted), len(dates) - 1)
    return np.where(dates[row] == wanted, values[row], np.nan)


def with_zone(index: pd.DatetimeIndex, delivery: Delivery, name: str) -> pd.DatetimeIndex:
    """Times without a zone are on the delivery's clock."""
    if index.tz is not None:
        return index
    zoned = index.tz_localize(zone(delivery.timezone), ambiguous="NaT", nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{name} has the time {index[zoned.isna()][0]} without a zone, and the clocks in "
            f"{delivery.timezone} skip or repeat it. Give the series a time zone."
        )
    return zoned


def _by_instant(
    starts: Ints, ends: Ints, values: Floats, delivery: Delivery, name: str, average: bool
) -> Floats:
    edges = delivery.edges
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
            f"{name} has several rows within one delivery period ({delivery.period}). "
            "Give one row for each period. A swing's limit can also be stated as `power`."
        )
    return means
