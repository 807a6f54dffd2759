"""A file as values over time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.delivery.alignment import Coverage, TimeSeries, epoch_seconds
from swingdesk.delivery.calendar import DAY, HOUR
from swingdesk.files import words
from swingdesk.files.clashes import clash
from swingdesk.files.clocks import ZoneLabel, zone_label
from swingdesk.files.date_order import OrderUnsettled
from swingdesk.files.dates import ORDERS
from swingdesk.files.file_entry import FileEntry
from swingdesk.files.filling import filled
from swingdesk.files.intervals import Intervals, as_days, as_instants, side_warnings
from swingdesk.files.notes import (
    ZONE_OPTION,
    WarningNote,
    announce,
    counted,
    listed,
    option,
    time_label,
)
from swingdesk.files.numbered import Numbered
from swingdesk.files.percentages import as_fractions
from swingdesk.files.records import Records, read_records
from swingdesk.files.table import Table, load_table
from swingdesk.files.zero_runs import zero_run_warnings
from swingdesk.files.zones import in_zone, offsets_at


@dataclass(frozen=True, eq=False)
class SeriesReading:
    """A file's values, and what the file was taken to be."""

    path: Path
    frame: pd.DataFrame
    """Every row with a time, sorted, on the starts of its intervals or on plain dates."""
    coverage: Coverage
    ranges: bool
    """Whether some row was a range of dates, and now stands once for each."""
    form: str
    """The kind of file, and its encoding and separator or its sheets."""
    layout: str
    """Where the times stand."""
    timezone: str | None
    """The zone that the times were read in; None for dates."""
    duplicates: pd.DatetimeIndex
    """The time of each row that repeated another and was dropped."""
    notes: tuple[str, ...]

    @property
    def column(self) -> str:
        return str(self.frame.columns[0])

    @property
    def series(self) -> TimeSeries:
        """The values that are not missing."""
        return self.frame.iloc[:, 0].dropna()


def read_series(
    entry: FileEntry,
    default_timezone: str | None = None,
    *,
    prices: bool = False,
    largest_fraction: float | None = None,
) -> SeriesReading:
    """One series from a file. `default_timezone` applies where nothing else gives a zone.

    Zeros are suspect in `prices`, and under a header that says so, but not in a volume or a limit.
    With a `largest_fraction`, the values are fractions, which may be written as percentages.
    """
    table = load_table(entry)
    if largest_fraction is not None:
        table = as_fractions(table, largest_fraction)
    reading = _read(table, default_timezone, every_column=False)
    if (prices or words.words_of(reading.column) & words.PRICE) and not entry.has_no_marks:
        warnings = zero_run_warnings(reading.series)
        announce(entry.file, warnings)
        reading = replace(reading, notes=(*reading.notes, *warnings))
    return reading


def read_frame(entry: FileEntry, default_timezone: str | None = None) -> pd.DataFrame:
    """Every column of numbers on the file's time index, with NaN for missing values."""
    return _read(load_table(entry), default_timezone, every_column=True).frame.dropna(how="all")


def _read(table: Table, default: str | None, *, every_column: bool) -> SeriesReading:
    entry, known = table.entry, list(table.notes)
    try:
        reading = _in_best_zone(read_records(table, every_column=every_column), default)
    except OrderUnsettled as unsettled:
        # A skipped or repeated hour shows on which date the clocks changed.
        fitting, errors = {}, []
        for order in unsettled.orders:
            ordered = replace(table, entry=entry.replace(date_order=order), notes=list(known))
            try:
                fitting[order] = _in_best_zone(
                    read_records(ordered, every_column=every_column), default
                )
            except InputError as error:
                errors.append(str(error))
        if len(fitting) != 1:
            raise (
                InputError(errors[0]) if not fitting and len(set(errors)) == 1 else unsettled
            ) from None
        ((order, reading),) = fitting.items()
        note = f"Dates are read {ORDERS[order]}: only so do the hours fit the clock changes."
        reading = replace(reading, notes=(*reading.notes, WarningNote(note)))
    announce(entry.file, reading.notes)
    return reading


def _in_best_zone(records: Records, default: str | None) -> SeriesReading:
    table, notes = records.table, list(records.table.notes)
    if days := as_days(records, notes):
        return _reading(records, days, None, notes)
    given, times = table.entry.timezone, records.times
    label = zone_label(records.heading)
    if label is None and given is None:
        # A zone beside a time of day is that of the export.
        titles = [title for title in table.remarks if not re.search(r"\d:\d", title)]
        labels = {zone_label(title, title=True) for title in titles} - {None}
        label = labels.pop() if len(labels) == 1 else None

    def read(zone: str, *more: str) -> SeriesReading:
        own = [*notes, *more]
        intervals = as_instants(
            records, zone, own, zone_is_open=label is None or bool(label.civil and label.fixed)
        )
        return _reading(records, intervals, given or default or zone, own, read_in=zone)

    if not isinstance(times, Numbered) and not np.isnan(times.offsets).any():
        return read(given or default or (label and label.civil) or "UTC")
    if label is None:
        if not (zone := given or default):
            raise InputError(
                f"{table.path}: the times in {records.layout} state no zone. Give the one that "
                f"they are written in: {ZONE_OPTION}."
            )
        return read(zone)
    stated = f"The file states its times in {label.text}."
    if given and label.fixed and _goes_with(label, given):
        # UTC+1 is often written for the civil clock too, but it does say otherwise.
        if label.civil or given == label.fixed:
            return read(given)
        return _civil_or_fixed(lambda zone: read(zone, stated), label.text, given, label.fixed)
    civil = label.civil or (default if default and _goes_with(label, default) else None)
    if not (civil and label.fixed):
        return read(civil or label.fixed or "UTC", stated)
    return _civil_or_fixed(lambda zone: read(zone, stated), label.text, civil, label.fixed)


def _civil_or_fixed(
    read: Callable[[str], SeriesReading], name: str, civil: str, fixed: str
) -> SeriesReading:
    """CET and EST are written both for the civil clock and for winter time all year."""
    found, errors = {}, []
    for zone in (civil, fixed):
        try:
            found[zone] = read(zone)
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    choice = f"{name} can mean the clock of {civil}, or winter time all year."
    if civil not in found:
        warning = WarningNote(
            f"{choice} The latter is taken, as the times do not fit the clock changes."
        )
        return replace(found[fixed], notes=(*found[fixed].notes, warning))
    times = [epoch_seconds(reading.coverage.index) for reading in found.values()]
    holes = [(np.diff(starts) > HOUR).sum() for starts in times]
    if np.array_equal(times[0], times[-1]) or holes[0] < holes[-1]:
        return found[civil]
    if civil.startswith("Europe"):
        warning = WarningNote(
            f"{choice} The former is taken; for the latter give {option('timezone', fixed)}."
        )
        return replace(found[civil], notes=(*found[civil].notes, warning))
    raise InputError(
        f"{found[civil].path}: {choice} Give {option('timezone', civil)} or "
        f"{option('timezone', fixed)}."
    )


def _goes_with(label: ZoneLabel, zone: str) -> bool:
    """Whether `zone` can be what a label means that leaves summer time open."""
    if label.winter is None or label.fixed is None:
        return False
    seasons = np.array(["2025-01-15", "2025-07-15"], dtype="datetime64[s]").astype(np.int64)
    return bool(offsets_at(seasons, zone).min() == label.winter * HOUR)


def _reading(
    records: Records,
    intervals: Intervals,
    zone: str | None,
    notes: list[str],
    read_in: str | None = None,
) -> SeriesReading:
    table = records.table
    values = records.values[intervals.records]
    blank = np.asarray(np.isnan(values).all(axis=1))
    order = np.lexsort((blank, intervals.starts))  # a value goes before a blank of the same time
    values, blank, starts, sources = (
        values[order],
        blank[order],
        intervals.starts[order],
        intervals.records[order],
    )
    if zone is None:
        index = pd.DatetimeIndex(starts.astype("datetime64[s]"), name="time")
    else:
        index = in_zone(starts, zone)
    repeated = np.append(False, np.diff(starts) == 0)
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    for at in np.flatnonzero(repeated[1:] & ~blank[1:] & ~same.all(axis=1)).tolist():
        raise clash(records, sources[at], sources[at + 1], index[at], values[at : at + 2])
    ends = None if intervals.ends is None else intervals.ends[order][~repeated]
    if ends is not None:
        for at in np.flatnonzero(ends[:-1] > starts[~repeated][1:]).tolist():
            one, other = sources[~repeated][at : at + 2]
            raise records.fault(
                one,
                f"its interval overlaps that of {table.place(records.rows[other])}. Keep one "
                "resolution for each time, as with --where COLUMN=VALUE.",
            )
    duplicates = index[repeated & ~blank]
    if len(duplicates):
        notes.append(
            f"Dropped as exact repeats: {counted(len(duplicates), 'row')}, from "
            f"{time_label(duplicates[0])}."
        )
    index = index[~repeated]
    local = index.tz_localize(None)
    whole_days = (
        len(index) > 1
        if ends is None
        else bool((np.abs(ends - starts[~repeated] - DAY) <= HOUR).all())
    )
    if zone and local.is_normalized and whole_days:  # days, stamped in UTC
        index, ends, read_in = local, None, None
    if index.tz and ends is None and len(index) > 1 and np.diff(epoch_seconds(index)).min() > HOUR:
        notes.append(
            "Rows are more than an hour apart and state no ends, so each counts as an hour."
        )
    if intervals.assumed and zone and read_in:
        notes += side_warnings(records, starts[~repeated], zone)
    frame = pd.DataFrame(values[~repeated], index, records.names)
    coverage = Coverage(index, ~blank[~repeated], ends)
    if table.entry.fill:
        frame, coverage, added = filled(table.path, frame, ends)
        notes += added
    return SeriesReading(
        table.path,
        frame,
        coverage,
        len(np.unique(sources)) < len(sources),
        _form(table),
        records.layout,
        read_in,
        duplicates,
        tuple(dict.fromkeys(notes)),
    )


def _form(table: Table) -> str:
    sheets = list(dict.fromkeys(block.grid.sheet for block in table.blocks if block.grid.sheet))
    form = table.blocks[0].grid.form
    return f"{form}, sheet{'s' * (len(sheets) > 1)} {listed(sheets, 4)}" if sheets else form
