"""What the seller holds besides futures, laid onto the tree."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.payment import discount_factors
from swingdesk.contracts.storage.facility import Facility, facility
from swingdesk.contracts.storage.program import concave_rates
from swingdesk.contracts.storage.terms import Storage
from swingdesk.contracts.storage.viability import viable
from swingdesk.contracts.swing.entitlement import entitlement
from swingdesk.contracts.swing.feasibility import check_fully
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.timeline import Timeline
from swingdesk.engines.tree.exercise import TreeExercise
from swingdesk.models.tree.process import SPOT, Layer, TreeProcess
from swingdesk.pricing.bilevel.buyer import on_cells
from swingdesk.pricing.bilevel.futures import quantity
from swingdesk.pricing.bilevel.seller import Seller


@dataclass(frozen=True, eq=False)
class Holdings:
    """Arrays are by cell, and cash is discounted."""

    demand: Floats
    demand_margins: Floats
    """What the customers pay above the spot price."""
    supply: tuple[TreeExercise, Floats] | None
    """With its margins."""
    storage: tuple[Facility, Layer] | None
    """With its decisions."""
    spot: tuple[Floats, Floats] | None
    """The cost per unit traded, and the depth."""


def holdings(seller: Seller, tree: TreeProcess, rate: float) -> Holdings:
    periods, delivery = tree.cells.periods, tree.timeline.delivery
    discount = discount_factors(tree.timeline, rate)[periods]
    demand = margins = np.zeros(len(periods))
    if (owed := seller.demand) is not None:
        volumes = quantity(owed.volume, tree, "seller.demand.volume", average=False)
        prices = quantity(owed.price, tree, "seller.demand.price")
        demand = owed.share * on_cells(tree, volumes)
        margins = (on_cells(tree, prices) - on_cells(tree, SPOT)) * discount
    spot = None
    if (market := seller.spot) is not None:
        cost = by_period(market.cost, delivery, "seller.spot.cost")
        given = np.inf if market.depth is None else market.depth
        depth = by_period(given, delivery, "seller.spot.depth", average=False)
        for key, amounts in (("cost", cost), ("depth", depth)):
            if amounts.min() < 0:
                raise InputError(f"seller.spot.{key}: falls below zero. Give zero or more.")
        spot = cost[periods] * discount, depth[periods]
    try:
        supply = _supply(seller.supply, tree, rate) if seller.supply else None
    except InputError as error:
        raise InputError(str(error).replace("swing", "seller.supply")) from None
    try:
        storage = _storage(seller.storage, tree, rate) if seller.storage else None
    except InputError as error:
        raise InputError(f"seller.{error}") from None
    return Holdings(demand, margins, supply, storage, spot)


def _schedule(terms: Swing | Storage, key: str, tree: TreeProcess) -> tuple[Timeline, Ints]:
    """A contract's own timeline, and for each period the last stage of the tree that it knows."""
    own, sold = tree.timeline, tree.timeline.delivery
    timeline = Timeline.of(sold, own.valuation_date, terms.notice, terms.reveal)
    if not np.array_equal(timeline.times[timeline.priced_at], own.times[own.priced_at]):
        raise InputError(f"{key}.reveal: differs from that of the contract sold. Give the same.")
    return timeline, np.searchsorted(own.times, timeline.times[timeline.chosen_at] + 1e-12) - 1


def _supply(swing: Swing, tree: TreeProcess, rate: float) -> tuple[TreeExercise, Floats]:
    for key in ("rights", "window_days"):
        if getattr(swing, key) is not None:
            raise InputError(
                f"swing.{key}: has no place in the seller's linear program. Remove it."
            )
    timeline, stages = _schedule(swing, "swing", tree)
    terms, periods = entitlement(swing, timeline, rate), tree.cells.periods
    check_fully(terms)
    strikes = terms.strike[periods]
    if (index := swing.index) is not None:
        if index.formula is not None:
            raise InputError(
                "swing.index.formula: a tree holds no past averages. Leave it out, and give each "
                "node's fixing as the column oil of a tree file."
            )
        given = "oil" if index.forward is None else index.forward
        level = on_cells(tree, quantity(given, tree, "swing.index"))
        strikes = strikes + index.weight * (level - index.base)
    margins = (on_cells(tree, SPOT) - strikes) * terms.exposure[periods]
    return TreeExercise(terms, tree, stages), margins


def _storage(storage: Storage, tree: TreeProcess, rate: float) -> tuple[Facility, Layer]:
    timeline, stages = _schedule(storage, "storage", tree)
    terms = facility(storage, timeline, rate)
    viable(terms)
    if not concave_rates(terms):
        raise InputError(
            "storage: the seller's linear program takes ratchets only if they are concave. Set "
            "interpolate = true with slopes that fall, or leave them out."
        )
    return terms, tree.layer(stages)
