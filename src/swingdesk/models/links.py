"""Prices other than the spot on which a contract's cash depends: an index, fuel or carbon."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swingdesk.base.arrays import Dates, Floats, Ints
from swingdesk.delivery.calendar import Delivery


@dataclass(frozen=True, eq=False)
class Link:
    """Each period pays `amount` × one fixing of the price, for each unit of volume."""

    name: str
    amount: Floats
    """By period."""
    of_period: Ints
    """The fixing that each period pays."""
    months: Dates
    """Those in which the price is fixed."""
    shares: Floats
    """By fixing and month: how much it rises with that month's forward price."""

    @classmethod
    def same_day(cls, name: str, amount: Floats | float, delivery: Delivery) -> Self:
        """Each period pays the price of its own day."""
        months, own = np.unique(delivery.dates.astype("datetime64[M]"), return_inverse=True)
        return cls(name, amount * np.ones(len(own)), own, months, np.eye(len(months)))

    def deltas(self, stakes: Floats, periods: slice = slice(None)) -> Floats:
        """By month, for the `periods`' volumes × exposure. Those are the last axis of `stakes`."""
        shares = self.shares[self.of_period[periods]] * self.amount[periods, None]
        return np.asarray(0.0 - stakes @ shares)
