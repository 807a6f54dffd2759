"""A plant's best schedule for known prices: the intrinsic value, and hindsight."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel
from swingdesk.base.errors import warn
from swingdesk.base.limits import require_memory
from swingdesk.solvers.commitment.multipliers import charged_bounds
from swingdesk.solvers.commitment.search import best_dispatch
from swingdesk.solvers.commitment.unit import Unit

_PARTIAL_SCHEDULES = 5e7  # that the search may keep, over all periods
_LONG = 500  # periods, beyond which a search on each of many paths would seldom finish
_NOTABLE_GAP = 1e-4  # of the value: a search cut short by more than this is reported


class BestSchedules:
    def __init__(self, unit: Unit) -> None:
        require_memory(
            4.0 * (unit.periods + unit.modes) * unit.layers(0),
            f"Counting {unit.machine.starts:,} starts over {unit.periods:,} periods",
            "Shorten the delivery",
        )
        self._unit, self._upper_bounds = unit, dict[bytes, float]()

    def _search(self, prices: Floats, schedules: float) -> tuple[float, float, Floats]:
        unit, day = self._unit, self._unit.whole(prices)
        order = np.argsort(-day.margins, kind="stable")
        stake = unit.machine.high * float(np.abs(day.margins).sum()) + unit.dearest_run
        widest = int(schedules / max(unit.periods, 100))
        cash, most, outputs = best_dispatch(unit.machine, day, order, unit.opening, stake, widest)
        return cash, most, unit.volumes(slice(None), day.margins, outputs)

    def best(self, prices: Floats) -> tuple[float, Floats]:
        cash, upper_bound, volumes = self._search(prices, _PARTIAL_SCHEDULES)
        self._upper_bounds = {prices.tobytes(): upper_bound}
        if upper_bound > cash + _NOTABLE_GAP * abs(cash):
            warn(
                f"too many schedules earn nearly the same to try them all. The best one found "
                f"earns {cash:,.2f}, and none earns more than {upper_bound:,.2f}."
            )
        return cash, volumes

    def upper_bounds(self, prices: Floats) -> Floats:
        """For each row: the best schedule's cash, or more if the search is cut short."""
        unit = self._unit
        if len(prices) > 1 and unit.periods > _LONG:
            days = unit.days(slice(None), prices)
            return charged_bounds(unit.machine, days, unit.opening)

        def upper_bound(row: Floats) -> float:
            known = self._upper_bounds.get(row.tobytes())
            return (
                self._search(row, _PARTIAL_SCHEDULES / len(prices))[1] if known is None else known
            )

        return np.array(in_parallel(upper_bound, prices))
