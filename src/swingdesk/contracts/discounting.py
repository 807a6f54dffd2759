"""The discount curve. A single interest rate is a curve with one point."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.delivery.timeline import DAYS_PER_YEAR


@dataclass(frozen=True)
class DiscountCurve:
    """Continuously compounded zero rates: linear between their dates, and flat beyond them."""

    rates: tuple[float, ...]
    years: tuple[float, ...] = (0.0,)
    """From `origin` to each rate's date, in order."""
    origin: dt.date | None = None
    """The day from which the rates run. A single rate needs none."""

    @classmethod
    def of(cls, rate: "DiscountCurve | float") -> "DiscountCurve":
        return rate if isinstance(rate, DiscountCurve) else cls((rate,))

    def factors(self, day: dt.date, years: Floats | float) -> Floats:
        """What one unit that is paid `years` after `day` is worth on `day`.

        From another day than the origin, this discounts at the curve's forward rates.
        """
        if len(self.rates) == 1:
            return np.asarray(np.exp(-self.rates[0] * years))
        start = (day - (self.origin or day)).days / DAYS_PER_YEAR
        return np.exp(self._interest(start) - self._interest(start + years))

    def _interest(self, years: Floats | float) -> Floats:
        return np.asarray(np.interp(years, self.years, self.rates) * years)

    def __str__(self) -> str:
        return ", ".join(f"{rate:g}" for rate in self.rates)
