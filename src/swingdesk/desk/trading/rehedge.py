"""A backtest as a desk would trade: mark on each day's curve, nominate, and move the hedge."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.progress import track
from swingdesk.contracts.replay import replay
from swingdesk.contracts.rules import Rules
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import resolve
from swingdesk.desk.trading.beyond import LaterFutures
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.later import LaterDeals
from swingdesk.desk.trading.market import terms_of
from swingdesk.engines.policy import Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.solve import solve
from swingdesk.hedging.terms import Risk
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.hedge import Hedge
from swingdesk.hedging.trading.marks import Mark, Marker

_FITTING_PATHS, _BRANCHES = 400, 4
_HEAD_START = 14  # days over which the factors have spread when a policy begins
_MISFIT = 0.02  # of the price level: a larger residual calls for a new policy


@dataclass(frozen=True, eq=False)
class Rehedged:
    days: pd.DataFrame
    positions: pd.DataFrame
    volumes: Floats
    """By period."""
    notes: tuple[str, ...]


def quick_policy(deal: Deal, head_start: int = 0, paths: int = _FITTING_PATHS) -> Policy:
    """With a stage on every day, and sized to be solved many times over."""
    problem, process = resolve(deal, head_start, daily=True)
    engine = deal.engine.replace(fitting_paths=deal.engine.fitting_paths or paths)
    if engine.kind == "auto" and process.dimension > 1:
        engine = engine.replace(kind="lsmc")
    policy = solve(problem, process, engine, deal.market.peak)
    if isinstance(policy, RegressionPolicy):
        policy.branches = min(policy.branches, _BRANCHES)
    return policy


class Rehedging:
    def __init__(
        self, deal: Deal, costs: RealCosts, days: TradingDays, quotes: Floats, spots: Floats
    ) -> None:
        """`quotes` are by day and product, and `spots` by period."""
        self._deal, self._costs, self._days = deal, costs, days
        self._quotes, self._spots, self._terms = quotes, spots, terms_of(deal)
        self._rules: Rules = costs.rules()
        self._later, self._volumes = LaterDeals(deal), np.empty(0)
        self._solved: list[int] = []
        self._priced = np.searchsorted(deal.delivery.dates, days.dates, side="right")
        """By day: the periods that have their prices by its evening."""

    def _marker(self, day: int, curve: Floats) -> tuple[Marker, Floats]:
        """A new policy, and by period how far the real costs lie above those that it expects."""
        today, real = self._days.dates[day].item(), self._rules
        deal = self._later.on(today, self._volumes, curve, **self._costs.contract_on(day))
        policy, seed = quick_policy(deal, _HEAD_START), deal.engine.seed
        assert deal._market.quote_history is not None
        beyond = LaterFutures(deal, policy.process.timeline, deal._market.quote_history)
        marker = Marker(policy, self._days.listing, real.exposure, day, seed, beyond)
        extra, own = np.zeros(len(curve)), policy.problem.rules
        extra[marker.offset :] = -own.flow.strike[own.delivers]
        self._solved.append(day)
        return marker, extra + real.flow.strike[real.delivers]

    def _marks(self) -> Iterator[Mark]:
        days, curve = self._days, self._deal._curve.prices.copy()
        open_days = np.flatnonzero(days.is_open)
        marker, extra = self._marker(0, curve)
        for day in track(range(len(days.dates)), "Backtest", len(days.dates)):
            curve, priced = curve.copy(), self._priced[day]
            curve[:priced] = self._spots[:priced]
            place = np.searchsorted(open_days, day, side="right")
            live, quotes = days.live[open_days[place - 1]], self._quotes[open_days[place - 1]]
            # A spot price that is only carried over a weekend is no newer than the quotes.
            today = self._spots[max(self._priced[day - 1] - 1, 0) : priced]
            is_fresh = bool(days.is_open[day] or (today == today[:1]).all())
            reading = marker.read(live, quotes, curve, is_fresh=is_fresh)
            misfit = (
                np.abs(reading.residual[priced:]).sum() > _MISFIT * np.abs(curve[priced:]).sum()
            )
            age, is_left = day - marker.first_day, len(self._volumes) < len(curve)
            if (
                days.is_open[day]
                and is_left
                and (age >= self._terms.solve_days or (misfit and age > 1))
            ):
                yield from marker.finish()
                marker, extra = self._marker(day, reading.curve)
                reading = marker.read(live, quotes, reading.curve, is_fresh=True)
            following = int(open_days[place]) if place < len(open_days) else len(days.dates) - 1
            volumes = marker.decide(reading, extra, following if days.is_open[day] else None)
            fixed = marker.marks[-1].chosen - len(volumes)
            self._volumes, curve = np.append(self._volumes[:fixed], volumes), reading.curve
        yield from marker.finish()

    def run(self) -> Rehedged:
        days, exposure, deal = self._days, self._rules.exposure, self._deal
        hedge = Hedge(days, self._terms, self._rules.sign * self._rules.discount)
        alpha = (deal.risk or Risk()).alpha
        rows, positions, deltas = [], [], np.zeros(len(exposure))
        with serial_blas():
            for mark in self._marks():
                day, priced, chosen = mark.day, self._priced[mark.day], mark.chosen
                deltas = deltas if mark.horizon is None else mark.deltas
                waiting = np.zeros(len(exposure))  # fixed under notice, but not yet priced
                waiting[priced:chosen] = self._volumes[priced:chosen] * exposure[priced:chosen]
                if hedge.trades[day]:
                    weights = hedge.weights(day, priced)
                    hedge.rebalance(weights, weights @ (deltas + waiting), self._quotes[day])
                at_risk = np.nan
                if mark.horizon is not None and mark.horizon > day:
                    moves = mark.gains + mark.curves @ (waiting - hedge.exposures[0])
                    at_risk = mark.continuation - np.quantile(moves, alpha, method="weibull")
                later = mark.continuation + deltas[chosen:] @ mark.residual[chosen:]
                value = later + waiting @ mark.curve
                rows.append((chosen, value, hedge.profit(mark.curve)[0], hedge.costs[0], at_risk))
                positions.append(hedge.positions[0] * days.listing.strip.totals)
        index = pd.DatetimeIndex(days.dates, name="day")
        sold = pd.DataFrame(
            np.sign(exposure[0]) * np.array(positions), index, days.listing.strip.names
        )
        sold = sold.loc[:, sold.any()] + 0.0
        return Rehedged(self._table(np.array(rows).T, sold), sold, self._volumes, self._notes())

    def _table(self, columns: Floats, sold: pd.DataFrame) -> pd.DataFrame:
        chosen, value, hedge, costs, at_risk = columns
        priced, record = self._priced, replay(self._rules, self._volumes)

        def so_far(by_period: Floats) -> Floats:
            return np.append(0.0, np.cumsum(by_period))

        cash, charges = (
            so_far(record.period_cash(prices)) for prices in (self._spots, 0 * self._spots)
        )
        value = value + charges[chosen.astype(int)] - charges[priced]
        profit, counts = cash[priced] + value + hedge - costs, np.diff(priced, prepend=0)
        spots = np.diff(so_far(self._spots)[priced], prepend=0) / np.where(counts, counts, np.nan)
        marked, breach = np.flatnonzero(np.isfinite(at_risk)), np.zeros(len(profit), bool)
        ends = np.append(np.flatnonzero(self._days.is_open), len(profit) - 1)
        ends = ends[np.searchsorted(ends, marked, side="right")]
        # A loss within rounding is none, even where nothing was at risk.
        breach[marked] = (
            profit[marked] - profit[ends] > at_risk[marked] + 1e-9 * np.abs(profit).max()
        )
        table = {
            "price": spots,
            "volume": np.diff(so_far(self._volumes)[priced], prepend=0),
            "value": value,
            "cash": cash[priced],
            "hedge": hedge,
            "costs": costs,
            "profit": profit,
            "position": sold.sum(axis=1),
            "traded": np.abs(np.diff(sold, axis=0, prepend=0)).sum(axis=1),
            "value_at_risk": at_risk,
            "breach": breach,
            "solved": np.isin(np.arange(len(profit)), self._solved),
        }
        return pd.DataFrame(table, sold.index)

    def _notes(self) -> tuple[str, ...]:
        terms, fits = self._terms, len(self._later.fitted_on)
        trades = self._days.trades(terms.every).sum()
        return (
            f"The hedged policy was solved on {len(self._solved)} days, and the model fitted on "
            f"{fits}. Futures were traded on {trades:,} days, at a bid-ask spread of "
            f"{terms.spread:g}. A [trading] table changes these choices.",
            "A future held to its expiry is settled against the spot. The balance of the month is "
            "hedged in the nearest future.",
            *self._later.notes,
        )
