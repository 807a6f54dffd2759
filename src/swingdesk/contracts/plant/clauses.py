"""A plant's clauses as rules. Its one flow is the output in MWh.

The modes 0 to `off` − 1 are off. A stop leads to the last of them, and each period off leads one
lower, so mode w has been off for `off` − w periods, and mode 0 is cold. Mode `off + w` is on, with
w periods to wait before it may stop. The last run or pause may be cut short by the end of delivery.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.plant.pauses import Tiers, whole_periods
from swingdesk.contracts.rules import Flow, Modes, Rules, Stock, Window
from swingdesk.delivery.calendar import Delivery

if TYPE_CHECKING:
    from swingdesk.contracts.plant.terms import Plant

OFF, ON, STOP, START = range(4)
"""The kinds of move. `START` is the cold one, and the warmer ones follow it."""

ENERGY, COMMITMENT, POWER = "plant.energy", "plant", "plant.power"
STARTS, RUNNING_HOURS = "plant.starts", "plant.running_hours"

IDLING = 2e-6
"""Of the full power: the least output that a table of past volumes tells from none."""


def period_hours(delivery: Delivery) -> float:
    if delivery.period == "day" or np.ptp(delivery.hours):
        raise InputError(
            f'delivery.period: is "{delivery.period}", but a plant is dispatched in hours or '
            'parts of an hour of equal length. Use "hour", "30min" or "15min".'
        )
    return float(delivery.hours[0])


def commitment_moves(up: int, off: int, starts: Ints) -> Ints:
    """`starts` are the kinds of start from the first modes. A volume that fits two moves is read
    as no switch."""
    pauses = [(w, max(w - 1, 0), OFF) for w in range(off)]
    runs = [(off + w, off + max(w - 1, 0), ON) for w in range(up)]
    started = [(w, off + up - 1, kind) for w, kind in enumerate(starts)]
    return np.array([*pauses, *runs, *started, (off, off - 1, STOP)])


def starting(modes: Modes) -> Floats:
    """By kind of move: one for a start."""
    return np.where(np.arange(modes.low.shape[1]) >= START, 1.0, 0.0)


def running(modes: Modes) -> Floats:
    """By kind of move: one if the plant runs in its period."""
    return np.where(np.arange(modes.low.shape[1]) == ON, 1.0, starting(modes))


def plant_rules(plant: "Plant", setting: Setting) -> Rules:
    each, count = period_hours(setting.delivery), setting.delivery.periods
    availability = 1 - plant.forced_outage_rate
    exposure, fuel = availability * setting.discount(), np.zeros(count)
    for key, (commodity, amount) in plant.commodities().items():
        fuel += amount * setting.prices(commodity.price, f"plant.{key}.price")
    strike = fuel + setting.prices(plant.variable_cost, "plant.variable_cost")
    output = Flow(POWER, np.zeros(count), each * _capacity(plant, setting), np.ones(count), strike)
    modes = _commitment(plant, setting, output.high, exposure, fuel)

    rules = Rules(setting.timeline, exposure, (output,), modes=(modes,), availability=availability)
    if plant.energy is not None:
        most = np.inf if plant.energy.max is None else plant.energy.max
        rules = with_energy(rules, plant.energy.min or -np.inf, most)
    if plant.starts is not None:
        rules = rules.adding(Stock.of_moves(STARTS, modes, starting(modes), plant.starts.max))
    if plant.running_hours is not None:
        hours, most = each * running(modes), plant.running_hours.max
        rules = rules.adding(Stock.of_moves(RUNNING_HOURS, modes, hours, most))
    return rules


def with_energy(rules: Rules, least: float, most: float) -> Rules:
    """Under these limits on the output over all their periods, in place of any other."""
    window, weights = Window(ENERGY, slice(0, rules.steps), least, most), rules.flow.traded
    energy = Stock.over_windows(ENERGY, {rules.flow.key: weights}, [window], rules.steps)
    return rules.without(ENERGY).adding(energy)


def _capacity(plant: "Plant", setting: Setting) -> Floats:
    """By period, in MW."""
    most = setting.amounts(plant.power.max, "plant.power.max")
    for period in np.flatnonzero((most > 0) & (most < plant.power.min * (1 - 1e-12)))[:1]:
        raise InputError(
            f"plant.power.max is {number(most[period])} on {setting.delivery.label(period)}, below "
            f"plant.power.min {number(plant.power.min)}. Raise it, or give 0 for an outage."
        )
    return np.where(most > 0, np.maximum(most, plant.power.min), 0.0)


def _commitment(
    plant: "Plant", setting: Setting, high: Floats, exposure: Floats, fuel: Floats
) -> Modes:
    """By period, `high` is the most output and `fuel` what one MWh pays for fuel and carbon."""
    each, count = period_hours(setting.delivery), len(high)
    # No wait can outlast the delivery, and each period of one is a mode.
    up, down = (
        min(max(whole_periods(hours, each), 1), count + 1)
        for hours in (plant.min_up_hours, plant.min_down_hours)
    )
    wait = _opening_wait(plant, each, count, up, down)
    age, hours_off = _opening_pause(plant, each, count, down, wait)
    tiers = Tiers.of(plant.start_thresholds(), down, each, count, (age, hours_off))
    off = int(tiers.ages[0])
    moves = commitment_moves(up, off, START + tiers.at(np.arange(off, down - 1, -1)))
    names = *[POWER] * (off - down + 1), *["plant.min_down_hours"] * (down - 1)
    names += POWER, *["plant.min_up_hours"] * (up - 1)
    cost, burns = np.zeros((2, count, START + len(tiers.ages)))
    modes = Modes(
        COMMITMENT, POWER, moves, cost, cost, cost, names, max(off - age, 0) if age else off + wait
    )

    def by_tier(key: str) -> Floats:
        if isinstance(given := getattr(plant, key), tuple):
            return tiers.amounts(given)
        return setting.prices(given, f"plant.{key}")[:, None]

    runs, (no_load_fuel, heat_rate) = running(modes), plant.fuel_line()
    burns[:, START:] = by_tier("start_fuel")
    burns = (burns + each * no_load_fuel * runs) / (heat_rate or 1.0)
    cost[:, START:] = by_tier("start_cost")
    cost[:, STOP] = setting.prices(plant.stop_cost, "plant.stop_cost")
    cost += np.outer(each * setting.prices(plant.no_load_cost, "plant.no_load_cost"), runs)
    # In an outage the least output is above the most, which bars every move that runs.
    least = np.full(count, each * plant.least_power())
    return replace(
        modes,
        low=np.outer(least, runs),
        high=np.outer(high, runs),
        cost=exposure[:, None] * (cost + fuel[:, None] * burns),
        burns=burns if burns.any() else None,
    )


def _opening_wait(plant: "Plant", each: float, count: int, up: int, down: int) -> int:
    """The periods until the plant may first switch."""
    if plant.initial is None or plant.initial.hours is None:
        return 0
    is_on, hours = plant.initial.running, plant.initial.hours
    required = plant.min_up_hours if is_on else plant.min_down_hours
    wait = min(whole_periods(required - hours, each), count)
    if wait >= (up if is_on else down):
        raise InputError(
            f"plant.initial.hours: is {number(hours)}, less than one period. Give {each:g} or "
            "more, or the state before the switch."
        )
    return wait


def _opening_pause(
    plant: "Plant", each: float, count: int, down: int, wait: int
) -> tuple[int, float]:
    """Its age in periods and its hours; zeros if the plant is running."""
    if plant.initial is not None and plant.initial.running:
        return 0, 0.0
    if plant.initial is None or plant.initial.hours is None:
        return count + 1, math.inf
    hours = plant.initial.hours
    return down - wait if wait else min(max(int(hours / each), down), count + 1), hours
