"""Past spot prices: joined from their files, cut at the valuation date and laid out by day."""

import datetime as dt
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd
from pydantic import ValidationInfo

from swingdesk.base.arrays import Dates, Flags, Floats, Ints
from swingdesk.base.errors import InputError, number, warn
from swingdesk.delivery.alignment import (
    Coverage,
    TimeSeries,
    epoch_seconds,
    is_daily,
    row_ends,
    with_zone,
)
from swingdesk.delivery.calendar import Delivery
from swingdesk.files.entry import FileEntry, time_series

_ROUNDING = 0.00501  # one export can round to cents what another does not
_OTHER_SIZE = 5  # ct/kWh against EUR/MWh is a factor of ten, less what the market has moved
_ENTRY = (str, PathLike, dict, FileEntry, pd.Series)


def read_history(given: object, info: ValidationInfo) -> TimeSeries:
    """One series from an entry or a list of them, which must agree where they overlap."""
    entries = given if isinstance(given, list | tuple) else [given]
    if not entries or not all(isinstance(entry, _ENTRY) for entry in entries):
        raise InputError(
            f"is {str(given)[:60]}, but must be a file, a list of files or a pandas series."
        )
    parts = [time_series(entry, info, prices=True) for entry in entries]
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[TimeSeries]) -> TimeSeries:
    names = [part.attrs.get("file", f"entry {n}") for n, part in enumerate(parts, start=1)]
    zones = [pd.DatetimeIndex(part.index).tz for part in parts]
    kinds = [
        "dates" if is_daily(part) else "times in a zone" if zone else "times without a zone"
        for part, zone in zip(parts, zones, strict=True)
    ]
    for name, kind in zip(names, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(f"{names[0]} holds {kinds[0]}, but {name} {kind}. Give one kind.")
    kept = [part[~_refined(part, parts)] for part in parts] if zones[0] else parts
    rows = pd.concat([part.tz_convert(zones[0]) if zones[0] else part for part in kept])
    order = rows.index.argsort(kind="stable")
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in kept])[order]
    rows = rows.iloc[order]
    again, prices = rows.index.duplicated(), rows.to_numpy()
    allowed = min(_ROUNDING, 1e-3 * np.abs(prices).mean())
    clashes = np.flatnonzero(again[1:] & (np.abs(np.diff(prices)) > allowed))
    if clashes.size:
        at = clashes[0]
        raise InputError(
            f"{names[origin[at]]} and {names[origin[at + 1]]} disagree where they overlap, in "
            f"{clashes.size:,} rows: at {rows.index[at]} they have {number(prices[at])} and "
            f"{number(prices[at + 1])}. Check that both are the same market, column, zone and "
            "resolution, or remove the overlap from one."
        )
    joined = rows[~again]
    sources = {file: sha for part in parts for file, sha in part.attrs.get("sources", {}).items()}
    coverage = _joined_coverage(parts, pd.DatetimeIndex(joined.index))
    joined.attrs = {"file": ", ".join(names), "sources": sources, "coverage": coverage}
    return joined


def _refined(part: TimeSeries, parts: list[TimeSeries]) -> Flags:
    """The rows that another part splits into shorter ones with the same mean, such as hours into
    quarter-hours."""
    found, index = np.zeros(len(part), np.bool_), pd.DatetimeIndex(part.index)
    for other in (other for other in parts if other is not part and len(part) > 1):
        starts = epoch_seconds(pd.DatetimeIndex(other.index))
        first, stop = (starts.searchsorted(x) for x in (epoch_seconds(index), row_ends(index)))
        sums, counts = np.append(0, other.to_numpy().cumsum()), np.maximum(stop - first, 1)
        aligned = starts[np.minimum(first, len(starts) - 1)] == epoch_seconds(index)
        same = np.abs((sums[stop] - sums[first]) / counts - part.to_numpy()) <= 2 * _ROUNDING
        found |= aligned & same & (counts > 1)
    return found


def _joined_coverage(parts: list[TimeSeries], index: pd.DatetimeIndex) -> Coverage:
    """Each row lasts as long as it did in its own part, whatever the other parts hold."""
    owns = [Coverage.of(part) for part in parts]
    if index.tz is None or all(own.ends is None and _days_apart(own.index) for own in owns):
        every = index
        for own in owns:
            every = every.union(own.index if index.tz is None else own.index.tz_convert(index.tz))
        return Coverage(every, np.asarray(every.isin(index)))
    starts = np.concatenate([epoch_seconds(own.index)[own.filled] for own in owns])
    ends = np.concatenate(
        [(row_ends(own.index) if own.ends is None else own.ends)[own.filled] for own in owns]
    )
    order = np.lexsort((ends, starts))  # of rows that start together, the shortest was kept
    firsts = order[np.unique(starts[order], return_index=True)[1]]
    return Coverage(index, np.ones(len(index), dtype=np.bool_), ends[firsts])


def _days_apart(index: pd.DatetimeIndex) -> bool:
    return len(index) < 2 or (index[1:] - index[:-1]).min() >= pd.Timedelta(hours=23)


def until(
    history: TimeSeries, delivery: Delivery, valuation_date: dt.date, start: dt.date | None = None
) -> TimeSeries:
    """The rows of delivery days before the valuation date: dates, or the delivery's local times."""
    index = pd.DatetimeIndex(history.index)
    if not index.is_normalized:
        index = delivery.local(with_zone(index, delivery, "market.history"))
    if index.is_normalized:  # one price a day, at midnight in its own zone or the delivery's
        index = index.tz_localize(None)

    def opening(day: dt.date) -> pd.Timestamp:
        return delivery.replace(start=day, end=day).starts[0] if index.tz else pd.Timestamp(day)

    def wanted(times: pd.DatetimeIndex) -> Flags:
        before = times < opening(valuation_date)
        return before if start is None else before & (times >= opening(start))

    known = history.set_axis(index)[wanted(index)]
    if known.empty and index[0] < opening(valuation_date):
        raise InputError(
            f"market.history has no price from history_start {start} up to the valuation_date "
            f"{valuation_date}. Give an earlier start."
        )
    if known.empty:
        raise InputError(
            f"market.history starts on {index[0].date()}, so none of it was known on the "
            f"valuation_date {valuation_date}. Give earlier prices, or correct the date."
        )
    own = Coverage.of(history)
    if (own.index.tz is None) == (index.tz is None):
        rows = own.index if index.tz is None else own.index.tz_convert(index.tz)
        kept = wanted(rows)
        ends = None if own.ends is None else own.ends[kept]
        known.attrs["coverage"] = Coverage(rows[kept], own.filled[kept], ends)
    return known


def warn_if_other_size(history: TimeSeries, valuation_date: dt.date, prices: Floats) -> None:
    """A volatility in price units is fitted to the history and then applied to the curve."""
    days = pd.DatetimeIndex(history.index).tz_localize(None)
    known = days < pd.Timestamp(valuation_date)
    if not known.any():
        return
    recent = known & (days > days[known].max() - pd.Timedelta(days=365))
    past, ahead = np.abs(history.to_numpy()[recent]).mean(), np.abs(prices).mean()
    if max(past, ahead) > _OTHER_SIZE * min(past, ahead):
        warn(
            f"Prices are about {past:.4g} in the last year of market.history, but {ahead:.4g} on "
            "the forward curve. Check that both are of one market and in one unit."
        )


@dataclass(frozen=True, eq=False)
class PriceGrid:
    """History as consecutive days by clock time, with NaN where there is no price."""

    days: Dates
    prices: Floats
    """(days, 24), or (days, 1) for daily prices. A day that lacks over two hours is all NaN."""
    quarters: Floats | None = None
    """(days, 96): each quarter-hour less its hour's mean, on the days that have such prices."""


def clock_slots(times: pd.DatetimeIndex, delivery: Delivery) -> tuple[Dates, Ints]:
    """The delivery day of each local time, and its quarter-hour on the clock, from 0 to 95."""
    minutes = times.tz_localize(None).to_numpy().astype("datetime64[m]")
    days = (minutes - np.timedelta64(delivery.opening)).astype("datetime64[D]")
    return days, minutes.astype(np.int64) % 1440 // 15


def price_grid(known: TimeSeries, delivery: Delivery) -> PriceGrid:
    """Lay out what `until` returns."""
    index, prices = pd.DatetimeIndex(known.index), known.to_numpy()
    daily = _days_apart(index)
    if daily:
        # A row at 23:00 opens the next day, if days begin then.
        early = min(delivery.opening, dt.timedelta())
        dates = (index.tz_localize(None) - early).to_numpy().astype("datetime64[D]")
        slots = np.zeros(len(index), dtype=np.int64)
    else:
        dates, slots = clock_slots(index, delivery)
    days = np.arange(dates[0], dates[-1] + 1)
    row = (dates - days[0]).astype(np.int64)

    def means(column: Ints, width: int) -> Floats:
        cell, size = row * width + column, len(days) * width
        counts = np.bincount(cell, minlength=size)
        return (np.bincount(cell, prices, size) / np.where(counts, counts, np.nan)).reshape(
            -1, width
        )

    if daily:
        return PriceGrid(days, means(slots, 1))
    hours = means(slots // 4, 24)
    hours[np.isnan(hours).sum(axis=1) > 2] = np.nan
    if not (slots % 4).any():
        return PriceGrid(days, hours)
    fine = pd.DataFrame(means(slots, 96).T).ffill(limit=1).to_numpy().T  # half-hours fill two
    quarters = fine - np.repeat(hours, 4, axis=1)
    # Exports repeat the hourly price four times for the years before quarter-hours were traded.
    varied = (np.abs(quarters) > 1e-9).sum(axis=1) > 8
    quarters[~varied] = np.nan
    return PriceGrid(days, hours, quarters if varied.any() else None)
