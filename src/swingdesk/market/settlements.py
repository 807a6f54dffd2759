"""One market's futures settlements over many trading days."""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Flags, Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product, as_traded
from swingdesk.market.quotes import ForwardQuote, QuoteSet


def repeats(prices: Floats) -> np.ndarray:
    """Where a price is the last one before it. Nothing tells that from one that was copied."""
    repeated: np.ndarray = prices == pd.DataFrame(prices).ffill().shift().to_numpy()
    return repeated


@dataclass(frozen=True, eq=False)
class Settlements:
    """A column is one contract for its whole life, so no change in it spans a roll."""

    days: Dates
    """The trading days, in order."""
    products: tuple[Product, ...]
    """In order of delivery."""
    prices: Floats
    """By day and product. NaN where the product is not listed, or its settlement is missing.

    A power future can have prices within its delivery, which are partly past spot prices."""
    stale: np.ndarray
    """By day and product: true for a price that was repeated or filled in, not settled anew."""
    expiries: Dates
    """By product: its last trading day, or else the day before its delivery starts."""
    notes: tuple[str, ...] = ()
    sources: dict[Path, str] = field(default_factory=dict, repr=False)
    """The SHA-256 of the files that they were read from."""
    peak: str | None = None
    """The peak that the products are named after, such as "5x16"."""
    by_position: bool = False
    """Whether the file gave positions, so that the contracts rest on the dates of the rolls."""

    @property
    def repeated(self) -> np.ndarray:
        """By day and product. Unlike `stale`, it is false for a weekend's price that has moved."""
        return repeats(self.prices)

    def until(self, last: dt.date) -> Self:
        """What was known on the evening of `last`, without the products listed later."""
        return self._on(self.days <= np.datetime64(last, "D"))

    def since(self, first: dt.date) -> Self:
        return self._on(self.days >= np.datetime64(first, "D"))

    def as_traded(self, delivery: Delivery) -> Self:
        """With seasons as the delivery's market counts them."""
        products = tuple(as_traded(product, delivery) for product in self.products)
        before, after = (
            np.array([product.start for product in some], "datetime64[D]") - 1
            for some in (self.products, products)
        )
        expiries = np.where(self.expiries == before, after, self.expiries)
        return replace(self, products=products, expiries=expiries)

    def strip_on(self, day: dt.date) -> QuoteSet:
        """The quotes of `day`, or of the last trading day before it."""
        row = int(np.searchsorted(self.days, np.datetime64(day, "D"), side="right")) - 1
        if row < 0:
            raise InputError(
                f"market.quote_history starts on {self.days[0]}, so it has no quotes for {day}. "
                "Correct the date, or give market.quotes."
            )
        quotes, fresh = [], ~self.stale[: row + 1] & ~np.isnan(self.prices[: row + 1])
        for at in np.flatnonzero(~np.isnan(self.prices[row])).tolist():
            # A stale price is as old as the last fresh one, but one repeat among moves is chance.
            last = max(np.flatnonzero(fresh[:, at]).tolist(), default=row)
            traded = self.days[row if last == row - 1 and fresh[row].any() else last].item()
            product, price = self.products[at], float(self.prices[row, at])
            peak = self.peak if product.profile == "peak" else None
            quotes.append(ForwardQuote(product, price, peak=peak, traded=traded))
        note = f"The quotes are those of {self.days[row]} in market.quote_history."
        return QuoteSet(tuple(quotes), (note, *self.notes), sources=self.sources)

    def _on(self, days: Flags) -> Self:
        """With only some days. Days and products that are left without a price are dropped."""
        priced = ~np.isnan(self.prices) & days[:, None]
        rows, columns = np.flatnonzero(priced.any(axis=1)), np.flatnonzero(priced.any(axis=0))
        return replace(
            self,
            days=self.days[rows],
            products=tuple(self.products[at] for at in columns),
            prices=self.prices[np.ix_(rows, columns)],
            stale=self.stale[np.ix_(rows, columns)],
            expiries=self.expiries[columns],
        )
