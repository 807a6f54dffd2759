"""The terms of a swing contract, as they stand on a term sheet."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swingdesk.base.errors import number
from swingdesk.base.terms import Count, Date, NonNegative, Number, Terms
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.payment import Payment
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.clauses import swing_rules
from swingdesk.contracts.swing.indexation import Index
from swingdesk.contracts.swing.take_or_pay import PAST_CHOICES, TakeOrPay
from swingdesk.contracts.windows import Every
from swingdesk.delivery.profiles import Profile
from swingdesk.delivery.timeline import Reveal
from swingdesk.files.entry import Varying


class Limits(Terms):
    """Firm limits on each period."""

    min: Varying = 0.0
    max: Varying


class Total(Terms):
    """Limits on a sum of volumes. Each is firm unless it has a penalty."""

    min: Number | None = None
    max: Number | None = None
    penalty_below: NonNegative | None = None
    """Per unit short of `min`, paid with the last period."""
    penalty_above: NonNegative | None = None
    """Per unit beyond `max`, paid with the last period."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise ValueError(
                f"min {number(self.min)} is above max {number(self.max)}. Swap or correct them."
            )
        for penalty, limit in (("penalty_below", "min"), ("penalty_above", "max")):
            if getattr(self, penalty) is not None and getattr(self, limit) is None:
                raise ValueError(f"{penalty} has no {limit} to apply to. Add it.")
        return self


class Subtotal(Total):
    """Limits on each day, week, month, quarter or contract year. A part of one has the whole
    limit."""

    min: Varying | None = None  # type: ignore[assignment]
    max: Varying | None = None  # type: ignore[assignment]


class Limit(Subtotal):
    """Limits on the volume between two dates, in some hours, or both."""

    start: Date | None = None
    """The first day that counts; by default that of the delivery."""
    end: Date | None = None
    """The last day that counts, included."""
    every: Every | None = None
    """Limits each such window between the dates, instead of their sum."""
    profile: Profile = "base"
    """Whose hours count. A day that has only some of them counts in proportion."""

    @model_validator(mode="after")
    def _one_number(self) -> Self:
        if self.every is None and not all(
            isinstance(x, float | None) for x in (self.min, self.max)
        ):
            raise ValueError('a table of limits needs every = "month" or the like. Add it.')
        return self


class Ramp(Terms):
    """How fast the take may change, in the unit of `volume` or `power`."""

    max: NonNegative
    """The largest change from one period to the next, up or down."""
    start: Number | None = None
    """The level just before delivery. Without it the first period is free."""


class Rights(Terms):
    """A limited number of departures from a base load.

    One right moves one period's take anywhere within its limits. With `per_period` rights in a
    period, each of them unlocks that share of the way to the limits.
    """

    max: Count
    base: Varying | None = None
    """The take without a right, in the unit of `volume` or `power`; by default the minimum."""
    per_period: Varying = 1.0
    """How many rights one period can use."""
    per: Literal["period", "day"] = "period"
    """With "day", one right frees all the periods of a delivery day."""

    @model_validator(mode="after")
    def _one_a_day(self) -> Self:
        one_each = isinstance(self.per_period, float) and self.per_period == 1
        if self.per == "day" and not one_each:
            raise ValueError(
                'per = "day" uses one right a day, so per_period has no use. Remove it.'
            )
        return self


class Swing(Contract):
    """The right to buy (call) or sell (put) flexible volumes at a strike."""

    side: Literal["call", "put"] = "call"
    strike: Varying | None = None
    """Per unit of volume. A call pays volume × (spot − strike)."""
    index: Index | None = None
    """Makes the strike follow another price."""
    volume: Limits | None = None
    """Per period, in the unit that prices refer to."""
    power: Limits | None = None
    """In MW, instead of `volume`: a period's volume is power × hours."""
    total: Total | None = None
    annual: Subtotal | None = None
    """For each contract year, counted from the start of delivery."""
    take_or_pay: TakeOrPay | None = None
    quarterly: Subtotal | None = None
    monthly: Subtotal | None = None
    weekly: Subtotal | None = None
    """From Monday to Sunday."""
    daily: Subtotal | None = None
    limits: tuple[Limit, ...] = ()
    ramp: Ramp | None = None
    rights: Rights | None = None
    notice: Annotated[Count, Field(le=1_000_000)] = 0
    """A period's volume is chosen on what was known this many periods earlier."""
    nominations: Literal["daily", "working-days"] = "daily"
    """With "working-days", each day is nominated on the last working day before it."""
    reveal: Reveal = "day"
    """Whether prices become known a day at a time or period by period."""
    payment: Payment | None = None
    """When deliveries are paid for; by default on their own day."""
    window_days: Annotated[Count, Field(ge=1)] | None = None
    """Exercise on a futures price, once in each window of this many days, at any moment in it.
    `volume` then limits a window."""

    def rules(self, setting: Setting) -> Rules:
        return swing_rules(self, setting)

    def running_notes(self) -> tuple[str, ...]:
        return (PAST_CHOICES,) if self.take_or_pay and self.take_or_pay.banks else ()

    @classmethod
    def _remedy_for(cls, key: str) -> str:
        return "It belongs above the first table." if key == "taken" else super()._remedy_for(key)

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if (self.volume is None) == (self.power is None):
            raise ValueError(
                "needs exactly one of volume (per period) and power (MW), "
                "as in volume = { min = 0, max = 10 }."
            )
        return self

    @model_validator(mode="after")
    def _nominated_by_day(self) -> Self:
        if self.nominations != "daily" and self.reveal != "day":
            raise ValueError(
                'nominations = "working-days" fixes a day\'s volumes before it begins, but '
                'reveal = "period" chooses them within it. Remove one of the two.'
            )
        return self
