"""The rules that this solver accepts: those of `inventory` with one period a stage, and
a cap on either flow or on both for each month, or for any other windows that they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.inventory.facility import Facility, inventory_of, is_cap_on
from swingdesk.solvers.problem import UnacceptedError

# The columns of a corridor, by time. From a level I between LOW and HIGH, the rest of the month
# must inject NEED_IN + max(FILL_TO − I, 0), and withdraw NEED_OUT + max(I − EMPTY_TO, 0).
LOW, HIGH, FILL_TO, NEED_IN, EMPTY_TO, NEED_OUT = range(6)

Widen = Callable[[int, float, float], tuple[float, float]]
"""From a period and a range of levels after it: the range before it that can get there."""


@dataclass(frozen=True, eq=False)
class Months:
    """Arrays by direction have injection first."""

    facility: Facility
    """Without the caps."""
    starts: Ints
    """Month m has the periods `starts[m]:starts[m + 1]`."""
    caps: Floats
    """By month and direction."""

    @classmethod
    def of(cls, rules: Rules) -> Self:
        """Raises `UnacceptedError` for any other rules."""
        inventory, *flows = inventory_of(rules)
        capped = {
            at: s for at, flow in enumerate(flows) for s in rules.stocks if is_cap_on(s, flow)
        }
        windows = {at: stock.windows or () for at, stock in capped.items()}
        starts = {tuple(window.periods.start for window in own) for own in windows.values()}
        single = np.diff(rules.timeline.chosen_offsets).max() == 1
        if len(starts) != 1 or not single:
            raise UnacceptedError(inventory.key)
        facility = Facility.of(rules.without(*(stock.key for stock in capped.values())))
        firsts = np.array(starts.pop())
        caps = np.column_stack([np.add.reduceat(flow.high, firsts) for flow in flows])
        for at, stock in capped.items():
            most = [window.high / stock.weights[flows[at].key][0] for window in windows[at]]
            caps[:, at] = np.minimum(caps[:, at], most)
        return cls(facility, np.append(firsts, rules.steps), caps)

    @cached_property
    def rates(self) -> Floats:
        """By period and direction, before any ratchet."""
        return np.column_stack([self.facility.injection.high, self.facility.withdrawal.high])

    @property
    def kept(self) -> float:
        """The share of the level that outlasts a period."""
        return float(self.facility.inventory.kept[0])

    def month_of(self, period: int) -> int:
        return int(self.starts.searchsorted(period, side="right") - 1)

    def uncapped(self) -> Rules:
        """Without the caps, but with the limits on the level that follow from them."""

        def at_full_rates(period: int, low: float, high: float) -> tuple[float, float]:
            into, out = self.rates[period]
            return (low - into) / self.kept, (high + out) / self.kept

        if (corridor := self._corridor(at_full_rates, safe=False)) is None:
            raise InfeasibleError
        stock, firsts = self.facility.inventory, self.starts[1:-1]
        limits = stock.limits.copy()
        limits[:2, firsts - 1] = corridor[firsts, LOW : HIGH + 1].T
        return replace(self.facility.rules, stocks=(replace(stock, limits=limits),))

    def safe_corridor(self) -> Floats:
        """Levels from which moving only when it must, and no more than it must, meets every limit.

        Ratchets can leave a few other levels feasible. The policy does without those.
        """
        if (corridor := self._corridor(self._under_ratchets, safe=True)) is None:
            raise UnacceptedError(self.facility.inventory.key)
        return corridor

    def _under_ratchets(self, period: int, low: float, high: float) -> tuple[float, float]:
        pieces, lines = self.facility.pieces, self.facility.lines[period]
        rising = np.column_stack([pieces, lines[:, 0]])
        mirrored = np.column_stack([-pieces[:, ::-1], -lines[:, 2, 0], lines[:, 2, 1]])[::-1]
        lowest = -_highest_to_reach(mirrored, -low, self.kept)
        return lowest, _highest_to_reach(rising, high, self.kept)

    def _corridor(self, widen: Widen, *, safe: bool) -> Floats | None:
        """By time. None if the opening level lies outside it.

        Under decay a unit moved counts for less than one at the month's end. A `safe` corridor
        overstates the moves that are needed, and the other understates them.
        """
        facility, slack = self.facility, self.facility.tolerance
        limits = np.insert(facility.inventory.firm, 0, facility.opening, axis=1).T.tolist()
        found, (low, high) = np.empty((len(limits), 6)), limits[-1]
        months = zip(pairwise(self.starts.tolist()), self.caps.tolist(), strict=True)
        for (first, stop), (most_in, most_out) in reversed(list(months)):
            fill_to, need_in, empty_to, need_out = low, 0.0, high, 0.0
            out = most_out if safe else most_out / self.kept ** (stop - first)
            for period in reversed(range(first, stop)):
                found[period + 1] = low, high, fill_to, need_in, empty_to, need_out
                need_in, fill_to = need_in + max(fill_to - high, 0), max(low, min(fill_to, high))
                need_out, empty_to = (
                    need_out + max(low - empty_to, 0),
                    min(high, max(empty_to, low)),
                )
                fill_to, empty_to = fill_to / (self.kept if safe else 1), empty_to / self.kept
                low, high = widen(period, low, high)
                low, high = max(low, limits[period][0]), min(high, limits[period][1])
                if period == first:
                    low = max(low, fill_to + need_in - most_in)
                    high = min(high, empty_to - need_out + out)
                if max(low - high, need_in - most_in, need_out - out) > slack:
                    return None
                low = min(low, high)
        found[0] = low, high, low, 0.0, high, 0.0
        return found


def _highest_to_reach(pieces: Floats, target: float, kept: float) -> float:
    """The level up to which every level above a target can fall to it.

    Each row is a piece's first and last level, and the intercept and slope of its lowest next one.
    """
    level = idle = target / kept  # from here it gets there without a move
    for first, last, intercept, slope in pieces.tolist():
        if last <= idle:
            continue
        if intercept + slope * max(first, idle) > target:
            break
        if intercept + slope * last > target:
            return float((target - intercept) / slope)
        level = last
    return level
