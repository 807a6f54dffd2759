"""The futures that a deal's market lists, and their real prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Flags, Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.alignment import TimeSeries, by_period, is_daily, is_monthly
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import LONGEST_GAP, weekday
from swingdesk.delivery.products import Product, products_over
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.deal import Deal
from swingdesk.hedging.trading.days import Listing, TradingDays, expiries_of
from swingdesk.hedging.trading.terms import Trading
from swingdesk.market.history import price_grid
from swingdesk.market.settlements import Settlements

_WEEK = 7


def terms_of(deal: Deal) -> Trading:
    return deal.trading or Trading()


def history_of(deal: Deal) -> Settlements | None:
    history = deal._market.quote_history
    return history and history.as_traded(deal.delivery)


def _listing(
    deal: Deal, timeline: Timeline, products: list[Product], covered: Flags | bool = True
) -> Listing:
    delivery = timeline.delivery
    # Like the deal's limits, a daily product has the same volume when the clocks change.
    flat = delivery.period == "day" and not deal._in_megawatts
    hours = np.full(delivery.periods, 24.0) if flat else delivery.hours
    return Listing.of(
        expiries_of(products, history_of(deal)), timeline, hours * covered, deal.market.peak
    )


def listed_days(
    deals: Sequence[Deal], timeline: Timeline, covered: Flags | bool = True
) -> TradingDays:
    """For simulated curves: the products that the curve was built from, or else base months."""
    products = [quote.product for deal in deals for quote in deal._curve.repriced]
    listing = _listing(
        deals[0], timeline, products or products_over(timeline.delivery, "month"), covered
    )
    return TradingDays.weekdays(listing, timeline)


@dataclass(frozen=True, eq=False)
class Spots:
    prices: Floats
    """By period."""
    published: Flags
    """False where a day has no price of its own, and takes the last one before it."""

    @property
    def notes(self) -> tuple[str, ...]:
        note = "A day without a spot price, such as a Sunday, takes the last one before it."
        return () if self.published.all() else (note,)


def real_prices(
    given: "float | TimeSeries", span: Delivery, key: str, *, carried: bool = True
) -> Spots:
    """Daily prices can be `carried` over weekends and holidays, but never over a longer gap."""
    published = np.ones(span.periods, bool)
    if (
        carried
        and isinstance(given, pd.Series)
        and is_daily(given)
        and not given.attrs.get("ranges")
    ):
        known = given.dropna()
        index = pd.DatetimeIndex(known.index)
        if len(index) and not is_monthly(index):
            # The last row is carried over a weekend only: later days may simply not have come.
            last = np.busday_offset(np.datetime64(index[-1].date()) + 1, 0, "forward") - 1
            every = pd.date_range(index[0], last).as_unit(index.unit)
            given = known.reindex(every).ffill(limit=LONGEST_GAP)
            published = np.isin(span.dates, index.to_numpy().astype("datetime64[D]"))
    return Spots(by_period(given, span, key), published)


def has_closed_weekends(deal: Deal, spots: Floats) -> bool:
    """Whether the spot moves at weekends while no future settles. `spots` are by period."""
    history, delivery = history_of(deal), deal.delivery
    assert history is not None
    today = np.datetime64(deal.valuation_date)
    days, prices = delivery.days, spots[delivery.day_offsets[:-1]]
    if (known := deal._evidence.history) is not None:
        past = price_grid(known, delivery)
        means = pd.DataFrame(past.prices).mean(axis=1).ffill().to_numpy()
        if len(past.days) > _WEEK:
            days, prices = past.days, means
    has_settled = (~history.repeated & ~np.isnan(history.prices)).any(axis=1)
    spot_moves = _at_weekends(days[1:], np.diff(prices) != 0, today)
    return spot_moves and not _at_weekends(history.days, has_settled, today)


def _at_weekends(days: Dates, has_moved: Flags, today: np.datetime64) -> bool:
    """Whether a price moved on most Saturdays of the last weeks, or else of its first week."""
    if not len(days):
        return False
    last = max(min(today, days[-1]), days[0] + _WEEK - 1)
    recent = np.arange(max(days[0], last - 8 * _WEEK), last + 1)
    return bool(np.isin(recent[weekday(recent) == 5], days[has_moved]).mean() > 0.5)


def real_days(deal: Deal, timeline: Timeline) -> tuple[TradingDays, Floats]:
    """The days of `market.quote_history`, and its prices by day and product."""
    history = history_of(deal)
    assert history is not None
    history.strip_on(deal.valuation_date)  # it refuses a date before the first
    listing = _listing(deal, timeline, list(history.products))
    days, prices = TradingDays.settled(listing, timeline, history, deal._curve.prices)
    if not days.live.any():
        raise InputError(
            "market.quote_history has no product that can be traded for the delivery from "
            f"{deal.delivery.start} to {deal.delivery.end}. Add some, or value on an earlier day."
        )
    return days, prices
