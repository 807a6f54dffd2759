"""The rules that this solver accepts: one inventory without ratchets or decay, and caps on what
is taken out of it.

A cap whose windows each lie within a stage, such as the day's cycles, needs no state. The others
are the allowances: one by window, such as a contract year, and one in total.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.ranges import addition_ranges, flow_ranges, reachable_levels, viable_levels
from swingdesk.contracts.rules import Flow, Rules, Stock
from swingdesk.solvers.cycling import slopes
from swingdesk.solvers.inventory.facility import inventory_of, is_cap_on
from swingdesk.solvers.merge.volume_grid import common_unit
from swingdesk.solvers.problem import UnacceptedError, accept_only

_ROUNDING = 1e-10  # of the largest level
_FEWEST_PERIODS = 12  # in a stage; with fewer, a grid of levels is as quick and more accurate
_MOST_STAGES_TO_FILL = 8
_FEW_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Limits:
    """Amounts are changes of the inventory."""

    rules: Rules
    inventory: Stock
    into: Flow
    out: Flow
    caps: Floats
    """By stage: the most that it can take out."""
    windows: Ints
    """By stage: the number of its window."""
    allowances: Floats
    """By window."""
    total: float

    @classmethod
    def of(cls, rules: Rules) -> Self:
        """Raises `UnacceptedError` for any other rules, and for those that suit another solver."""
        inventory, into, out = inventory_of(rules)
        offsets, (floor, ceiling) = rules.timeline.chosen_offsets, inventory.firm
        # Only the closing limit may force a withdrawal, or caps would have to be saved for others.
        level = not np.ptp(ceiling[:-1] if rules.steps > 1 else ceiling)
        cappable = level and floor.max() <= ceiling[-1] and inventory.inflow is None
        capped = [stock for stock in rules.stocks if cappable and is_cap_on(stock, out)]
        forced = np.flatnonzero(into.low + out.low)  # by volumes that were nominated already
        given = slice(0, forced[-1] + 1 if len(forced) else 0)
        fixed = all((flow.low == flow.high)[given].all() for flow in (into, out))
        plain = fixed and given.stop <= offsets[1] and (inventory.kept == 1).all()
        accept_only(rules, into, out, *[inventory] * bool(plain), *capped)

        caps = np.diff(np.append(0.0, out.high.cumsum())[offsets])
        windows, allowances, total = np.zeros(len(caps), np.int64), None, np.inf
        for stock in capped:
            starts = np.array([window.periods.start for window in stock.windows or ()])
            most = np.array([w.high for w in stock.windows or ()]) / stock.weights[out.key][0]
            own = starts.searchsorted(offsets[:-1], side="right") - 1
            if not np.isin(starts, offsets).all():
                raise UnacceptedError(stock.key)
            if np.isin(offsets[offsets < rules.steps], starts).all():
                caps = np.minimum(caps, most[own])
            elif len(most) == 1:
                total = min(total, float(most[0]))
            elif allowances is None:
                windows, allowances = own, most
            else:
                raise UnacceptedError(stock.key)
        ample = 2 * (caps.sum() + ceiling.max())  # in place of no limit
        allowances = np.minimum([total] if allowances is None else allowances, ample)
        total = min(total, float(allowances.sum()))
        found = cls(rules, inventory, into, out, caps, windows, allowances, total)
        many = np.diff(offsets).max() >= _FEWEST_PERIODS
        if inventory.inflow is None and not (many and found.stages_to_fill <= _MOST_STAGES_TO_FILL):
            raise UnacceptedError(inventory.key)
        if found._suits_a_grid():
            raise UnacceptedError(inventory.key)
        found._require_feasible()
        return found

    @cached_property
    def capacity(self) -> float:
        return float(self.inventory.firm.max())

    @property
    def tolerance(self) -> float:
        return _ROUNDING * self.capacity

    @cached_property
    def stages_to_fill(self) -> float:
        """Or to empty, if that is quicker."""
        stage = self.rules.timeline.chosen_at
        move = max(np.bincount(stage, flow.high).max() for flow in (self.into, self.out))
        return float(self.capacity / move) if move else np.inf

    @cached_property
    def usable(self) -> Floats:
        """By window: the most that can be taken out in it."""
        return np.minimum(self.allowances, np.bincount(self.windows, self.caps))

    @cached_property
    def usable_later(self) -> Floats:
        """By window: the most that can be taken out after it."""
        return np.append(self.usable[:0:-1].cumsum()[::-1], 0.0)

    @cached_property
    def caps_left(self) -> Floats:
        """By stage: the sum of the caps of the later stages in its window."""
        so_far = self.caps.cumsum()
        lasts = self.windows.searchsorted(self.windows, side="right") - 1
        return np.asarray(so_far[lasts] - so_far)

    @property
    def closing(self) -> float:
        """The most that may be left at the end."""
        return float(self.inventory.firm[1, -1])

    @cached_property
    def ranges(self) -> Floats:
        """By least or most and time: the levels that can be reached and can meet the limits."""
        rules, stock = self.rules, self.inventory
        added = addition_ranges(rules, stock, flow_ranges(rules))
        (low, high), (least, most) = reachable_levels(stock, added), viable_levels(stock, added)
        found = np.insert([np.maximum(low, least), np.minimum(high, most)], 0, stock.opening, 1)
        if len(rules.stocks) > 1:
            ends = rules.timeline.chosen_offsets[1:]
            room = self.closing + self.caps_left + self.usable_later[self.windows]
            found[1, ends] = np.minimum(found[1, ends], room)
        if (found[0] > found[1] + self.tolerance).any():
            raise InfeasibleError
        found[0] = found.min(axis=0)
        return np.asarray(found)

    def _suits_a_grid(self) -> bool:
        """Whether a few levels hold every schedule worth trying. Those are exact, also at negative
        prices."""
        stock, (into, out) = self.inventory, self.rules.flows
        if len(self.rules.stocks) > 1 or stock.inflow is not None or (into.low + out.low).any():
            return False
        amounts = np.unique([into.high, out.high, *stock.firm]).tolist()
        return common_unit([*amounts, stock.opening], self.capacity / _FEW_LEVELS) is not None

    def _require_feasible(self) -> None:
        """The caps must let out what is stored above the closing limit."""
        highest = self.ranges[1, self.rules.timeline.chosen_offsets[1]]
        forced = float(self.out.low.sum())
        level = self.inventory.opening + float(self.into.low.sum()) - forced
        first = min(self.allowances[0], self.total)
        excesses = (
            forced + max(level - highest, 0) - self.caps[0],
            forced + level - self.closing - min(first + self.usable_later[0], self.total),
        )
        if len(self.rules.stocks) > 1 and max(excesses) > self.tolerance:
            raise InfeasibleError

    @cached_property
    def periods(self) -> Floats:
        """By period, with the columns that `slopes` names."""
        into, out, inflow = self.into, self.out, self.inventory.inflow
        table = np.empty((self.rules.steps, slopes.COLUMNS))
        table[:, slopes.MOST_IN] = into.high - into.low
        table[:, slopes.MOST_OUT] = out.high - out.low
        table[:, slopes.FORCED] = into.low - out.low
        table[:, slopes.INFLOW] = 0.0 if inflow is None else inflow
        table[:, slopes.SPILLS] = inflow is not None
        table[:, [slopes.LOWEST, slopes.HIGHEST]] = self.ranges[:, :-1].T
        table[:, slopes.HIGHEST_AFTER] = self.ranges[1, 1:]
        table[:, slopes.EXPOSURE] = self.rules.exposure
        table[:, slopes.BOUGHT], table[:, slopes.COST_IN] = -into.traded, into.strike
        table[:, slopes.SOLD], table[:, slopes.COST_OUT] = out.traded, out.strike
        return table
