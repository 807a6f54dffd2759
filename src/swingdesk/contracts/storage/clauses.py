"""A storage's clauses as rules.

A period that opens with the inventory I closes with kept × I + injected − withdrawn, plus any
inflow that is not spilled. Each of the two flows is at most its rate × its ratchet's share at I.
Injecting x buys (1 + loss) x, and withdrawing x sells (1 − loss) x.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import Flow, Part, Rate, Rules, Stock
from swingdesk.contracts.storage.ratchets import pieces_of, shares_of
from swingdesk.contracts.windows import allowance
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.calendar import Delivery

if TYPE_CHECKING:
    from swingdesk.contracts.storage.terms import Fees, Storage

INVENTORY = "storage.inventory"


def storage_rules(storage: "Storage", setting: Setting) -> Rules:
    delivery, pieces, parts, weights = setting.delivery, pieces_of(storage), list[Part](), {}
    ones, discount = np.ones(delivery.periods), setting.discount(storage.payment)
    spread = setting.prices(storage.spread, "storage.spread")
    for (name, terms), sign in zip(storage.directions.items(), (1, -1), strict=True):
        key = f"storage.{name}"
        loss = setting.amounts(terms.loss, f"{key}.loss")
        if loss.max() >= 1:
            raise InputError(f"{key}.loss is {number(loss.max())}. Give a fraction: 0.01 for 1%.")
        rate = setting.amounts(terms.rate, f"{key}.rate") / delivery.periods_per_day
        traded = -sign - loss
        cost = setting.prices(terms.cost, f"{key}.cost") + spread / 2 * np.abs(traded)
        parts.append(flow := Flow(f"{key}.rate", 0 * rate, rate, traded, cost))
        weights[flow.key] = sign * ones
        if terms.ratchets is not None or terms.ratchet_changes:
            lines = np.zeros((delivery.periods, len(pieces), 2, 2))
            lines[:, :, 1] = rate[:, None, None] * shares_of(storage, name, pieces, delivery)
            parts.append(Rate(f"{key}.ratchets", flow.key, {INVENTORY: 1.0}, pieces, lines))
        if (most := terms.monthly_max) is not None:
            parts.append(allowance(f"{key}.monthly_max", {flow.key: ones}, most, "month", delivery))
    inventory = _inventory(storage, weights, setting, float(discount[-1]))
    fixed = None if storage.fees is None else -discount * _fees(storage.fees, setting)
    rules = Rules(setting.timeline, discount, (), (inventory,), fixed=fixed).adding(*parts)
    if inventory.inflow is not None and inventory.worth is not None:
        for falling in (rate for rate in rules.rates if rate.falls):
            raise InputError(
                f"{falling.key}: fall as the inventory rises, so spilling early could pay, and "
                "the volumes would not tell what is left for storage.closing_price. Remove the "
                "ratchets, the inflow or the price."
            )
    return rules


def _inventory(
    storage: "Storage", weights: dict[str, Floats], setting: Setting, last_discount: float
) -> Stock:
    delivery = setting.delivery
    kept = np.full(delivery.periods, (1 - storage.decay) ** (1 / delivery.periods_per_day))
    inventory = Stock.unlimited(INVENTORY, weights, kept, storage.opening)
    for side in range(2):
        _limit(inventory, side, storage, delivery)
    if storage.inflow is not None:
        daily = setting.amounts(storage.inflow, "storage.inflow")
        inventory = replace(inventory, inflow=daily / delivery.periods_per_day)
    if storage.closing_price:
        worth = np.zeros(delivery.periods)
        worth[-1] = storage.closing_price * last_discount
        inventory = replace(inventory, worth=worth)
    return inventory


def _fees(fees: "Fees", setting: Setting) -> Floats:
    """By period. A fee accrues evenly over the days of its month or contract year."""
    delivery = setting.delivery
    days, start = pd.DatetimeIndex(delivery.days), pd.Timestamp(delivery.start)
    years = pd.DatetimeIndex([start + pd.DateOffset(years=n) for n in range(len(days) // 365 + 2)])
    days_in_year = (years[1:] - years[:-1]).days[years.searchsorted(days, side="right") - 1]
    by_day = np.asarray(fees.monthly / days.days_in_month + fees.annual / days_in_year)
    daily = by_day[delivery.day_of] + setting.prices(fees.daily, "storage.fees.daily")
    return np.asarray(daily / np.diff(delivery.day_offsets)[delivery.day_of])


def _limit(inventory: Stock, side: int, storage: "Storage", delivery: Delivery) -> None:
    """Set the least (`side` 0) or the most inventory to the tightest of all clauses."""
    name, sign = ("min", "max")[side], 1 - 2 * side
    limits, names = inventory.limits[side], inventory.names[side]
    limits[:] = side * storage.capacity
    names[:] = "storage.capacity" if side else "storage: the least inventory"

    def tighten(periods: slice, level: Floats | float | None, key: str) -> None:
        if level is not None:
            tighter = sign * level > sign * limits[periods]
            limits[periods] = np.where(tighter, level, limits[periods])
            names[periods][tighter] = f"{key}: {name}"

    if (given := getattr(storage.inventory, name)) is not None:
        levels = by_period(given, delivery, f"{INVENTORY}.{name}", average=False)
        tighten(slice(None), levels, INVENTORY)
    for count, gate in enumerate(storage.gates, start=1):
        if not delivery.start <= gate.date <= delivery.end:
            raise InputError(
                f"storage.gates[{count}]: {gate.date} lies outside the delivery, "
                f"{delivery.start} to {delivery.end}. Correct or remove it."
            )
        stop = int(delivery.day_offsets[(gate.date - delivery.start).days + 1])
        tighten(slice(stop - 1, stop), getattr(gate, name), f"storage.gates[{count}]")
    if storage.closes_as_it_opens:
        tighten(slice(-1, None), storage.opening, "storage.closing (by default the opening)")
    elif storage.closing is not None:
        tighten(slice(-1, None), getattr(storage.closing, name), "storage.closing")
