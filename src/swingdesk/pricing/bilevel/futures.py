"""The seller's futures, laid onto the calendar and priced.

A unit of position gains Σ volume × discount × (underlying − price). Without a quote, the price
is the one at which the expected spot price, or the expected other column, gains nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, suggest
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product, products_over
from swingdesk.delivery.profiles import Peak
from swingdesk.models.process import Process
from swingdesk.models.tree.process import SPOT
from swingdesk.pricing.bilevel.seller import Futures
from swingdesk.pricing.static_hedge import Instruments

Quantity = str | Floats
"""A column of the model, or a known number for each period."""


def quantity(
    given: "float | TimeSeries | str", process: Process, key: str, *, average: bool = True
) -> Quantity:
    if not isinstance(given, str):
        return by_period(given, process.timeline.delivery, key, average=average)
    known = (SPOT, *process.other_names)
    if found := [name for name in known if name.casefold() == given.casefold()]:
        return found[0]
    raise InputError(f"{key}: the model has no column '{given}'. {suggest(given, known)}")


@dataclass(frozen=True, eq=False)
class Leg:
    name: str
    terms: Futures
    volumes: Floats
    """By period, per unit of position."""
    weights: Floats
    """The same, discounted."""
    underlying: Quantity
    physical: bool
    """Whether it delivers the swing's own commodity."""


def legs(
    futures: Sequence[Futures],
    process: Process,
    cost: Quantity,
    discount: Floats,
    peak: Peak | None,
) -> list[Leg]:
    """By default a future displaces own supply, as in Kovacevic and Pflug's (2.10)."""
    found: list[Leg] = []
    delivery = process.timeline.delivery
    for count, terms in enumerate(futures, start=1):
        key, underlying = f"seller.futures[{count}]", cost
        if terms.underlying is not None:
            underlying = quantity(terms.underlying, process, f"{key}.underlying")
        physical = terms.underlying is None or underlying == SPOT
        before = len(found)
        for name, volumes in _products(terms, delivery, peak, key):
            name += "" if physical else f" {underlying}"
            if any(leg.name == name for leg in found):
                name += f" ({count})"
            if volumes.any():
                found.append(Leg(name, terms, volumes, volumes * discount, underlying, physical))
        if len(found) == before:
            raise InputError(f"{key}: delivers nothing. Correct its dates or its profile.")
    return found


def _products(
    terms: Futures, delivery: Delivery, peak: Peak | None, key: str
) -> Iterator[tuple[str, Floats]]:
    start, end = terms.start or delivery.start, terms.end or delivery.end
    if not delivery.start <= start <= end <= delivery.end:
        raise InputError(
            f"{key}: runs from {start} to {end}, but must run forwards within the delivery, "
            f"{delivery.start} to {delivery.end}: the model has no other prices. Correct the dates."
        )
    span, profile = delivery.replace(start=start, end=end), terms.profile
    if isinstance(profile, str) and profile != "base" and delivery.period == "day":
        raise InputError(
            f'{key}.profile: {profile} needs prices by the hour, but delivery.period is "day". '
            "Use base, or a table of volumes."
        )
    shape = np.ones(delivery.periods)
    if not isinstance(profile, str):
        shape[Product(key, start, end).periods(delivery)] = by_period(
            profile, span, f"{key}.profile", average=False
        )
        if shape.min() < 0:
            raise InputError(f"{key}.profile: has a negative volume. Give zero or more.")
    whole = Product(f"{start} to {end}", start, end)
    for product in products_over(span, terms.each) if terms.each else [whole]:
        product = replace(product, start=max(product.start, start), end=min(product.end, end))
        if isinstance(profile, str):
            product = replace(product, profile=profile)  # type: ignore[arg-type]
        name = str(product) if isinstance(profile, str) else f"{product} profile"
        yield name, shape * product.hours(delivery, peak) / delivery.hours


def instruments(
    found: Sequence[Leg], curve: Floats, deliveries: Floats, probabilities: Floats
) -> tuple[Instruments, Floats]:
    """With their mid prices. `deliveries` is Σ weights × underlying, by scenario and leg."""
    means, mids = np.einsum("i,ij->j", probabilities, deliveries), np.empty(len(found))
    sizes = np.array([leg.weights.sum() for leg in found])
    for at, leg in enumerate(found):
        at_spot = np.einsum("i,i", leg.weights, curve)
        if isinstance(leg.underlying, str) and leg.underlying == SPOT:
            means[at] = at_spot
        fair = (at_spot if leg.physical else means[at]) / sizes[at]
        mids[at] = fair if leg.terms.price is None else leg.terms.price
    outlays = mids * sizes
    gains = np.vstack([means, deliveries]) - outlays
    gains[np.abs(gains) < 1e-12 * np.abs(outlays)] = 0  # or rounding would be an arbitrage
    return Instruments(
        names=tuple(leg.name for leg in found),
        payoffs=gains[1:],
        means=gains[0],
        costs=np.abs(outlays) * np.array([leg.terms.spread / 2 for leg in found]),
        low=np.array([-np.inf if leg.terms.min is None else leg.terms.min for leg in found]),
        high=np.array([np.inf if leg.terms.max is None else leg.terms.max for leg in found]),
    ), mids
