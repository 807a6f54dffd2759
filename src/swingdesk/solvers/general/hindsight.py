"""An upper bound on what known prices can earn after charges, for continuous amounts.

A charge is a table in the modes and in one stock, plus a straight line in the other stocks. Those
others are priced instead of limited: each limit charges a multiplier for what is used and hands
back the multiplier times the limit. Any multipliers then give an upper bound (weak duality), and
cutting planes find good ones. Without modes or a stock to keep, or with too many limits to price,
the whole charge is a straight line and the linear program gives the bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.linear import InfeasibleError
from swingdesk.base.minimum import ConvexSearch
from swingdesk.contracts.program import Program
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.general.chain import Chain, capped_counts, chain_of, node_shape
from swingdesk.solvers.general.one_stock import NO_CHARGES, Charges, best_path
from swingdesk.solvers.general.options import Options, options_of

_MOST_PRICED = 60
_CUTS, _CUTS_A_LIMIT = 15, 5
_EXACT, _CLOSE = 1e-11, 2e-5  # of what the flows could earn or lose


@dataclass(frozen=True, eq=False)
class Relaxation:
    rules: Rules
    main: int | None = None
    """The stock to keep if no rate depends on one."""

    @cached_property
    def options(self) -> Options:
        return options_of(self.rules)

    @cached_property
    def kept(self) -> int | None:
        rated = {key for rate in self.rules.rates for key in rate.stocks}
        return next((at for at, s in enumerate(self.rules.stocks) if s.key in rated), self.main)

    @cached_property
    def _others(self) -> list[int]:
        left = set(range(len(self.rules.stocks))) - {self.kept, *capped_counts(self.rules)}
        return [at for at in sorted(left) if len(self.rules.stocks[at].limited)]

    @cached_property
    def _limits(self) -> list[tuple[int, int, int]]:
        """The stock, side and step of each limit on the other stocks."""
        found = (np.argwhere(np.isfinite(self.rules.stocks[at].limits[:2])) for at in self._others)
        return [
            (at, side, step)
            for at, own in zip(self._others, found, strict=True)
            for side, step in own.tolist()
        ]

    @cached_property
    def by_program(self) -> bool:
        rules, rated = self.rules, {key for rate in self.rules.rates for key in rate.stocks}
        sums = rules.linear and len(rules.flows) == 1 and not rated
        return sums or len(rated) > 1 or len(self._limits) > _MOST_PRICED

    @property
    def exact(self) -> bool:
        """Whether nothing is relaxed."""
        return not self.by_program and not self._limits

    @property
    def priced(self) -> list[int]:
        """The stocks in which a charge must be a straight line."""
        return list(range(len(self.rules.stocks))) if self.by_program else self._others

    @property
    def states(self) -> int:
        """The modes and counts of all steps, times the passes: about four for each priced limit."""
        return self.rules.steps * int(np.prod(node_shape(self.rules))) * (1 + 4 * len(self._limits))

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self.rules, self.options, self.kept)

    def _accuracy(self, gains: Floats, share: float) -> float:
        return share * float(np.abs(gains).max(axis=0).sum()) * self.rules.size

    def best_flows(self, gains: Floats) -> tuple[float, Floats]:
        """Where it is `exact`: no less than the best cash, and amounts that come next to it."""
        costs, flows = np.zeros(self.options.ranges.shape[:2]), np.zeros(gains.shape)
        most, amounts, made = best_path(
            self._chain, gains.T.copy(), costs, self._accuracy(gains, _EXACT)
        )
        if most == -np.inf:
            raise InfeasibleError
        flows[self.options.flows[made], np.arange(len(made))] = amounts
        return most, flows

    def upper_bounds(
        self, gains: Floats, slopes: Floats | None = None, tables: Sequence[Charges] | None = None
    ) -> Floats:
        """By path. `gains` are by path, flow and step, and `slopes` by path, step and stock:
        what each unit of a level after a step is charged."""
        if slopes is None:
            slopes = np.broadcast_to(0.0, (len(gains), self.rules.steps, len(self.rules.stocks)))
        if not self.by_program:
            charged = zip(gains, slopes, tables or [NO_CHARGES] * len(gains), strict=True)
            return np.array([self._priced_bound(*each) for each in charged])
        program, found = Program(self.rules, whole=False), []
        for own, charges in zip(gains, slopes, strict=True):
            for stock, charge in zip(self.rules.stocks, charges.T, strict=True):
                program.lp.set_gains(program.levels[stock.key], -charge)
            program.lp.set_gains(np.concatenate(list(program.flows.values())), own.ravel())
            found.append(program.lp.maximise().value)
        return np.array(found)

    @cached_property
    def _weights(self) -> Floats:
        """By flow, step and stock."""
        rules = self.rules
        by_stock = [[s.weights.get(f.key, 0 * f.low) for f in rules.flows] for s in rules.stocks]
        return np.reshape(by_stock, (-1, len(rules.flows), rules.steps)).transpose(1, 2, 0)

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """Each limit as Σ row × added ≤ bound, by limit, step and stock; and its highest price."""
        rows = np.zeros((len(self._limits), self.rules.steps, len(self.rules.stocks)))
        bounds, dearest = np.empty((2, len(rows)))
        for row, (at, side, step) in enumerate(self._limits):
            sign, limits = 2 * side - 1, self.rules.stocks[at].limits
            rows[row, :, at], held = self.rules.stocks[at].carried(
                sign * (np.arange(self.rules.steps) == step) * 1.0
            )
            bounds[row], dearest[row] = sign * limits[side, step] - held, limits[2 + side, step]
        return rows, bounds, dearest

    def _priced_bound(self, gains: Floats, slopes: Floats, tables: Charges) -> float:
        due, fixed, steps = np.zeros(slopes.shape), 0.0, np.arange(self.rules.steps)
        for at in self._others:
            due[:, at], held = self.rules.stocks[at].carried(slopes[:, at])
            fixed += float(held)
        (rows, bounds, dearest), error = self._rows, self._accuracy(gains, _CLOSE)

        def solve(charged: Floats) -> tuple[float, Floats]:
            net, costs = (
                gains - np.einsum("fns,ns->fn", self._weights, charged),
                charged @ self.options.counts.T,
            )
            value, amounts, made = best_path(
                self._chain, net.T.copy(), costs, error, tables, len(rows) > 0
            )
            added = self._weights[self.options.flows[made], steps] * amounts[:, None]
            return value - fixed, added + self.options.counts[made]

        if not len(rows):
            return solve(due)[0]
        # In these units a multiplier of one is worth about a typical gain.
        sizes = np.abs(self._weights).max(axis=(0, 1))[[at for at, _, _ in self._limits]]
        money = (float(np.abs(gains).mean()) or 1.0) * self.rules.size
        units = money / np.where(sizes > 0, sizes * self.rules.size, 1.0)
        search, flat = ConvexSearch(dearest / units, error / money), rows.reshape(len(rows), -1)
        for _ in range(_CUTS + _CUTS_A_LIMIT * len(rows)):
            prices = units * search.trial
            value, added = solve(due + (prices @ flat).reshape(due.shape))
            if search.cut(
                float(value + prices @ bounds) / money,
                (bounds - flat @ added.ravel()) * units / money,
            ):
                break
        return search.least * money
