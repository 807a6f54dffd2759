"""Futures that deliver after a deal has ended.

In the last month none of the deal's own products trades. The next future then tells a passing move
of the spot from a lasting one, and hedges the balance of the month one for one.
"""

import datetime as dt
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.deal import Deal
from swingdesk.desk.trading.market import history_of, terms_of
from swingdesk.models.process import Process


class LaterFutures:
    """The base products of `market.quote_history` that start after the delivery. Days count from
    the deal's valuation date."""

    def __init__(self, deal: Deal) -> None:
        history, self._first = history_of(deal), np.datetime64(deal.valuation_date)
        assert history is not None
        later = [p.profile == "base" and p.start > deal.delivery.end for p in history.products]
        self.products = [p for p, is_later in zip(history.products, later, strict=True) if is_later]
        self._days, self._expiries = history.days, history.expiries[later]
        self._quoted = ~np.isnan(history.prices[:, later])
        self._prices = pd.DataFrame(history.prices[:, later]).ffill().to_numpy()

    def _row(self, day: int) -> int:
        return int(np.searchsorted(self._days, self._first + day, side="right")) - 1

    def prices(self, day: int) -> Floats:
        """By product: its last settlement, or NaN before its first."""
        return np.asarray(self._prices[self._row(day)])

    def nearest(self, day: int, until: int) -> int | None:
        """The first product that is quoted on `day`, and still trades on `until`."""
        trades = self._quoted[self._row(day)] & (self._expiries >= self._first + until)
        return int(trades.argmax()) if trades.any() else None


class ModelledFutures:
    """The later futures under one policy's model. `deal` is of `first_day`, when it was solved."""

    def __init__(
        self, futures: LaterFutures, deal: Deal, timeline: Timeline, first_day: int
    ) -> None:
        self._futures, self._deal, self._timeline = futures, deal, timeline
        self._first_day, self._process = first_day, lru_cache(None)(self._process_of)

    def _process_of(self, product: int) -> Process | None:
        own, named = self._timeline, self._futures.products[product]
        if np.isnan(opening := self._futures.prices(self._first_day)[product]):
            return None
        span = self._deal.delivery.replace(start=named.start, end=named.end)
        later = Timeline.of(span, own.valuation_date)
        # A model's factors mean the same on any timeline with the same earlier stages.
        stages, times = later.priced_at + own.stages, np.append(own.times, later.times)
        timeline = replace(
            later, times=times, priced_at=stages, chosen_at=stages, head_start=own.head_start
        )
        try:
            return self._deal._fit.model.process(timeline, np.full(span.periods, opening))
        except InputError:  # a table of the model ends with the delivery
            return None

    def prices(self, product: int, day: int, factors: Floats) -> Floats | None:
        """By row of factors."""
        if (process := self._process(product)) is None:
            return None
        every = slice(0, len(process.curve))
        return np.asarray(process.forwards(day - self._first_day, factors, every).mean(axis=1))

    def __call__(self, stage: int, sample: Floats) -> Floats | None:
        """The nearest one's price at each row of factors, and then its real price."""
        day = self._first_day + stage
        product = self._futures.nearest(day, day)
        if product is None or (modelled := self.prices(product, day, sample)) is None:
            return None
        return np.append(modelled, self._futures.prices(day)[product])


class LaterHedge:
    """A position in one later future at a time. It never goes to delivery."""

    def __init__(self, futures: LaterFutures, deal: Deal, discount: float) -> None:
        """`discount` is that of the deal's last period."""
        self._futures, self._terms, self._discount = futures, terms_of(deal), discount
        self.sold = np.zeros(len(futures.products))
        """By product, as a volume."""
        self.costs = self._proceeds = 0.0

    @property
    def exposures(self) -> Floats:
        """By product: what the hedge loses when the price rises by one."""
        return self._discount * self.sold

    def rebalance(self, day: int, until: int | None, delta: float) -> None:
        """Hedge `delta` from `day` to `until`. Without that day, close the position."""
        futures, terms, wanted = self._futures, self._terms, 0 * self.sold
        product = None if until is None or not delta else futures.nearest(day, until)
        if product is not None:
            named = futures.products[product]
            hours = 24 * (named.end - named.start + dt.timedelta(1)).days
            lot, volume = terms.lot_volume or (terms.lot or 0) * hours, delta / self._discount
            wanted[product] = round(volume / lot) * lot if lot else volume
        trades, self.sold = self._discount * (wanted - self.sold), wanted
        self._proceeds += float(trades @ np.nan_to_num(futures.prices(day)))
        self.costs += terms.spread / 2 * float(np.abs(trades).sum())

    def profit(self, day: int) -> float:
        """So far, before costs."""
        return self._proceeds - float(self.exposures @ np.nan_to_num(self._futures.prices(day)))
