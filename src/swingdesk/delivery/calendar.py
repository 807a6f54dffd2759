"""The delivery calendar: which periods a contract delivers in, and how long each lasts."""

import datetime as dt
from contextlib import suppress
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import ValidationInfo, field_validator, model_validator

from swingdesk.base.arrays import Dates, Floats, Ints
from swingdesk.base.errors import warn
from swingdesk.base.terms import Date, Terms
from swingdesk.delivery.zones import Zone, zone

HOUR, DAY = 3600, 86_400  # seconds
PERIOD_SECONDS = {"15min": 900, "30min": 1800, "hour": HOUR, "day": DAY}
MAX_PERIODS = 1_100_000  # thirty years of quarter-hours
_EVENING = 18 * HOUR  # later than any gas day starts, even a North American one kept in UTC


class Delivery(Terms):
    """Consecutive delivery days, cut into periods."""

    start: Date
    """The first delivery day."""
    end: Date
    """The last delivery day, included."""
    period: Literal["15min", "30min", "hour", "day"]
    """The span that has one price and one volume."""
    timezone: Zone
    """The zone whose clock defines the days, so a day can have 23 or 25 hours."""
    day_starts: dt.time = dt.time(0)
    """The local time at which a delivery day begins: 06:00 for European gas. From 18:00 on, it
    is on the evening before: a British power day begins at 23:00."""

    @field_validator("day_starts", mode="before")
    @classmethod
    def _clock_time(cls, given: object) -> object:
        if isinstance(given, str) and ":" in given:
            with suppress(ValueError):
                given = dt.time.fromisoformat(given.zfill(5))
        if not isinstance(given, dt.time):
            raise ValueError(f'is {given}. Write a time of day in quotes, such as "06:00".')
        return given

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}. Swap or correct them.")
        if self.day_starts.tzinfo is not None:
            raise ValueError("day_starts is a local time. Leave out its UTC offset.")
        count = ((self.end - self.start).days + 1) * self.periods_per_day
        if count > MAX_PERIODS:
            raise ValueError(
                f"{self.start} to {self.end} has {count:,} periods, above the limit of "
                f"{MAX_PERIODS:,}. Check the dates, or use a longer period."
            )
        return self

    @model_validator(mode="after")
    def _end_as_meant(self, info: ValidationInfo) -> Self:
        # Only what was read from a file has a context; parts cut from a delivery can end anywhere.
        if info.context and self.start < self.end and self.start.day == self.end.day == 1:
            warn(
                f"delivery.end is the last delivery day, so {self.end} is delivered too. For a "
                f"delivery up to the start of that day, write {self.end - dt.timedelta(1)}."
            )
        return self

    @property
    def periods_per_day(self) -> int:
        """On a day without a clock change."""
        return DAY // PERIOD_SECONDS[self.period]

    @property
    def opening(self) -> dt.timedelta:
        """From a date's midnight to the start of its delivery day; negative for the eve."""
        seconds = self.day_starts.hour * HOUR + self.day_starts.minute * 60 + self.day_starts.second
        return dt.timedelta(seconds=seconds - DAY * (seconds >= _EVENING))

    @property
    def in_gas_days(self) -> bool:
        """Whether days begin in the morning, as those of gas do and those of power do not."""
        return self.opening > dt.timedelta()

    @property
    def periods(self) -> int:
        return int(self.day_offsets[-1])

    @cached_property
    def days(self) -> Dates:
        """The delivery days."""
        return np.datetime64(self.start, "D") + np.arange((self.end - self.start).days + 1)

    @cached_property
    def day_offsets(self) -> Ints:
        """Day d holds the periods `day_offsets[d]:day_offsets[d + 1]`."""
        if self.period == "day":
            return np.arange(len(self.days) + 1)
        counts = -(-np.diff(self.day_edges) // PERIOD_SECONDS[self.period])
        return np.concatenate([[0], np.cumsum(counts)])

    @cached_property
    def day_of(self) -> Ints:
        """Each period's position in `days`."""
        offsets = self.day_offsets
        return np.arange(len(self.days)).repeat(offsets[1:] - offsets[:-1])

    @cached_property
    def dates(self) -> Dates:
        """Each period's delivery day."""
        return self.days[self.day_of]

    @cached_property
    def day_edges(self) -> Ints:
        """When each day starts and the last one ends, in seconds since 1970 UTC."""
        first = dt.datetime.combine(self.start, dt.time(0), zone(self.timezone)) + self.opening
        starts = (first + dt.timedelta(day) for day in range(len(self.days) + 1))  # on the clock
        return np.array([start.timestamp() for start in starts], dtype=np.int64)

    @cached_property
    def edges(self) -> Ints:
        """When each period starts and the last one ends, in seconds since 1970 UTC."""
        within_day = np.arange(self.periods) - self.day_offsets[self.day_of]
        starts = self.day_edges[self.day_of] + within_day * PERIOD_SECONDS[self.period]
        return np.append(starts, self.day_edges[-1])

    @cached_property
    def hours(self) -> Floats:
        """Each period's length, which turns MW into MWh."""
        return np.diff(self.edges) / HOUR

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        """When each period starts, on the local clock."""
        instants = pd.DatetimeIndex(self.edges[:-1].astype("datetime64[s]"), tz="UTC", name="time")
        return self.local(instants)

    @property
    def index(self) -> pd.DatetimeIndex:
        """Row labels for a table by period: plain dates for days, else local times."""
        return pd.DatetimeIndex(self.days, name="time") if self.period == "day" else self.starts

    @cached_property
    def months(self) -> pd.PeriodIndex:
        """Each period's delivery month."""
        return pd.PeriodIndex(self.dates.astype("datetime64[M]"), freq="M", name="month")

    @cached_property
    def month_of(self) -> Ints:
        """Each period's month, counted from the first."""
        months = self.dates.astype("datetime64[M]").astype(np.int64)
        return np.asarray(months - months[0])

    def local(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Times that have a zone, on this delivery's clock."""
        return times.tz_convert(zone(self.timezone))

    def label(self, period: int) -> str:
        """A period's name in a message."""
        if self.period == "day":
            return str(self.days[period])
        return self.starts[period].isoformat(sep=" ", timespec="minutes")
