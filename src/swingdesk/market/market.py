"""The `[market]` table: today's forward prices, past spot prices and the interest rate."""

import datetime as dt
from dataclasses import dataclass

from swingdesk.base.arrays import Floats
from swingdesk.base.terms import Number, Terms
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.files.entry import Varying


@dataclass(frozen=True, eq=False)
class Curve:
    prices: Floats
    """The forward price of each delivery period."""
    notes: tuple[str, ...] = ()


class Market(Terms):
    curve: Varying
    rate: Number = 0.0
    """Continuously compounded, per year, as a fraction."""
    holidays: str | None = None

    def forward_curve(self, delivery: Delivery, valuation_date: dt.date) -> Curve:
        return Curve(by_period(self.curve, delivery, "market.curve"))

    def history_until(self, delivery: Delivery, valuation_date: dt.date) -> "TimeSeries | None":
        """The spot prices that were known on the valuation date."""
        return None
