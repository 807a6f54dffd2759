"""What the seller holds besides futures, laid onto the tree."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.contracts.feasibility import feasible_flows
from swingdesk.contracts.payment import discount_factors
from swingdesk.contracts.storage.terms import Storage
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.profiles import Peak
from swingdesk.delivery.timeline import Timeline
from swingdesk.engines.tree.exercise import TreeExercise
from swingdesk.models.tree.process import SPOT, TreeProcess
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
    storage: tuple[TreeExercise, Floats] | None
    """Each with its gains by flow and cell."""
    spot: tuple[Floats, Floats] | None
    """The cost per unit traded, and the depth."""


def holdings(seller: Seller, tree: TreeProcess, rate: DiscountCurve, peak: Peak | None) -> Holdings:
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
        supply = _supply(seller.supply, tree, rate, peak) if seller.supply else None
    except InputError as error:
        raise InputError(str(error).replace("swing", "seller.supply")) from None
    try:
        storage = _held(seller.storage, "storage", tree, rate, peak) if seller.storage else None
    except InputError as error:
        raise InputError(f"seller.{error}") from None
    return Holdings(demand, margins, supply, storage, spot)


def _held(
    contract: Swing | Storage, key: str, tree: TreeProcess, rate: DiscountCurve, peak: Peak | None
) -> tuple[TreeExercise, Floats]:
    """Each period is fixed at the last stage of the tree that the contract's own notice allows."""
    own, sold = tree.timeline, tree.timeline.delivery
    if getattr(contract, "nominations", "daily") != "daily":
        raise InputError(f"{key}.nominations: has no place in the seller's program. Remove it.")
    timeline = Timeline.of(sold, own.valuation_date, contract.notice, contract.reveal)
    if not np.array_equal(timeline.times[timeline.priced_at], own.times[own.priced_at]):
        raise InputError(f"{key}.reveal: differs from that of the contract sold. Give the same.")
    rules = contract.rules(Setting(timeline, sold, rate, peak))
    for clause in rules.whole_choices:
        raise InputError(
            f"{clause}: has no place in the seller's linear program, which takes no rights, and "
            "ratchets only if they are concave, with interpolate = true. Remove it."
        )
    if rules.settlements:
        raise InputError(f"{rules.flows[-1].key}: has no place in the seller's program. Remove it.")
    feasible_flows(rules)
    stages = np.searchsorted(own.times, timeline.times[timeline.chosen_at] + 1e-12) - 1
    return TreeExercise(rules, tree, stages), rules.gains(on_cells(tree, SPOT), tree.cells.periods)


def _supply(
    swing: Swing, tree: TreeProcess, rate: DiscountCurve, peak: Peak | None
) -> tuple[TreeExercise, Floats]:
    if swing.window_days is not None:
        raise InputError(
            "swing.window_days: has no place in the seller's linear program. Remove it."
        )
    exercise, gains = _held(swing, "swing", tree, rate, peak)
    if (index := swing.index) is not None:
        for key in ("follows", "basket", "volatility", "cap", "floor"):
            if index._given(key):
                raise InputError(
                    f"swing.index.{key}: has no place in the seller's linear program. Give the "
                    "swing that he holds a plain index, or its expected strike as a table."
                )
        if index.formula is not None:
            raise InputError(
                "swing.index.formula: a tree holds no past averages. Leave it out, and give each "
                "node's fixing as the column oil of a tree file."
            )
        given = "oil" if index.forward is None else index.forward
        level = on_cells(tree, quantity(given, tree, "swing.index"))
        gains -= index.weight * (level - index.base) * exercise.rules.exposure[tree.cells.periods]
    return exercise, gains
