"""The policies of a backtest, one after another: each day's volumes and its mark."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.progress import track
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import resolve
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.later_deals import LaterDeals
from swingdesk.desk.trading.later_futures import LaterFutures, ModelledFutures
from swingdesk.desk.trading.market import terms_of
from swingdesk.engines.policy import Policy
from swingdesk.engines.solve import solve
from swingdesk.hedging.common_market import market_of
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.marks import Mark, Marker
from swingdesk.hedging.trading.reading import FactorReader, Reading
from swingdesk.market.balance import runs_of, unquoted_days
from swingdesk.market.smoothing import Smoother
from swingdesk.market.strip_hours import StripHours

_FITTING_PATHS = 400
_HEAD_START = 14  # days over which the factors have spread when a policy begins
_MISFIT = 0.02  # of the price level: a larger residual calls for a new policy


def quick_policy(deal: Deal, head_start: int = 0, paths: int = _FITTING_PATHS) -> Policy:
    """With a stage on every day, and sized to be solved many times over."""
    problem, process = resolve(deal, head_start, daily=True)
    engine = deal.engine.replace(fitting_paths=deal.engine.fitting_paths or paths)
    if engine.kind == "auto" and process.dimension > 1:
        engine = engine.replace(kind="lsmc")
    return solve(problem, process, engine, deal.market.peak)


@dataclass(frozen=True, eq=False)
class Evening:
    mark: Mark
    volumes: Floats
    """By period: all that are fixed so far."""
    futures: ModelledFutures
    """Under the same policy's model."""
    replaced: "Evening | None" = None
    """On the day of a new policy: the same evening under the old one."""


class Policies:
    def __init__(
        self, deal: Deal, costs: RealCosts, days: TradingDays, quotes: Floats, spots: Floats
    ) -> None:
        """`quotes` are by day and product, and `spots` by period."""
        self._deal, self._costs, self._days = deal, costs, days
        self._quotes, self._spots, self._exposure = quotes, spots, costs.rules().exposure
        self.deals, self.futures = LaterDeals(deal, spots), LaterFutures(deal)
        self.priced = np.searchsorted(deal.delivery.dates, days.dates, side="right")
        """By day: the periods that have their prices by its evening."""

    def _solve(self, day: int, volumes: Floats, curve: Floats) -> None:
        today, seed = self._days.dates[day].item(), self._deal.engine.seed
        deal = self.deals.on(today, volumes, curve, **self._costs.contract_on(day))
        policy = quick_policy(deal, _HEAD_START)
        market = market_of(policy.process)
        self._modelled = ModelledFutures(self.futures, deal, market.timeline, day)
        self._reader = FactorReader(market, self._days.listing, seed, self._modelled)
        self._marker = Marker(policy, self._exposure, day, seed)

    def _smoothed(self, day: int, residual: Floats) -> Floats:
        """With the same mean over each product, but without steps between them.

        A new policy takes this on top of the model's curve. A curve that was built afresh would
        lose what the model knows of the coming days, and would change its shape overnight.
        """
        delivery, peak, listing = self._deal.delivery, self._deal.market.peak, self._days.listing
        rest = delivery.replace(start=max(delivery.start, self._days.dates[day].item()))
        live = compress(listing.products, self._days.live[day])
        products = [
            replace(p, start=max(p.start, rest.start), end=min(p.end, rest.end)) for p in live
        ]
        products += runs_of(unquoted_days(products, rest), rest)
        strip = StripHours(rest, products, peak, np.zeros(len(products)))
        past, ahead = np.split(residual, [-rest.periods])
        return np.append(past, Smoother(strip).correction(strip.means(ahead))[1])

    def _read(self, day: int, curve: Floats) -> Reading:
        days, priced = self._days, self.priced[day]
        curve = np.append(self._spots[:priced], curve[priced:])
        last = np.flatnonzero(days.is_open[: day + 1])[-1]
        # A spot price that is only carried over a weekend is no newer than the quotes.
        today = self._spots[max(self.priced[day - 1] - 1, 0) : priced]
        is_fresh = bool(days.is_open[day] or (today == today[:1]).all())
        return self._reader.read(days.live[last], self._quotes[last], curve, is_fresh=is_fresh)

    def _decide(self, day: int, reading: Reading, volumes: Floats) -> tuple[Mark, Floats]:
        horizon = self._days.next_open(day) if self._days.is_open[day] else None
        new, mark = self._marker.decide(reading, self._costs.strikes(day, reading.curve), horizon)
        return mark, np.append(volumes[: mark.chosen - len(new)], new)

    def _is_due(self, mark: Mark, first: Mark) -> bool:
        """Whether the policy that began with the mark `first` is to be replaced."""
        age, priced = mark.day - first.day, self.priced[mark.day]
        residuals, curve = (
            np.abs(each[priced:]).sum() for each in (mark.residuals, mark.reading.curve)
        )
        # The model fixes an index on calendar days, but the real one stops with its future.
        has_fixed = priced > 0 and any(s[priced - 1] for s in first.strikes.open_shares.values())
        misfit = residuals > _MISFIT * curve and age > 1
        return bool(age >= terms_of(self._deal).solve_days or misfit or has_fixed)

    def evenings(self) -> Iterator[Evening]:
        """Each policy's come together, since their deltas are known only once it has ended."""
        days, curve, volumes = self._days, self._deal._curve.prices, np.empty(0)
        waiting: list[Evening] = []
        self._solve(0, volumes, curve)
        for day in track(range(len(days.dates)), "Backtest", len(days.dates)):
            reading = self._read(day, curve)
            evening = Evening(*self._decide(day, reading, volumes), self._modelled)
            is_left = len(evening.volumes) < len(curve)
            if (
                days.is_open[day]
                and is_left
                and day
                and self._is_due(evening.mark, waiting[0].mark)
            ):
                self._marker.finish()
                yield from waiting
                self._solve(day, volumes, reading.modelled + self._smoothed(day, reading.residual))
                found = self._decide(day, self._read(day, reading.curve), volumes)
                evening, waiting = Evening(*found, self._modelled, evening), []
            waiting.append(evening)
            volumes, curve = evening.volumes, evening.mark.reading.curve
        self._marker.finish()
        yield from waiting
