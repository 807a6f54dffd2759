"""A futures hedge that follows the deltas.

A future that is held to its expiry goes to delivery, and is then settled against the spot. The
deltas of days for which nothing trades any more, such as the balance of the month, are hedged one
for one in the nearest base product.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.terms import Trading


class Hedge:
    """On one or more paths. Positions count what is sold, in the sense of the deal's volumes."""

    def __init__(self, days: TradingDays, terms: Trading, exposure: Floats, paths: int = 1) -> None:
        self._days, self._listing, self._exposure = days, days.listing, exposure
        self._spread, self._lots = terms.spread, days.listing.lots(terms)
        self.trades = days.trades(terms.every)
        self._values = days.listing.strip.dense @ exposure
        self.positions = np.zeros((paths, len(self._values)))
        """By path and product."""
        self.proceeds, self.costs = np.zeros((2, paths))

    @property
    def exposures(self) -> Floats:
        """By path and period: what the hedge loses when the price rises by one."""
        return np.asarray(self.positions @ self._listing.strip.dense * self._exposure)

    def nearest(self, day: int) -> int | None:
        """The first base product that trades both on this day and on the next with trades."""
        products, live = self._listing.products, self._days.live[day]
        following = self._days.dates[day + 1 :][self.trades[day + 1 :]][:1]
        lasting = live & (self._listing.expiries >= following) if len(following) else live & False
        bases = [at for at in np.flatnonzero(lasting).tolist() if products[at].profile == "base"]
        return min(bases, key=lambda at: products[at].start, default=None)

    def weights(self, day: int, first: int) -> Floats:
        """By product and period: the trade that hedges a delta of one. Periods before `first`
        have their prices."""
        listing, live = self._listing, self._days.live[day]
        weights = np.zeros(listing.strip.dense.shape)
        weights[live] = listing.power(live)
        if (nearest := self.nearest(day)) is not None:
            weights[nearest, ~listing.strip.dense[live].any(axis=0)] = (
                1 / listing.strip.totals[nearest]
            )
        weights[:, :first] = 0.0
        return np.asarray(weights / self._exposure)

    def rebalance(self, weights: Floats, wanted: Floats, prices: Floats) -> None:
        """`wanted` is the deltas through `weights`. It and `prices` are by path and product."""
        held = (self._listing.strip.dense * self._exposure) @ weights.T
        trades = wanted - self.positions @ held
        if self._lots is not None:
            trades = np.round(trades / self._lots) * self._lots
        self.positions = self.positions + trades
        self.proceeds += (trades * prices) @ self._values
        self.costs += self._spread / 2 * np.abs(trades) @ np.abs(self._values)

    def profit(self, curve: Floats) -> Floats:
        """By path: so far, before costs, on a curve that has the real prices of the past."""
        return np.asarray(self.proceeds - (self.exposures * curve).sum(axis=1))
