"""The futures that can be traded, and their positions as decisions.

A future is worth G = Σ volume × discount × forward price. A position taken on one date gains the
change in G until the next. The last one before delivery starts is held to the end, and gains
the change to the spot prices delivered. So the cash account earns the market's rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from swingdesk.base.arrays import Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product
from swingdesk.delivery.profiles import Peak
from swingdesk.delivery.strips import Strip, is_within, listed, strip_of
from swingdesk.delivery.timeline import Timeline
from swingdesk.pricing.robust.program import Decisions, KinkedCosts, Matrix, RowLimits
from swingdesk.pricing.robust.terms import TENORS, Bid

# A few factors move many futures almost alike. Without a limit, the program sets them against
# each other in huge amounts, to gain a little in its sample and lose much beyond it.
_USUAL_LIMIT = 2.0
_DAYS_WITH_WEEKS = 100  # a longer delivery's weeks would need more than the usual samples
_DAYS_WITH_MONTHS = 750
_DAYS_WITH_DAYS = 12  # any longer delivery holds a whole week


@dataclass(frozen=True, eq=False)
class Positions:
    strip: Strip
    """For a position of one MW or of one unit a period."""
    weights: Matrix
    """The strip's volumes, discounted."""
    scale: float
    """The position that a decision of one stands for."""
    limit: float
    """On a position's size."""
    held: Ints
    """For each decision, its product. A product's decisions follow each other by date."""
    decisions: Decisions


def usual_futures(delivery: Delivery) -> tuple[str, ...]:
    days = len(delivery.days)
    if days <= _DAYS_WITH_DAYS:
        return ("day",)
    if days <= _DAYS_WITH_WEEKS:
        return ("month", "week") if _whole_products("month", delivery) else ("week",)
    return ("month",) if days <= _DAYS_WITH_MONTHS else ("quarter",)


def tradable(names: Sequence[str], delivery: Delivery, peak: Peak | None) -> list[Product]:
    """The products that lie wholly within the delivery, shortest first."""
    products = []
    for name in sorted(set(names), key=lambda name: (TENORS.index(name.split()[0]), name)):
        whole = _whole_products(name, delivery)
        delivering = strip_of(whole, delivery, peak, delivery.hours, "bid.futures").names
        if not delivering:
            raise InputError(
                f'bid.futures: no "{name}" future lies within the delivery, {delivery.start} to '
                f"{delivery.end}, and the model has no other prices. Leave it out."
            )
        products += [product for product in whole if str(product) in delivering]
    return products


def _whole_products(name: str, delivery: Delivery) -> list[Product]:
    tenor, _, peak = name.partition(" ")
    products = listed(tenor, delivery, "peak" if peak else "base")  # type: ignore[arg-type]
    return [product for product in products if is_within(product, delivery)]


def without_sums(products: Sequence[Product]) -> list[Product]:
    """Leaves out each product that shorter ones add up to: with no limit, it adds nothing."""

    def days(product: Product) -> int:
        return (product.end - product.start).days + 1

    kept: list[Product] = []
    for product in products:
        reached = {product.start.toordinal()}
        for part in sorted(kept, key=lambda part: part.start):
            if part.profile == product.profile and part.start.toordinal() in reached:
                reached.add(part.start.toordinal() + days(part))
        if product.start.toordinal() + days(product) not in reached:
            kept.append(product)
    return kept


def positions(
    products: Sequence[Product],
    strip: Strip,
    scale: float,
    timeline: Timeline,
    moments: Ints,
    rate: DiscountCurve,
    settings: Bid,
) -> Positions:
    """`moments` are the timeline's stages on which to trade; −1 is the valuation date."""
    delivery = timeline.delivery
    days = np.array([(p.days(delivery).start, p.days(delivery).stop) for p in products], np.int64)
    firsts, stops = delivery.day_offsets[days.reshape(-1, 2)].T
    opens, closes = timeline.priced_at[firsts], timeline.priced_at[stops - 1]
    # Until delivery starts, and only while some of its prices are still unknown.
    held, dates = np.nonzero(moments <= np.minimum(opens, closes - 1)[:, None])
    each, later = Matrix(sparse.identity(len(held))), np.flatnonzero(dates > 0)
    trades = Matrix(each - Matrix((np.ones(len(later)), (later, later - 1)), each.shape))
    paid = rate.factors(timeline.valuation_date, np.append(timeline.times, 0.0)[moments])
    costs = settings.cost * scale * strip.totals[held] * paid[dates]
    dear = np.flatnonzero(costs)
    limit = _USUAL_LIMIT * scale if settings.limit is None else settings.limit
    limit = np.inf if limit == "none" else limit
    decisions = Decisions(
        dates,
        RowLimits.of(each, -limit / scale, limit / scale),
        KinkedCosts(trades[dear], np.zeros(len(dear)), costs[dear], costs[dear]),
    )
    weights = strip.times(rate.factors(timeline.valuation_date, timeline.delivery_times)).volumes
    return Positions(strip, weights, scale, limit, held, decisions)
