"""Quotes for days whose future has expired, such as the balance of the month.

Those days keep their price on the curve of the future's last trading day, and move with the
nearest future since then.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import get_args

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product
from swingdesk.delivery.profiles import Peak, Profile
from swingdesk.market.quotes import ForwardQuote
from swingdesk.market.settlements import Settlements


def unquoted_days(products: Iterable[Product], delivery: Delivery) -> Flags:
    """By day: true unless a base product covers it, or others that add up to one."""
    covered = {name: np.zeros(len(delivery.days), bool) for name in get_args(Profile)}
    for product in products:
        covered[product.profile][product.days(delivery)] = True
    off_peak = covered["off-peak"] | (covered["2x16"] & covered["7x8"])
    return ~(covered["base"] | (covered["peak"] & off_peak))


def runs_of(wanted: Flags, delivery: Delivery) -> Iterator[Product]:
    """A base product for each run of `wanted` days within a month."""
    days = delivery.days[wanted]
    apart = (np.diff(days).astype(int) > 1) | (np.diff(days.astype("datetime64[M]")) > 0)
    for run in np.split(days, np.flatnonzero(apart) + 1) if len(days) else ():
        yield Product(f"{run[0]} to {run[-1]}", run[0].item(), run[-1].item(), settled=True)


def balances(
    known: Settlements,
    live: Sequence[ForwardQuote],
    delivery: Delivery,
    valuation_date: dt.date,
    peak: Peak | None,
    curve_on: Callable[[Delivery, dt.date], Floats],
) -> tuple[list[ForwardQuote], list[str]]:
    """The quotes that `live` lacks and an expired future can give, and a note on each.

    `curve_on` gives the prices of some days as they stood on an earlier date.
    """
    quotes, notes = [], []
    for run in runs_of(unquoted_days((quote.product for quote in live), delivery), delivery):
        row = _last_row(known, run, valuation_date)
        if row is None:
            continue
        then = dict(zip(known.products, known.prices[row].tolist(), strict=True))
        since = [
            quote
            for quote in live
            if quote.product.profile == "base" and np.isfinite(then.get(quote.product, np.nan))
        ]
        nearest = min(since, key=lambda q: (q.product.start, q.product.end), default=None)
        move = nearest.price - then[nearest.product] if nearest else 0.0
        span = delivery.replace(start=run.start, end=run.end)
        prices = curve_on(span, known.days[row].item()) + move
        quotes.append(ForwardQuote(run, float(np.average(prices, weights=span.hours))))
        moved = f", moved by {move:+.4g} as {nearest.product} has since" if nearest else ""
        notes.append(
            f"No future trades any more for {run}. Those days are priced at "
            f"{quotes[-1].price:.4g}: the curve of {known.days[row]}{moved}. A quote for them in "
            "market.quotes replaces that."
        )
        if delivery.period != "day" and _had_peak(then, run, live):
            in_peak = Product(run.name, run.start, run.end, "peak", settled=True)
            if (hours := in_peak.hours(span, peak)).any():
                quotes.append(ForwardQuote(in_peak, float(np.average(prices, weights=hours))))
    return quotes, notes


def _covers(product: Product, run: Product) -> bool:
    return product.start <= run.start and run.end <= product.end


def _last_row(known: Settlements, run: Product, valuation_date: dt.date) -> int | None:
    """The last day on which a base product over the run settled before its delivery, if that
    product has expired. A price that is merely missing is no reason to guess one."""
    rows = []
    for at, product in enumerate(known.products):
        expiry = min(known.expiries[at], np.datetime64(product.start) - 1)
        if product.profile == "base" and _covers(product, run):
            if expiry >= np.datetime64(valuation_date):
                return None
            rows += np.flatnonzero(~np.isnan(known.prices[:, at]) & (known.days <= expiry)).tolist()
    return max(rows, default=None)


def _had_peak(then: dict[Product, float], run: Product, live: Sequence[ForwardQuote]) -> bool:
    """Whether the run's peak hours were quoted then, and are not any more."""
    before = [product for product, price in then.items() if np.isfinite(price)]
    was, still = (
        any(product.profile != "base" and _covers(product, run) for product in products)
        for products in (before, [quote.product for quote in live])
    )
    return was and not still
