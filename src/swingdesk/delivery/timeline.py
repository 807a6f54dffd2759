"""When prices become known and when volumes must be chosen.

A stage is a moment at which something new is learnt: by default the start of each day. Price
processes move from stage to stage, and decision problems choose once in each.
"""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import is_holiday

DAYS_PER_YEAR = 365

Reveal = Literal["day", "period"]


@dataclass(frozen=True, eq=False)
class Timeline:
    delivery: Delivery
    valuation_date: dt.date
    times: Floats
    """Each stage's time, in years from the start of the valuation date; increasing."""
    priced_at: Ints
    """For each period, the stage at which its price becomes known."""
    chosen_at: Ints
    """For each period, the stage at which its volume is fixed; earlier under notice."""
    head_start: int = 0
    """Days by which `valuation_date` was put back. The deal's tables need no rows for them."""

    @classmethod
    def of(
        cls,
        delivery: Delivery,
        valuation_date: dt.date,
        notice: int = 0,
        reveal: Reveal = "day",
        holidays: str | None = None,
    ) -> Self:
        """The stages of a contract whose volumes are fixed `notice` periods ahead.

        With a calendar of `holidays`, they are nominated on working days only.
        """
        lead = (delivery.start - valuation_date).days
        if lead < 0:
            raise InputError(
                f"valuation_date {valuation_date} is after delivery.start {delivery.start}. "
                "Give the volumes so far as `taken`."
            )
        if reveal == "day" and not notice and holidays is None:
            days, stage = np.arange(lead, lead + len(delivery.days)), delivery.day_of
            return cls(delivery, valuation_date, days / DAYS_PER_YEAR, stage, stage)
        known: Floats = delivery.day_of.astype(float)  # in days from the start of delivery
        if reveal == "period":
            elapsed = delivery.edges[:-1] - delivery.day_edges[delivery.day_of]
            known = known + elapsed / np.diff(delivery.day_edges)[delivery.day_of]
        chosen = known
        if notice:
            early = min(notice, len(known))
            before = (np.arange(early) - notice) / delivery.periods_per_day
            before = np.floor(before) if reveal == "day" else before
            chosen = np.concatenate([np.maximum(before, -lead), known[: len(known) - early]])
        if holidays is not None:
            # A day's stage stands for its auction, on the day before. So Friday fixes Saturday,
            # Sunday and Monday at Saturday's stage, and under notice at its own.
            latest = _last_working_days(known - 1, delivery.start, holidays) + 1
            if notice:
                latest = np.minimum(latest, _last_working_days(chosen, delivery.start, holidays))
            chosen = np.maximum(latest, -lead)
        moments = np.union1d(known, chosen)
        times = (moments + lead) / DAYS_PER_YEAR
        priced_at, chosen_at = np.searchsorted(moments, known), np.searchsorted(moments, chosen)
        return cls(delivery, valuation_date, times, priced_at, chosen_at)

    def with_stages(self, times: Floats) -> Self:
        """With a stage at each of `times`, at which nothing need be chosen."""
        merged = np.union1d(self.times, times)
        place = np.searchsorted(merged, self.times)
        return replace(
            self, times=merged, priced_at=place[self.priced_at], chosen_at=place[self.chosen_at]
        )

    def with_early_days(self) -> Self:
        """With a stage on each day before the first, for a correlation of one day's moves."""
        days = np.arange(1, round(self.times[0] * DAYS_PER_YEAR))
        return self.with_stages(days / DAYS_PER_YEAR)

    @property
    def stages(self) -> int:
        return len(self.times)

    @cached_property
    def steps(self) -> Floats:
        """The years that pass on the way to each stage; the first step starts at valuation."""
        return np.asarray(self.times - np.concatenate([[0.0], self.times[:-1]]))

    @cached_property
    def delivery_times(self) -> Floats:
        """Years to each period's delivery day, from which its cash is discounted by default."""
        lead = (self.delivery.start - self.valuation_date).days
        return (self.delivery.day_of + lead) / DAYS_PER_YEAR

    @cached_property
    def chosen_offsets(self) -> Ints:
        """Stage s fixes the volumes of the periods `chosen_offsets[s]:chosen_offsets[s + 1]`."""
        return np.searchsorted(self.chosen_at, np.arange(self.stages + 1))

    @cached_property
    def _priced_offsets(self) -> Ints:
        return np.searchsorted(self.priced_at, np.arange(self.stages + 1))

    def chosen(self, stage: int) -> slice:
        """The periods whose volumes are fixed at a stage; can be empty."""
        return slice(int(self.chosen_offsets[stage]), int(self.chosen_offsets[stage + 1]))

    def priced(self, stage: int) -> slice:
        """The periods whose prices become known at a stage; can be empty."""
        return slice(int(self._priced_offsets[stage]), int(self._priced_offsets[stage + 1]))


def _last_working_days(days: Floats, start: dt.date, holidays: str) -> Floats:
    """For days counted from `start`: the last working day that is not after each."""
    dates = np.datetime64(start) + days.astype("timedelta64[D]")
    span = np.arange(dates.min() - np.timedelta64(31, "D"), dates.max() + np.timedelta64(1, "D"))
    found = np.busday_offset(dates, 0, "backward", holidays=span[is_holiday(span, holidays)])
    return np.asarray((found - np.datetime64(start)).astype(float))
