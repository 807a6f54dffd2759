"""When cash changes hands, and what it is worth today."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError
from swingdesk.base.terms import Count, Date, Terms
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline


class Payment(Terms):
    """One of three ways to say when a delivery is paid for. Weekends are not skipped."""

    days_after: Annotated[Count, Field(le=3660)] | None = None
    """Calendar days after each delivery day."""
    day_of_next_month: Annotated[Count, Field(ge=1, le=31)] | None = None
    """For a whole month's deliveries. A shorter month pays on its last day."""
    dates: tuple[Date, ...] | None = None
    """A delivery is paid on the first of these that is not before it."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if sum(rule is not None for _, rule in self) != 1:
            raise ValueError("needs exactly one of days_after, day_of_next_month and dates.")
        return self

    def due(self, delivered: Dates) -> Dates:
        if self.days_after is not None:
            return delivered + np.timedelta64(self.days_after, "D")
        if self.day_of_next_month is not None:
            month = delivered.astype("datetime64[M]") + np.timedelta64(1, "M")
            last = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
            due: Dates = month + np.timedelta64(self.day_of_next_month - 1, "D")
            return np.where(due < last, due, last)
        dates = np.array(sorted(self.dates or ()), dtype="datetime64[D]")
        if not dates.size or dates[-1] < delivered[-1]:
            raise InputError(
                f"payment.dates has no date on or after the last delivery day, {delivered[-1]}. "
                "Add one."
            )
        return dates[np.searchsorted(dates, delivered)]


def discount_factors(
    timeline: Timeline, rate: DiscountCurve | float, payment: Payment | None = None
) -> Floats:
    """Today's value of one unit of each period's cash."""
    years = timeline.delivery_times
    if payment is not None:
        due = payment.due(timeline.delivery.dates) - np.datetime64(timeline.valuation_date, "D")
        years = due.astype(float) / DAYS_PER_YEAR
    return DiscountCurve.of(rate).factors(timeline.valuation_date, years)
