"""The rules that this solver accepts: one inventory, a flow into it and a flow out of it.

A period that opens with the inventory I closes between kept × I − the most withdrawal and
kept × I + the most injection. Both are straight lines in I on each piece of the ratchets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.rules import Flow, Rules, Stock
from swingdesk.solvers.problem import UnacceptedError, accept_only

ROUNDING = 1e-11  # of the capacity


def inventory_of(rules: Rules) -> tuple[Stock, Flow, Flow]:
    """The first stock and the two flows, if one fills it and the other empties it unit for unit.

    Its limits are firm, and only its last level has a worth. Raises `UnacceptedError` otherwise.
    """
    if len(rules.flows) != 2 or not rules.stocks:
        raise UnacceptedError(rules.flow.key)
    (into, out), stock = rules.flows, rules.stocks[0]
    moved = [stock.weights.get(flow.key, 0.0) == sign for flow, sign in ((into, 1), (out, -1))]
    firm = np.isfinite(stock.firm).all() and stock.firm.min() >= 0
    held = max(stock.firm.max(), stock.opening) > 0 and not stock.counts
    paid_at_end = stock.worth is None or not stock.worth[:-1].any()
    if not (all(map(np.all, moved)) and firm and held and paid_at_end):
        raise UnacceptedError(stock.key)
    return stock, into, out


def is_cap_on(stock: Stock, flow: Flow) -> bool:
    """Whether it sums that flow alone over windows, each with at most a firm upper limit."""
    if list(stock.weights) != [flow.key] or stock.counts or stock.windows is None:
        return False
    weights, firm = stock.weights[flow.key], not len(stock.penalised)
    return bool(firm and weights[0] > 0 and not np.ptp(weights) and stock.limits[0].max() < 0)


@dataclass(frozen=True, eq=False)
class Facility:
    rules: Rules
    inventory: Stock
    injection: Flow
    withdrawal: Flow
    pieces: Floats
    """The first and last inventory of each range on which both limits are straight."""

    @classmethod
    def of(cls, rules: Rules) -> Self:
        """Raises `UnacceptedError` for any other rules."""
        stock, into, out = inventory_of(rules)
        capacity = max(float(stock.firm.max()), stock.opening)
        pieces = rules.rates[0].pieces if rules.rates else np.array([[0.0, capacity]])
        ratchets = {
            rate.flow: rate
            for rate in rules.rates
            if rate.stocks == {stock.key: 1.0}
            and np.array_equal(rate.pieces, pieces)
            and pieces[0, 0] == 0
            and capacity <= pieces[-1, 1] < np.inf
            and not rate.lines[:, :, 0].any()
            and np.isfinite(rate.lines).all()
        }
        free = not (into.low.any() or out.low.any()) and stock.inflow is None
        usable = free and not np.ptp(stock.kept) and stock.kept[0] > 0
        accept_only(rules, into, out, *[stock] * bool(usable), *ratchets.values())
        found = cls(rules, stock, into, out, pieces)
        for side, flow in ((0, out), (2, into)):  # a ratchet must be the tighter limit
            line = found.lines[:, :, side] - found.lines[:, :, 1]
            moves = np.abs(line[..., :1] + line[..., 1:] * pieces)
            if (moves.max(axis=(1, 2)) > flow.high + 1e-9 * capacity).any():
                raise UnacceptedError(flow.key)
        return found

    @property
    def capacity(self) -> float:
        return float(self.pieces[-1, 1])

    @property
    def opening(self) -> float:
        return self.inventory.opening

    @property
    def tolerance(self) -> float:
        return ROUNDING * self.capacity

    def closing_price(self, periods: slice) -> float:
        """What a unit that is left after these periods earns then, discounted."""
        return (
            0.0 if self.inventory.worth is None else float(self.inventory.worth[periods.stop - 1])
        )

    @cached_property
    def lines(self) -> Floats:
        """The lowest, idle and highest closing inventory as lines in the opening one.

        By period, piece, those three, and intercept or slope.
        """
        lines = np.zeros((self.rules.steps, len(self.pieces), 3, 2))
        for side, flow in ((0, self.withdrawal), (2, self.injection)):
            lines[:, :, side, 0] = (side - 1) * flow.high[:, None]
            for rate in (rate for rate in self.rules.rates if rate.flow == flow.key):
                lines[:, :, side] = (side - 1) * rate.lines[:, :, 1]
        lines[..., 1] += self.inventory.kept[0]
        return lines

    def piece_of(self, inventories: Floats) -> Ints:
        found = np.searchsorted(self.pieces[:, 0], inventories + 2 * self.tolerance)
        return np.maximum(found - 1, 0)

    def reach(self, period: int, inventories: Floats) -> Floats:
        """By opening inventory: the lowest, the idle and the highest closing one."""
        lines = self.lines[period][self.piece_of(inventories)]
        return np.asarray(lines[..., 0] + lines[..., 1] * inventories[:, None])

    @cached_property
    def _unit_lines(self) -> Floats:
        """By buy or sell, slope in the price or intercept, and period."""
        into, out = self.injection, self.withdrawal
        lines = np.array([[-into.traded, into.strike], [out.traded, -out.strike]])
        return np.asarray(lines * self.rules.exposure)

    def unit_prices(self, prices: Floats, periods: slice) -> tuple[Floats, Floats]:
        """What a unit injected costs and what a unit withdrawn earns, discounted."""
        buy, sell = self._unit_lines[..., periods]
        return prices * buy[0] + buy[1], prices * sell[0] + sell[1]

    def volumes(self, changes: Floats, periods: slice) -> Floats:
        """The net volumes sold for the given changes of the inventory."""
        stored = np.maximum(changes, 0)
        into, out = self.injection.traded[periods], self.withdrawal.traded[periods]
        return np.asarray(stored * into + (stored - changes) * out)
