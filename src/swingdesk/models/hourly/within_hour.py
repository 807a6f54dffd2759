"""Price risk within the hour: how each quarter-hour strays from its hour, beyond the curve's shape.

    quarter q of hour h = before[q] (Z_h − Z_{h−1}) + after[q] (Z_{h+1} − Z_h) + σ_h Σ ε shapes[q]

The first two terms make prices ramp through an hour towards its neighbours. The shocks ε are new in
each hour. Every term sums to zero over an hour, so hourly prices stay as they are.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.terms import NonNegative, Number, Terms
from swingdesk.delivery.calendar import HOUR, Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.models.observations import HOURS

QUARTERS = 4
_PATTERNS = 2048  # days of shocks, each of which also serves with its signs turned

ByQuarter = Annotated[tuple[Number, ...], Field(min_length=QUARTERS, max_length=QUARTERS)]
ByHour = Annotated[tuple[NonNegative, ...], Field(min_length=HOURS, max_length=HOURS)]


class WithinHour(Terms):
    """An empty table has all of it fitted."""

    volatility: ByHour | None = None
    """Per √year, by clock hour from midnight, or one number for all."""
    shapes: Annotated[tuple[ByQuarter, ...], Field(min_length=1, max_length=QUARTERS)] | None = None
    """Independent shocks, one a row, with what each gives each quarter. By default each quarter
    has its own."""
    before: ByQuarter | None = None
    """The share of the step from the hour before that each quarter gets."""
    after: ByQuarter | None = None
    """The same for the step to the next hour."""

    @field_validator("volatility", mode="before")
    @classmethod
    def _for_every_hour(cls, given: Any) -> Any:
        return (given,) * HOURS if isinstance(given, int | float) else given

    def ramps(self, delivery: Delivery) -> Floats:
        """By period: its weights on the hour before, its own hour and the next."""
        hours, part = delivery.starts.hour.to_numpy(), parts_of(delivery)
        rows = _by_part([self.before or [0] * QUARTERS, self.after or [0] * QUARTERS], delivery)
        before, after = rows[:, part] * np.array(steps_within_day(delivery))[:, hours]
        return np.column_stack([-before, 1 + before - after, after])

    def patterns(self, delivery: Delivery) -> Floats:
        """Equally likely days of shocks, by part of the day on the clock. The last mirrors the
        first, and so on inwards, so that their mean is exactly zero."""
        shapes = _by_part(self.shapes or np.eye(QUARTERS) * (4 / 3) ** 0.5, delivery)
        shocks = np.random.default_rng(0).standard_normal((_PATTERNS, HOURS, len(shapes)))
        daily = np.array(self.volatility) / DAYS_PER_YEAR**0.5
        half = (shocks @ shapes * daily[:, None]).reshape(_PATTERNS, -1)
        return np.vstack([half, -half[::-1]])


def steps_within_day(delivery: Delivery) -> tuple[Floats, Floats]:
    """By clock hour: 1 if the hour before lies in the same delivery day, and if the next does."""
    inner = np.where(np.arange(HOURS) == delivery.day_starts.hour, 0.0, 1.0)
    return inner, np.roll(inner, -1)


def parts_of(delivery: Delivery) -> Ints:
    """Each period's place within its hour."""
    seconds = HOUR * HOURS // delivery.periods_per_day
    return delivery.starts.minute.to_numpy().astype(np.int64) * 60 // seconds


def _by_part(rows: Any, delivery: Delivery) -> Floats:
    """Rows by quarter, around their mean. A half-hour is the mean of its two quarters."""
    parts = np.reshape(rows, (len(rows), delivery.periods_per_day // HOURS, -1)).mean(axis=2)
    return np.asarray(parts - parts.mean(axis=1, keepdims=True))
