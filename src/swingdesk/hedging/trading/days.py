"""The futures on offer on each trading day, from a history of settlements or from a model."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from swingdesk.base.arrays import Dates, Flags, Floats, Ints
from swingdesk.delivery.products import Product
from swingdesk.delivery.profiles import Peak
from swingdesk.delivery.strips import Strip, is_within, strip_of
from swingdesk.delivery.timeline import Timeline
from swingdesk.hedging.products import equivalent_power
from swingdesk.hedging.trading.terms import Trading
from swingdesk.market.settlements import Settlements
from swingdesk.models.factor import stage_dates
from swingdesk.models.process import Process


@dataclass(frozen=True, eq=False)
class Listing:
    """The products that deliver in a deal's periods. Only the part within them counts."""

    products: tuple[Product, ...]
    strip: Strip
    """The volumes of a position of one: of 1 MW, or of one unit an hour."""
    expiries: Dates
    """The last day on which each is traded."""
    _powers: dict[bytes, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls, expiries: dict[Product, dt.date], timeline: Timeline, hours: Floats, peak: Peak | None
    ) -> Self:
        """No product is traded once it delivers, or once notice has fixed one of its volumes."""
        delivery = timeline.delivery
        usable = [p for p in expiries if p.profile == "base" or delivery.period != "day"]
        products = tuple(p for p in usable if hours[p.periods(delivery, peak)].any())
        strip = strip_of(products, delivery, peak, hours, "market")
        fixed = stage_dates(timeline)[timeline.chosen_at[(strip.dense > 0).argmax(axis=1)]]
        last = [min(expiries[p], p.start - dt.timedelta(1)) for p in products]
        return cls(products, strip, np.minimum(np.array(last, "datetime64[D]"), fixed))

    @cached_property
    def means(self) -> Floats:
        """By period and product: the weights that give a product's price from a curve."""
        return np.asarray(self.strip.dense.T / self.strip.totals)

    def power(self, live: Flags) -> Floats:
        """By live product and period: the position that stands for one unit of volume."""
        if not live.any():
            return np.zeros((0, len(self.means)))
        if (key := live.tobytes()) not in self._powers:
            rows = zip(np.array(self.strip.names)[live], self.strip.dense[live], strict=True)
            self._powers[key] = equivalent_power(Strip.of(rows, len(self.means)))
        return self._powers[key]

    def lots(self, terms: Trading) -> Floats | None:
        """By product: the position that one contract is."""
        if terms.lot_volume is not None:
            return terms.lot_volume / self.strip.totals
        return None if terms.lot is None else np.full(len(self.products), terms.lot)

    def finest(self, quoted: Flags) -> Flags:
        """By day and product: those quoted, less any that shorter ones add up to."""
        sets, of_day = np.unique(quoted, axis=0, return_inverse=True)
        overlaps = (self.strip.volumes @ self.strip.volumes.T).toarray()
        order = np.argsort(self.strip.totals, kind="stable")
        for kept in sets:
            places = order[kept[order]]
            left = overlaps[np.ix_(places, places)]
            for at, product in enumerate(places):  # Gram-Schmidt, on the inner products
                kept[product] = left[at, at] > 1e-9 * overlaps[product, product]
                if kept[product]:
                    left = left - np.outer(left[at], left[at]) / left[at, at]
        return np.asarray(sets[of_day.ravel()])


@dataclass(frozen=True, eq=False)
class TradingDays:
    listing: Listing
    dates: Dates
    """Every calendar day from the valuation date to the end of delivery."""
    is_open: Flags
    """By day: whether the exchange settles. The valuation date always counts."""
    live: Flags
    """By day and product: whether it has a price at which it can be traded."""

    @classmethod
    def weekdays(cls, listing: Listing, timeline: Timeline) -> Self:
        """For simulated curves."""
        dates = _dates(timeline)
        is_open = np.is_busday(dates) | (dates == dates[0])
        quoted = is_open[:, None] & (dates[:, None] <= listing.expiries)
        return cls(listing, dates, is_open, listing.finest(quoted))

    @classmethod
    def settled(
        cls, listing: Listing, timeline: Timeline, history: Settlements, curve: Floats
    ) -> tuple[Self, Floats]:
        """The days of a history, and the prices by day and product.

        The valuation date has the last settlements up to it. A price that has stood still for two
        days is not traded on. Of a product that reaches beyond the delivery, the part within it
        keeps the distance from the quote that it has on the first `curve`.
        """
        dates, columns = (
            _dates(timeline),
            np.array(list(map(history.products.index, listing.products)), np.int64),
        )
        rows = np.maximum(np.searchsorted(history.days, dates, side="right") - 1, 0)
        prices = history.prices[np.ix_(rows, columns)]
        beyond = np.array([not is_within(p, timeline.delivery) for p in listing.products], bool)
        prices = prices + np.where(beyond, curve @ listing.means - prices[0], 0.0)
        repeated = history.repeated
        stale = (repeated[rows] & repeated[np.maximum(rows - 1, 0)])[:, columns]
        has_moved = (~repeated & ~np.isnan(history.prices)).any(axis=1)[rows]
        is_open = (history.days[rows] == dates) & has_moved
        quoted = is_open[:, None] & ~stale
        is_open[0] = quoted[0] = True
        is_open |= np.is_busday(dates) & (dates > history.days[-1])  # the deal is still marked
        quoted &= ~np.isnan(prices) & (dates[:, None] <= listing.expiries)
        return cls(listing, dates, is_open, listing.finest(quoted)), np.nan_to_num(prices)

    def next_open(self, day: int) -> int:
        """The next trading day, or else the last day of delivery."""
        later = np.flatnonzero(self.is_open[day + 1 :])
        return int(day + 1 + later[0]) if len(later) else len(self.dates) - 1

    def first_stages(self, timeline: Timeline) -> Ints:
        """By day, on a timeline that has a stage on each."""
        return np.searchsorted(stage_dates(timeline), self.dates)

    def prices(self, process: Process, day: int, stage: int, factors: Floats) -> Floats:
        """By path and product: a model's prices. Only those of live products mean anything."""
        means = self.listing.means
        ahead = slice(int(means[:, self.live[day]].any(axis=1).argmax()), len(means))
        return process.forwards(stage, factors, ahead) @ means[ahead]

    def trades(self, every: int) -> Flags:
        """By day: true on every n-th of those with prices, from the first."""
        is_open = self.live.any(axis=1)
        return np.asarray(is_open & ((np.cumsum(is_open) - 1) % every == 0))


def expiries_of(products: Sequence[Product], history: Settlements | None) -> dict[Product, dt.date]:
    """As the history has them, or else the day before delivery."""
    known = dict(zip(history.products, history.expiries.tolist(), strict=True)) if history else {}
    return {p: known.get(p, p.start - dt.timedelta(1)) for p in products}


def _dates(timeline: Timeline) -> Dates:
    return np.arange(np.datetime64(timeline.valuation_date), timeline.delivery.days[-1] + 1)
