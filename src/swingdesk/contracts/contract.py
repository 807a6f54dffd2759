"""What every contract's terms offer: their rules on a calendar."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.base.terms import Terms
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.contracts.payment import Payment, discount_factors
from swingdesk.contracts.rules import Rules
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.profiles import Peak
from swingdesk.delivery.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Setting:
    """What terms are resolved against."""

    timeline: Timeline
    """Of the periods still to be delivered."""
    delivery: Delivery
    """The whole of it, which in a running deal starts earlier."""
    rate: DiscountCurve | float = 0.0
    peak: Peak | None = None
    strikes: Floats | None = None
    """Under an index: the expected strike of each period still to be delivered."""

    def padded(self, ahead: Floats, past: float) -> Floats:
        """From the periods still to be delivered, to all of them."""
        gone = self.delivery.periods - len(ahead)
        return np.append(np.full(gone, past), ahead) if gone else ahead

    def discount(self, payment: Payment | None = None) -> Floats:
        """By period."""
        return self.padded(discount_factors(self.timeline, self.rate, payment), 1.0)

    def prices(self, given: "float | TimeSeries", key: str) -> Floats:
        """A strike or a cost by period. Its table need not cover the past, whose cash is left
        out."""
        return self.padded(by_period(given, self.timeline.delivery, key), 0.0)

    def amounts(self, given: "float | TimeSeries", key: str) -> Floats:
        """By period, something that cannot be negative."""
        amounts = by_period(given, self.delivery, key)
        if (amounts < 0).any():
            period = int(np.argmax(amounts < 0))
            raise InputError(
                f"{key} is {number(amounts[period])} on {self.delivery.label(period)}. Give zero "
                "or more."
            )
        return amounts


class Contract(Terms):
    """A subclass that extends `rules` has a new clause, and every command honours it."""

    inventory_key: ClassVar[str | None] = None
    """Of the stock that it buys into and sells out of, if it has one."""

    @abstractmethod
    def rules(self, setting: Setting) -> Rules:
        """For the whole delivery. `Past.rest_of` cuts them to what is left."""

    def notes(self) -> tuple[str, ...]:
        """The defaults that its user should know of."""
        return ()

    def scope(self) -> tuple[str, ...]:
        """What its figures leave out, to be said also once delivery has begun."""
        return ()

    def running_notes(self) -> tuple[str, ...]:
        """What is assumed of the past, once delivery has begun."""
        return ()
