"""Which columns of a table say when: a stamp, a start and an end, or a date and an hour."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import DAY
from swingdesk.files import words
from swingdesk.files.clocks import count_of, span_of, zone_label
from swingdesk.files.dates import DATE, month_of, starts_with_date
from swingdesk.files.notes import WarningNote, option, quoted
from swingdesk.files.stamps import is_serial, is_stamp, read_stamps
from swingdesk.files.table import Table

_WHOLE = re.compile(r"[0-9]{1,4}(?:\.0)?")
WHOLE_DAYS = {23, 24, 25, 46, 48, 50, 92, 96, 100}  # hours, half-hours and quarter-hours


@dataclass
class TimeColumns:
    date: tuple[int, ...] = ()
    """One column of dates or stamps, or those of year, month and day. Empty: see the title."""
    clock: int | None = None
    count: int | None = None
    """Numbered hours or periods."""
    part: int | None = None
    """Numbered intervals, or minutes, within the hour."""
    end: int | None = None
    flag: int | None = None
    """Marks the second pass of the repeated hour."""
    zone: int | None = None
    spare: tuple[int, ...] = ()
    """Further dates and times, which are no values either."""

    @property
    def used(self) -> list[int]:
        others = (self.clock, self.count, self.part, self.end, self.flag, self.zone)
        return [*self.date, *(at for at in others if at is not None)]


class _Survey:
    """What a sample of each column looks like."""

    def __init__(self, table: Table, skip: Sequence[int]) -> None:
        self.table = table
        chosen = [table.find(column) for column in table.entry.time_column]
        self.chosen = bool(chosen)
        self.words = [words.words_of(header) for header in table.headers]
        values = skip if table.entry.column is None else [table.find(table.entry.column)]
        self.columns = chosen or [at for at in range(len(table.headers))[:200] if at not in values]
        self.samples = {at: table.sample(at) for at in self.columns}

    def mostly(self, at: int, test: Callable[[str], object]) -> bool:
        sample = self.samples[at]
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    def named(self, vocabulary: frozenset[str], among: list[int]) -> list[int]:
        return [at for at in among if self.words[at] & vocabulary]

    def has_clock(self, at: int) -> bool:
        """Whether a column of dates also gives times of day."""
        stamps = read_stamps(self.samples[at], lambda *_: "ymd")
        return bool(stamps.seconds.any()) or stamps.until is not None

    def whole(self, at: int, low: int, high: int) -> bool:
        return self.mostly(at, lambda cell: _WHOLE.fullmatch(cell) and low <= float(cell) <= high)


def find_time_columns(table: Table, skip: Sequence[int] = ()) -> TimeColumns:
    """`skip` are the columns of a day-by-hour matrix, which needs only a date beside them."""
    survey = _Survey(table, skip)
    dated = _dated(survey)
    found = TimeColumns(spare=tuple(dated))
    if dated:
        found.date, found.end = _start_and_end(survey, dated)
    else:
        found.date = _year_month_day(survey)
    others = [at for at in survey.columns if at not in (*dated, *found.date)]
    if not skip:
        clocks = [at for at in others if survey.mostly(at, span_of)]
        found.spare += tuple(clocks)
        if not (len(found.date) == 1 and survey.has_clock(found.date[0])):
            _add_hours(survey, found, clocks, [at for at in others if at not in clocks])
    if survey.chosen and (unused := [at for at in survey.columns if at not in found.used]):
        raise InputError(
            f"{table.path}: the time column {table.menu(unused)} does not give the date or the "
            "hour of a row. Name one column of times, a start and an end, or a date and an hour."
        )
    for at, header in enumerate(survey.words[:200]):
        if header & words.REPEATED and not header & words.PRICE:
            found.flag = at
        elif header in ({"time", "zone"}, {"timezone"}, {"tz"}) and table.sample(at):
            found.zone = at
    return found


def _dated(survey: _Survey) -> list[int]:
    dated = [at for at in survey.columns if survey.mostly(at, is_stamp)]
    # Eight digits can be a date by chance, as the number of a node or a volume.
    dated = [
        at
        for at in dated
        if not survey.samples[at][0].isdecimal()
        or survey.words[at] & (words.DATE | words.START | words.END)
    ] or dated
    named = (
        survey.columns
        if survey.chosen
        else survey.named(words.DATE | words.START | words.END, survey.columns)
    )
    months = [at for at in survey.columns if survey.mostly(at, month_of)]
    monthly = survey.named(words.MONTH, survey.columns)
    if dated and survey.named(words.RECORDED, dated) == dated:
        # The day on which a month's figure was published does not say which month it is for.
        dated = survey.named(words.MONTH | words.PERIOD, months) or dated
    return (
        dated
        or [at for at in survey.columns if survey.mostly(at, starts_with_date)]
        or [at for at in named or monthly if survey.mostly(at, is_serial)]
        # 2027.10 is far more likely a price than October.
        or [at for at in months if at in named or "." not in survey.samples[at][0]]
    )


def _start_and_end(survey: _Survey, dated: list[int]) -> tuple[tuple[int], int | None]:
    table = survey.table
    dated = [at for at in dated if not survey.words[at] & words.RECORDED] or dated
    ends = [at for at in survey.named(words.END, dated) if not survey.words[at] & words.START]
    starts = [at for at in dated if at not in ends]
    if survey.chosen and len(starts) == 2:
        return (starts[0],), starts[1]
    if not starts or (any(map(survey.has_clock, ends)) and not any(map(survey.has_clock, starts))):
        starts, ends = ends + starts, []  # the only times of day are those of the ends
    # Beside ends in UTC, a local time that is not called a start may well be an end too.
    universal = [at for at in ends if _states_offset(survey, at)]
    if universal and not any(
        survey.words[at] & words.START or _states_offset(survey, at) for at in starts
    ):
        starts, ends = universal + starts, []
    starts = [at for at in starts if not survey.words[at] & words.TRADED] or starts
    start = max(starts, key=lambda at: (survey.has_clock(at), _states_offset(survey, at)))
    if rivals := [at for at in starts if at != start and not _agree(survey, start, at)]:
        raise InputError(
            f"{table.path}: the columns {table.menu(sorted([start, *rivals]))} hold different "
            "dates. Name the one that gives the delivery of the values, by name or position: "
            f"{option('time_column', 'NAME')}."
        )
    for at in survey.named(words.TRADED, dated):
        if at != start:
            table.notes.append(
                f"Rows are dated by {quoted(table.name(start))}, not by {quoted(table.name(at))}."
            )
    zone = zone_label(table.labels[start])  # the end must be on the same clock
    ends = [
        at
        for at in ends
        if zone_label(table.labels[at]) in (zone, None)
        and (zone is None or len(starts) == 1 or zone_label(table.labels[at]))
    ]
    return (start,), ends[0] if ends else None


def _states_offset(survey: _Survey, at: int) -> bool:
    label = zone_label(survey.table.labels[at])
    offsets = read_stamps(survey.samples[at], lambda *_: "ymd").offsets
    return (label is not None and label.civil is None) or not np.isnan(offsets).all()


def _agree(survey: _Survey, one: int, other: int) -> bool:
    """Whether two columns are the same times on two clocks, or a time and its day."""
    if not survey.has_clock(one):
        return survey.table.text(one) == survey.table.text(other)
    pairs = zip(survey.table.text(one)[::7], survey.table.text(other)[::7], strict=True)
    cells = [pair for pair in pairs if all(map(DATE.match, pair))][:200]
    for order in ("dmy", "mdy") if cells else ():
        first, second = (
            read_stamps([pair[side] for pair in cells], lambda *_, order=order: order)
            for side in (0, 1)
        )
        known = ~np.isnat(first.days) & ~np.isnat(second.days)
        if known.any() and np.abs(first.wall - second.wall)[known].max() < 1.6 * DAY:
            return True
    return False


def _year_month_day(survey: _Survey) -> tuple[int, ...]:
    limits = ((words.YEAR, 1900, 2199), (words.MONTH, 1, 12), (words.DAY, 1, 31))
    if survey.chosen or not any(survey.table.headers):
        for first in range(len(survey.columns) - 2):
            three = survey.columns[first : first + 3]
            if all(survey.whole(at, *limit[1:]) for at, limit in zip(three, limits, strict=True)):
                return tuple(three)
    year, month, day = (
        [at for at in survey.named(names, survey.columns) if survey.whole(at, low, high)][:1]
        for names, low, high in limits
    )
    return (*year, *month, *day) if year and month else ()


def _add_hours(survey: _Survey, found: TimeColumns, clocks: list[int], others: list[int]) -> None:
    table = survey.table
    clocks = [at for at in clocks if not survey.words[at] & words.RECORDED]
    days = list(zip(*map(table.text, found.date), strict=True))
    if found.date and len(set(days)) == len(days) and not (survey.chosen or clocks):
        return  # one row a day: a column of hours counts them
    counts = [
        at for at in others if survey.mostly(at, count_of) and not survey.words[at] & words.PRICE
    ]
    hours, periods = survey.named(words.HOUR, counts), survey.named(words.PERIOD, counts)
    hours = [at for at in hours if at not in periods and not survey.words[at] & words.REPEATED]
    periods = [at for at in periods if not survey.whole(at, 0, 0)]
    minutes = survey.named(words.MINUTE, counts)
    if hours and (minutes or periods) and (minutes or _highest(table, periods[0]) <= 12):
        found.count, found.part = hours[0], (minutes or periods)[0]
    elif clocks and not (
        periods
        and survey.mostly(clocks[0], lambda c: span_of(c) == span_of(survey.samples[clocks[0]][0]))
    ):
        ends = survey.named(words.END, clocks)
        found.clock = next((at for at in clocks if at not in ends), clocks[0])
        found.end = next((at for at in ends if at != found.clock), found.end)
    elif periods or hours:
        found.count = (periods or hours)[0]
    elif labelled := [at for at in counts if survey.mostly(at, lambda c: c[:1] in "Hh")]:
        found.count = labelled[0]
    elif survey.chosen and counts:
        found.count = counts[0]
    elif (
        found.date
        and (after := found.date[-1] + 1) in counts
        and _highest(table, after) in WHOLE_DAYS
    ):
        found.count = after
        note = f"{quoted(table.name(after))} is taken to number the periods of each day."
        table.notes.append(WarningNote(note) if table.headers[after] else note)
    if found.count is not None:
        found.end = None
    found.spare += (*hours, *periods)


def _highest(table: Table, at: int) -> int:
    return max(count.number for count in map(count_of, set(table.text(at))) if count)
