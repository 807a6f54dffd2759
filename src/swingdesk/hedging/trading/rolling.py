"""Rolling intrinsic: trade the best plan of futures, and trade into a better one when there is one.

The contract's own program gains one row a period, which makes its volume that of the positions:

    volume_t = Σ position_p × volumes_pt + spot volume_t

A position can change only while its product trades, and a spot volume only on its own day. The
plan in hand stays feasible, so no trade loses, and no price risk is left open.
"""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.compiled import blocks
from swingdesk.base.errors import InputError
from swingdesk.base.linear import InfeasibleError
from swingdesk.base.progress import track
from swingdesk.contracts.flat import flattened
from swingdesk.contracts.program import Nodes, Program
from swingdesk.contracts.rules import Rules
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.terms import FEWEST_PATHS, Trading

_LEAST_GAIN = 1e-6  # of the price level: an equally good plan is not traded into
_STEPS_IN_A_PROGRAM = 600  # small plans are solved side by side, which spares the solver's start


class NoFlatPlanError(InputError):
    """No positions in the listed products keep the contract's limits."""


@dataclass(frozen=True, eq=False)
class Rolled:
    profits: Floats
    """By path and day: the discounted profit locked in so far, after costs."""
    volumes: Floats
    """By path and period: what is delivered in the end."""


class RollingIntrinsic:
    def __init__(
        self, rules: Rules, days: TradingDays, terms: Trading, curve: Floats, spot: Flags | None
    ) -> None:
        """`spot` marks the periods whose volumes can be traded on their own day.

        Periods that no product covers on the first day are traded then, at the `curve`.
        """
        self.days, self.terms, self.curve = days, terms, curve
        listing, periods = days.listing, len(curve)
        self.unquoted: Flags = ~listing.strip.dense[days.live[0]].any(axis=0)
        self.spot: Flags = np.zeros(periods, bool) if spot is None else spot
        single = self.unquoted | self.spot
        may_change = single | np.roll(single, 1)
        may_change[1:] |= np.diff(listing.strip.dense).any(axis=0)
        self.rules, self.firsts = flattened(rules, may_change)
        self.lots = listing.lots(terms)
        self.volumes = listing.strip.dense * (1.0 if self.lots is None else self.lots[:, None])
        """By product and period, for one contract."""
        self.exposures = self.volumes @ rules.exposure
        self.day_of = np.searchsorted(days.dates, rules.timeline.delivery.dates[self.firsts])
        self.trades = days.trades(terms.every)
        active = self.trades | np.isin(
            np.arange(len(days.dates)), self.day_of[self.spot[self.firsts]]
        )
        self.active = np.union1d(0, np.flatnonzero(active))
        """The days on which a plan is made."""
        self.is_linear = self.rules.linear and self.lots is None

    @property
    def seconds(self) -> float:
        """Roughly, for one path. It is a formula, so that every machine decides alike."""
        return len(self.active) * self.rules.steps * (3e-6 if self.is_linear else 1e-3)

    def too_long(self, paths: int) -> str | None:
        """The size of the job and the remedy, if it passes `trading.minutes`."""
        if (minutes := paths * self.seconds / 60) <= self.terms.minutes:
            return None
        kind = "linear" if self.is_linear else "integer"
        remedies = ["raise trading.every"] * (self.trades.sum() > 1 and not self.spot.any())
        remedies += ["lower trading.paths"] * (paths > FEWEST_PATHS)
        return (
            f"{paths * len(self.active):,} {kind} programs of {self.rules.steps:,} steps would "
            f"take about {minutes:,.0f} minutes, above the limit of {self.terms.minutes:g}. "
            f"Shorten the delivery{''.join(f', {each}' for each in remedies)} or raise "
            "trading.minutes."
        )

    def run(self, prices: Floats, spots: Floats) -> Rolled:
        """`prices` are by path, day and product, and `spots` by path and period."""
        together = max(_STEPS_IN_A_PROGRAM // self.rules.steps, 1) if self.is_linear else 1
        groups = blocks(len(prices), together)
        profits, volumes = np.zeros(prices.shape[:2]), np.empty(spots.shape)
        counts = np.diff(self.firsts, append=len(self.curve))
        jobs = ((rows, day) for rows in groups for day in self.active.tolist())
        for rows, day in track(jobs, "Rolling intrinsic", len(groups) * len(self.active)):
            if day == 0:
                plans = _Plans(self, rows.stop - rows.start)
            own = spots[rows, self.firsts]
            free = self.spot[self.firsts] & (self.day_of == day)
            if day == 0:
                own = np.where(free, own, self.curve[self.firsts])
                free = free | self.unquoted[self.firsts]
            live = self.days.live[day] & self.trades[day]
            profits[rows, day:] = plans.trade(live, prices[rows, day], free, own)[:, None]
            if day == self.active[-1]:
                volumes[rows] = np.repeat(plans.volumes, counts, axis=1)
        return Rolled(profits, volumes)


class _Plans:
    """The plans of some paths, as one program that keeps its basis from day to day."""

    def __init__(self, strategy: RollingIntrinsic, paths: int) -> None:
        self._strategy, rules = strategy, strategy.rules
        steps = np.tile(np.arange(rules.steps), paths)
        parents = np.where(steps > 0, np.arange(len(steps)) - 1, -1)
        self._program = Program(rules, Nodes(steps, parents, np.ones(len(steps))))
        self._gains = np.tile(rules.gains(np.zeros(rules.steps)), paths)
        self._paths, self._traded = paths, np.zeros(paths)
        volumes, whole = strategy.volumes[:, strategy.firsts], strategy.lots is not None
        unit = 1.0 if whole else self._program.unit / float(volumes.max(initial=1e-9))
        self._positions = self._columns(len(volumes), unit, integer=whole)
        self._spots = self._columns(volumes.shape[1], self._program.unit)
        self._held, self._spot_held = np.zeros(self._positions.shape), np.zeros(self._spots.shape)
        self._tie(volumes)
        self._costs = strategy.terms.spread / 2 * np.abs(strategy.exposures)
        least = _LEAST_GAIN * np.abs(strategy.curve).mean() * np.abs(strategy.exposures)
        # position = the one before + rise − fall, and both changes cost.
        lp = self._program.lp
        self._before, rise, fall = (self._columns(len(volumes), unit).ravel() for _ in range(3))
        for change in (rise, fall):
            lp.set_limits(change, 0.0, np.inf)
            lp.set_gains(change, -np.tile(self._costs + least, paths))
        columns = np.column_stack([self._positions.ravel(), self._before, rise, fall])
        lp.add_rows(0.0, 0.0, columns, [1.0, -1.0, -1.0, 1.0], unit=unit)

    def _columns(self, count: int, unit: float, *, integer: bool = False) -> Ints:
        """By path, and held at zero for now."""
        zeros = np.zeros(self._paths * count)
        found = self._program.lp.add_columns(zeros, zeros, integer=integer, unit=unit)
        return found.reshape(self._paths, count)

    def _tie(self, volumes: Floats) -> None:
        program, rules = self._program, self._strategy.rules
        delivers = np.flatnonzero(rules.delivers)
        flows = [c.reshape(self._paths, -1)[:, delivers] for c in program.flows.values()]
        # By rank and period: the few products that deliver in it come first.
        products = np.argsort(volumes == 0, axis=0)[: (volumes > 0).sum(axis=0).max()]
        columns = [*flows, self._spots, *(self._positions[:, rank] for rank in products)]
        weights = [flow.traded[delivers] for flow in rules.flows]
        weights += [-np.ones(len(delivers)), *-np.take_along_axis(volumes, products, axis=0)]
        rows = np.column_stack([each.ravel() for each in columns])
        program.lp.add_rows(0.0, 0.0, rows, np.tile(weights, self._paths).T, unit=program.unit)

    def trade(self, live: Flags, prices: Floats, free: Flags, spots: Floats) -> Floats:
        """Move to the best plan at one day's prices. Returns each path's profit so far."""
        strategy, program, lp = self._strategy, self._program, self._program.lp
        markets = (
            (self._positions, self._held, live, prices * strategy.exposures),
            (self._spots, self._spot_held, free, spots * strategy.rules.exposure),
        )
        for columns, held, is_open, gains in markets:
            room = np.where(is_open, np.inf, 0.0)
            lp.set_limits(columns.ravel(), (held - room).ravel(), (held + room).ravel())
            lp.set_gains(columns.ravel(), (gains * is_open).ravel())
        lp.set_limits(self._before, self._held.ravel(), self._held.ravel())
        try:
            best = program.maximise(self._gains)
        except InfeasibleError:
            lots = "" if strategy.lots is None else " in whole lots"
            raise NoFlatPlanError(
                f"rolling intrinsic: no positions{lots} in the listed products keep the contract's "
                "limits. It needs products that are as fine as those limits."
            ) from None
        self._traded -= np.abs(best.columns[self._positions] - self._held) @ self._costs
        for columns, held, is_open, gains in markets:
            changes = (best.columns[columns] - held) * is_open
            self._traded += (changes * gains).sum(axis=1)
            held += changes
        self._flows = best.flows
        paid = (self._gains * best.flows).sum(axis=0)
        for nodes, columns, costs in program.charges:
            paid[nodes] -= costs * best.columns[columns]
        return np.asarray(self._traded + paid.reshape(self._paths, -1).sum(axis=1))

    @property
    def volumes(self) -> Floats:
        """By path and run of periods."""
        return self._strategy.rules.volumes(self._flows.reshape(len(self._flows), self._paths, -1))
