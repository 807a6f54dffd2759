"""A backtest as a desk would trade: mark on each day's curve, nominate, and move the hedge.

A new policy is solved in the evening, and its mark takes over on the next trading day. The change
that it brings is therefore known to the Value-at-Risk, and has its own column, `remarked`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.contracts.replay import earned, replay
from swingdesk.desk.deal import Deal
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.later_futures import LaterHedge
from swingdesk.desk.trading.market import terms_of
from swingdesk.desk.trading.policies import Evening, Policies
from swingdesk.hedging.terms import Risk
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.hedge import Hedge
from swingdesk.hedging.trading.value_at_risk import ValueAtRisk


@dataclass(frozen=True, eq=False)
class Rehedged:
    days: pd.DataFrame
    positions: pd.DataFrame
    volumes: Floats
    """By period."""
    hub_strikes: Floats
    """By day and product: what indices that follow the market were expected to add to a strike."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Held:
    """The position on a trading day's evening, after its trades."""

    evening: Evening
    outside: Floats
    """By period: the exposure of the hedge, and of volumes that are fixed but not yet priced."""
    later: Floats
    """By later future: the exposure of its hedge."""
    profit: float


class Rehedging:
    def __init__(
        self, deal: Deal, costs: RealCosts, days: TradingDays, quotes: Floats, spots: Floats
    ) -> None:
        """`quotes` are by day and product, and `spots` by period."""
        self._costs, self._days, self._quotes, self._spots = costs, days, quotes, spots
        self._terms, self._rules = terms_of(deal), costs.rules()
        self._policies = Policies(deal, costs, days, quotes, spots)
        self._hedge = Hedge(days, self._terms, self._rules.sign * self._rules.discount)
        self._later = LaterHedge(self._policies.futures, deal, self._rules.discount[-1])
        self._risk, self._priced = ValueAtRisk((deal.risk or Risk()).alpha), self._policies.priced
        self._opens = np.flatnonzero(days.is_open)[:: self._terms.every]

    def run(self) -> Rehedged:
        days, hedge, later, totals = (
            self._days,
            self._hedge,
            self._later,
            self._days.listing.strip.totals,
        )
        rows, positions, hub_strikes, held, jump = [], [], [], None, 0.0
        deltas = np.zeros(len(self._spots))
        with serial_blas():
            for evening in self._policies.evenings():
                mark, row = evening.mark, {"value_at_risk": np.nan, "remarked": 0.0}
                day, curve = mark.day, mark.reading.curve
                if mark.horizon is not None or day == len(days.dates) - 1:
                    row["remarked"], jump = jump, 0.0
                if mark.horizon is not None:
                    deltas, old, costs = mark.deltas, evening.replaced or evening, self._paid
                    before = self._profit(old)
                    jump = self._profit(evening) - before if evening.replaced else 0.0
                    self._trade(evening)
                    if held is not None:
                        unmodelled = self._unmodelled(held, old) - (self._paid - costs)
                        self._risk.learn(before - (self._paid - costs) - held.profit, unmodelled)
                    outside = self._waiting(evening) - hedge.exposures[0]
                    held = _Held(evening, outside, -later.exposures, self._profit(evening))
                    if mark.horizon > day:
                        row["value_at_risk"] = self._risk.of(self._moves(held)) - jump
                rest = mark.continuation + deltas[mark.chosen :] @ mark.residuals[mark.chosen :]
                row["value"] = float(rest + self._waiting(evening) @ curve - jump)
                row["hedge"] = hedge.profit(curve)[0] + later.profit(day)
                row |= {"costs": self._paid, "chosen": mark.chosen}
                rows.append(row | {"solved": not day or evening.replaced is not None})
                sold = self._rules.sign * hedge.positions[0] * totals
                positions.append(np.append(sold, later.sold))
                hub_strikes.append(self._costs.hub_strike(day, curve) @ days.listing.means)
        index = pd.DatetimeIndex(days.dates, name="day")
        names = [*days.listing.strip.names, *map(str, self._policies.futures.products)]
        table = pd.DataFrame(np.array(positions), index, names)
        table = table.loc[:, table.any()] + 0.0
        daily = self._table(pd.DataFrame(rows, index), table, evening.volumes)
        return Rehedged(daily, table, evening.volumes, np.array(hub_strikes), self._notes(daily))

    @property
    def _paid(self) -> float:
        return float(self._hedge.costs[0] + self._later.costs)

    def _waiting(self, evening: Evening) -> Floats:
        """By period: the exposure of volumes that are fixed under notice, but not yet priced."""
        waiting, own = 0 * self._spots, slice(self._priced[evening.mark.day], evening.mark.chosen)
        waiting[own] = evening.volumes[own] * self._rules.exposure[own]
        return waiting

    def _profit(self, evening: Evening) -> float:
        """On a trading day's mark, with the hedge as it stands."""
        mark, curve = evening.mark, evening.mark.reading.curve
        cash = earned(self._rules, evening.volumes, curve) if mark.chosen else 0.0
        hedge = self._hedge.profit(curve)[0] + self._later.profit(mark.day) - self._paid
        return float(cash + mark.continuation + mark.deltas @ mark.residuals + hedge)

    def _trade(self, evening: Evening) -> None:
        hedge, day = self._hedge, evening.mark.day
        deltas = evening.mark.net_deltas + self._waiting(evening)
        if hedge.trades[day]:
            weights = hedge.weights(day, self._priced[day])
            hedge.rebalance(weights, weights @ deltas, self._quotes[day])
        if day in self._opens:
            left = (deltas - hedge.exposures[0])[self._priced[day] :].sum()
            until = next(iter(self._opens[self._opens > day].tolist()), None)
            self._later.rebalance(day, until, float(left) if hedge.nearest(day) is None else 0.0)

    def _later_moves(self, held: _Held, day: int, factors: Floats) -> Floats | float:
        """By row of factors: what the model says that the later hedge has gained by a day."""
        mark, futures = held.evening.mark, held.evening.futures
        for product in np.flatnonzero(held.later).tolist():
            first = futures.prices(product, mark.day, mark.reading.factors)
            last = futures.prices(product, day, factors)
            if first is not None and last is not None:
                return np.asarray(held.later[product] * (last - first))
        return 0.0

    def _moves(self, held: _Held) -> Floats:
        """By path of the model: the change in profit by the next trading day."""
        mark = held.evening.mark
        assert mark.horizon is not None
        hedges = mark.curves @ held.outside + self._later_moves(held, mark.horizon, mark.factors)
        return np.asarray(mark.gains - mark.continuation + hedges)

    def _unmodelled(self, held: _Held, evening: Evening) -> float:
        """The part of the change in profit that the move of the model's factors does not give."""
        old, new, futures = held.evening.mark, evening.mark, self._policies.futures
        ahead = slice(new.chosen, None)
        residuals = (new.deltas * new.residuals - old.deltas * old.residuals)[ahead].sum()
        hedge = held.outside @ (new.reading.residual - old.reading.residual)
        later = held.later @ np.nan_to_num(futures.prices(new.day) - futures.prices(old.day))
        modelled = np.sum(self._later_moves(held, new.day, new.reading.factors))
        return float(residuals + hedge + later - modelled)

    def _table(self, marks: pd.DataFrame, sold: pd.DataFrame, volumes: Floats) -> pd.DataFrame:
        priced, record = self._priced, replay(self._rules, volumes)

        def so_far(by_period: Floats) -> Floats:
            return np.append(0.0, np.cumsum(by_period))

        cash, charges = (
            so_far(record.period_cash(prices)) for prices in (self._spots, 0 * self._spots)
        )
        value = marks["value"].to_numpy() + charges[marks["chosen"]] - charges[priced]
        profit = cash[priced] + value + (marks["hedge"] - marks["costs"]).to_numpy()
        counts, at_risk = np.diff(priced, prepend=0), marks["value_at_risk"].to_numpy()
        spots = np.diff(so_far(self._spots)[priced], prepend=0) / np.where(counts, counts, np.nan)
        marked, breach = np.flatnonzero(np.isfinite(at_risk)), np.zeros(len(profit), bool)
        losses = profit[marked] - profit[list(map(self._days.next_open, marked.tolist()))]
        # A loss within rounding is none, even where nothing was at risk.
        breach[marked] = losses > at_risk[marked] + 1e-9 * np.abs(profit).max()
        table = {
            "price": spots,
            "volume": np.diff(so_far(volumes)[priced], prepend=0),
            "value": value,
            "cash": cash[priced],
            "hedge": marks["hedge"],
            "costs": marks["costs"],
            "profit": profit,
            "position": sold.sum(axis=1),
            "traded": np.abs(np.diff(sold, axis=0, prepend=0)).sum(axis=1),
            "value_at_risk": at_risk,
            "breach": breach,
            "solved": marks["solved"],
            "remarked": marks["remarked"],
        }
        return pd.DataFrame(table, sold.index)

    def _notes(self, daily: pd.DataFrame) -> tuple[str, ...]:
        terms, deals = self._terms, self._policies.deals
        return (
            f"The hedged policy was solved on {daily['solved'].sum()} days, and the model fitted "
            f"on {len(deals.fitted_on)}. Futures were traded on {(daily['traded'] > 0).sum():,} "
            f"days, at a bid-ask spread of {terms.spread:g}. A [trading] table changes these "
            "choices.",
            "A future held to its expiry is settled against the spot. The balance of the month is "
            "hedged in the nearest future, where the history has one.",
            *deals.notes,
        )
