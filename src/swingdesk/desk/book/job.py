"""What a worker does with one deal. The answer is plain JSON, for one long contract."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, SolverError, withheld
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import product_on
from swingdesk.delivery.profiles import Peak, profile_hours
from swingdesk.desk.book.bounds import bounds_record
from swingdesk.desk.book.shocks import Shock, same_sample
from swingdesk.desk.deal import Deal
from swingdesk.desk.valuation import Valuation, value

DELTAS = ("delta", "standard_error", "base", "peak")


@dataclass(frozen=True)
class Job:
    deal: Deal
    """With its curve and its fit."""
    peak: Peak | None
    shocks: tuple[Shock, ...]
    bounds: bool

    def answer(self) -> dict[str, Any]:
        with withheld() as captured:
            result = value(self.deal)
            deltas = _by_product(result, self.deal, self.peak)
            figures = [result.value, result.standard_error, result.intrinsic]
            if not (np.isfinite(figures).all() and np.isfinite(deltas).all()):
                raise ArithmeticError("the value or a delta is not a finite number.")
            changes = [self._change(result, shock) for shock in self.shocks]
        failed = [change for change in changes if isinstance(change, str)]
        return {
            "value": result.value,
            "standard_error": result.standard_error,
            "intrinsic": result.intrinsic,
            "engine": result.engine,
            "first_month": f"{self.deal.delivery.start:%Y-%m}",
            "deltas": deltas.tolist(),
            "shocks": [None if isinstance(change, str) else change for change in changes],
            "notes": list(result.notes),
            "warnings": captured + failed,
            **({"bounds": bounds_record(result)} if self.bounds else {}),
        }

    def _change(self, result: Valuation, shock: Shock) -> float | str:
        """The change in value, or why there is none."""
        try:
            change = value(shock.applied(self.deal, same_sample(result))).value - result.value
        except (InputError, SolverError) as error:
            return f"no result under {shock.name}: {error}"
        return change if math.isfinite(change) else f"no finite result under {shock.name}."


def _by_product(result: Valuation, deal: Deal, peak: Peak | None) -> Floats:
    """By month, the columns `DELTAS`.

    Base alone delivers off-peak, so it takes the off-peak delta over the off-peak share of the
    month's hours. Peak takes the rest.
    """
    month, by_period = deal.delivery.month_of, result._expectations.deltas
    base = total = np.asarray(np.bincount(month, by_period), np.float64)
    if peak is not None:
        of_periods, of_months = _off_peak_shares(deal.delivery, deal.valuation_date, peak)
        base = np.bincount(month, by_period * of_periods) / of_months
    return np.column_stack([total, result._expectations.delta_errors, base, total - base])


@lru_cache(16)
def _off_peak_shares(delivery: Delivery, today: dt.date, peak: Peak) -> tuple[Floats, Floats]:
    """Of the hours of each period, and of what is left of each whole month."""
    start, end = max(delivery.start.replace(day=1), today), product_on(delivery.end, "month").end
    days = delivery.replace(start=start, end=end, period="day")
    month, off_peak = days.month_of, profile_hours(days, "off-peak", peak)
    of_months = np.asarray(
        np.bincount(month, off_peak) / np.bincount(month, days.hours), np.float64
    )
    return profile_hours(delivery, "off-peak", peak) / delivery.hours, of_months
