"""A battery's clauses as rules. Its charge is an inventory, in MWh that can be delivered.

Storing x buys x / efficiency, and delivering x sells x and uses x / energy of a cycle.
"""

from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.errors import warn
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import Flow, Rules, Stock
from swingdesk.contracts.windows import Every, allowance

if TYPE_CHECKING:
    from swingdesk.contracts.battery.terms import Battery

CHARGE = "battery.energy"
_CYCLES: dict[str, Every | None] = {"daily": "day", "annual": "year", "total": None}


def battery_rules(battery: "Battery", setting: Setting) -> Rules:
    delivery, ones = setting.delivery, np.ones(setting.delivery.periods)
    if delivery.period == "day":
        warn(
            'delivery.period is "day", so the battery earns nothing from the prices within a day. '
            'Use "hour", "30min" or "15min".'
        )
    most = setting.amounts(battery.power, "battery.power") * delivery.hours
    stored, bought = most * battery.efficiency, ones / battery.efficiency
    wear = setting.prices(battery.wear_cost, "battery.wear_cost")
    into = Flow("battery.power × efficiency", 0 * ones, stored, -bought, 0 * ones)
    out = Flow("battery.power", 0 * ones, most, ones, wear)

    charge = Stock.unlimited(CHARGE, {into.key: ones, out.key: -ones}, ones, battery.opening)
    charge.limits[:2] = [[0.0], [battery.energy]]
    charge.names[:] = [["battery: the least charge"], [CHARGE]]
    if battery.closing is None:
        closing, name = battery.opening, "battery.closing (by default the opening)"
    else:
        closing, name = battery.closing, "battery.closing"
    charge.limits[:2, -1], charge.names[:, -1] = closing, name

    used = {out.key: ones / battery.energy}
    cycles = [
        allowance(f"battery.cycles.{key}", used, limit, every, delivery)
        for key, every in _CYCLES.items()
        if (limit := getattr(battery.cycles, key)) is not None
    ]
    return Rules(setting.timeline, setting.discount(), (into, out), (charge, *cycles))
