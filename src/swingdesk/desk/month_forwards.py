"""The forward prices of whole calendar months, which a strike can follow."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, withheld
from swingdesk.contracts.swing.fixings import Fixings
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.deal import Deal
from swingdesk.models.process import Process
from swingdesk.models.tree.model import Tree


def follows_the_market(deal: Deal) -> bool:
    """Whether the strike needs more of the market than the curve of the delivery."""
    index = deal.swing and deal.swing.index
    return bool(index and any(terms.follows for _, terms in index.components().values()))


def next_month_prices(deal: Deal, last: dt.date) -> "pd.Series[float] | None":
    """From a `quote_history`: each trading day's price of the month after it, up to `last`."""
    if deal._market.quote_history is None:
        return None
    known = deal._market.quote_history.until(last)
    prices, following = np.full(len(known.days), np.nan), known.days.astype("datetime64[M]") + 1
    for column, product in enumerate(known.products):
        month = np.datetime64(product.start, "M")
        span = np.datetime64(product.start), np.datetime64(product.end) + 1
        if product.profile == "base" and span == (month, month + 1):
            prices[following == month] = known.prices[following == month, column]
    found = pd.Series(prices, pd.DatetimeIndex(known.days)).dropna()
    return found if len(found) else None


def _widened(deal: Deal, fixed: Fixings, key: str) -> tuple[Delivery, Floats]:
    """The delivery and its curve, out to the ends of the months whose index is still open."""
    delivery, curve, is_open = deal.delivery, deal._curve.prices, fixed.weights.sum(axis=1) > 0
    start = delivery.start.replace(day=1) if is_open[0] else delivery.start
    end = ((fixed.resets[-1] + 1).astype("datetime64[D]") - 1).item()
    whole = delivery.replace(start=start, end=end if is_open[-1] else delivery.end)
    if whole.periods == delivery.periods or isinstance(deal._fit.model, Tree):
        return delivery, curve  # a tree knows only the days of delivery
    try:
        with withheld():
            wider = deal._market.forward_curve(whole, deal.valuation_date).prices.copy()
    except InputError as error:
        raise InputError(
            f"{error} {key} follows the prices of whole months, so the curve has to reach from "
            f"{whole.start} to {whole.end}."
        ) from None
    first = int(whole.day_offsets[(delivery.start - whole.start).days])
    inside = slice(first, first + delivery.periods)
    # The days outside move with the delivered ones of their month, if the deal's curve was moved.
    moved = curve - wider[inside]
    wider[: inside.start] += moved[fixed.of_period == 0].mean()
    wider[inside.stop :] += moved[fixed.of_period == fixed.of_period[-1]].mean()
    wider[inside] = curve
    return whole, wider


def _months(delivery: Delivery) -> list[slice]:
    firsts = np.unique(delivery.dates.astype("datetime64[M]"), return_index=True)[1].tolist()
    return [slice(*ends) for ends in zip(firsts, [*firsts[1:], delivery.periods], strict=True)]


def month_forwards(deal: Deal, fixed: Fixings, key: str) -> Floats:
    """By fixing: today's base price of its month."""
    whole, curve = _widened(deal, fixed, key)
    return np.array([np.average(curve[m], weights=whole.hours[m]) for m in _months(whole)])


def whole_months(
    deal: Deal, spot: Process, fixed: Fixings, key: str
) -> tuple[Process, list[slice]]:
    """A process with the stages and factors of `spot`, and the periods of each fixing's month."""
    whole, curve = _widened(deal, fixed, key)
    if whole is deal.delivery:
        return spot, _months(whole)
    own, reveal = spot.timeline, deal.swing.reveal if deal.swing else "day"
    wider = Timeline.of(whole, own.valuation_date, reveal=reveal)
    # A day outside the delivery is priced at the first stage that is not before it.
    times = np.union1d(own.times, wider.times[wider.times > own.times[-1]])
    priced = np.searchsorted(times, wider.times[wider.priced_at] - 1e-12)
    timeline = replace(own, delivery=whole, times=times, priced_at=priced, chosen_at=priced)
    return deal._fit.model.process(timeline, curve), _months(whole)
