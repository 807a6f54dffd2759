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
    delivery, month = deal.delivery, deal.delivery.months.factorize()[0]
    by_period = result.schedule["delta"].to_numpy()
    base = total = np.asarray(np.bincount(month, by_period), np.float64)
    if peak is not None:
        off_peak = profile_hours(delivery, "off-peak", peak) / delivery.hours
        start = max(delivery.start.replace(day=1), deal.valuation_date)
        end = product_on(delivery.end, "month").end
        shares = _off_peak_shares(start, end, delivery.timezone, delivery.day_starts, peak)
        base = np.bincount(month, by_period * off_peak) / shares
    return np.column_stack([total, result._expectations.delta_errors, base, total - base])


@lru_cache(256)
def _off_peak_shares(start: dt.date, end: dt.date, zone: str, opens: dt.time, peak: Peak) -> Floats:
    days = Delivery(start=start, end=end, period="day", timezone=zone, day_starts=opens)
    month, off_peak = days.months.factorize()[0], profile_hours(days, "off-peak", peak)
    return np.asarray(np.bincount(month, off_peak) / np.bincount(month, days.hours), np.float64)
