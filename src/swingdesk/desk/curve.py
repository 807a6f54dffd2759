"""What is each period's forward price?"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.products import products_over
from swingdesk.delivery.profiles import profile_hours
from swingdesk.desk.deal import Deal
from swingdesk.desk.result import Result, recorded


@dataclass(frozen=True, eq=False)
class ForwardCurve(Result):
    prices: TimeSeries
    """By period: on dates for a daily delivery, else on local start times."""
    months: pd.DataFrame
    """Each month's `base`, `peak`, `min` and `max` over its days within the delivery. There is
    no `peak` for a daily delivery, or where the time zone leaves the peak hours open."""
    quotes: pd.DataFrame
    """A row for each quote used: `product`, `profile`, `start`, `end`, `hours`, `quote`, `curve`
    and `residual` (curve less quote), over the product's whole span."""
    notes: tuple[str, ...]
    """What was inferred, left out or reconciled."""
    _deal: Deal = field(repr=False)


@recorded
def curve(deal: Deal) -> ForwardCurve:
    """The forward curve on which the deal is valued."""
    deal = deal._rest
    built = deal._curve
    rows = [
        (
            r.product.name,
            r.product.profile,
            r.product.start,
            r.product.end,
            r.hours,
            r.quote,
            r.price,
        )
        for r in built.repriced
    ]
    columns = ["product", "profile", "start", "end", "hours", "quote", "curve"]
    quotes = pd.DataFrame(rows, columns=columns)
    quotes["residual"] = quotes["curve"] - quotes["quote"]
    prices = pd.Series(built.prices, deal.delivery.index, name="price", copy=True)
    return ForwardCurve(prices, _by_month(deal), quotes, built.notes, deal)


def _by_month(deal: Deal) -> pd.DataFrame:
    delivery, prices = deal.delivery, deal._curve.prices
    months = products_over(delivery, "month")
    firsts = delivery.day_offsets[[month.days(delivery).start for month in months]]
    hours = {"base": delivery.hours}
    if delivery.period != "day":
        with suppress(InputError):  # a curve without peak quotes needs no peak hours
            hours["peak"] = profile_hours(delivery, "peak", deal.market.peak)
    table = {}
    for profile, weights in hours.items():
        total = np.add.reduceat(weights, firsts)
        table[profile] = np.add.reduceat(weights * prices, firsts) / np.where(total, total, np.nan)
    table["min"] = np.minimum.reduceat(prices, firsts)
    table["max"] = np.maximum.reduceat(prices, firsts)
    return pd.DataFrame(table, pd.Index([month.name for month in months], name="month"))
