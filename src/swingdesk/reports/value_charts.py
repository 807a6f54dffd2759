"""The charts of a valuation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.desk.valuation import Simulation, Valuation
from swingdesk.reports.charts import Chart, TimeAxis, Trace, axis, distribution, fan, paths_for
from swingdesk.reports.page import Units

_DISPATCH_DAYS = {"day": 91, "hour": 7, "30min": 3, "15min": 3}


def value_charts(result: Valuation, units: Units) -> Iterator[Chart | str]:
    deal, schedule = result._deal, result.schedule
    clock, paths = TimeAxis(deal.delivery), result.simulate(paths_for(deal))
    yield fan(clock, schedule["forward"], paths.prices, units.price)
    if not deal.battery:
        yield _volumes(result, clock, units)
    if deal.storage:
        traces = [
            Trace("Expected", clock.closings(schedule["expected_inventory"]), "area"),
            Trace("Intrinsic", clock.closings(schedule["intrinsic_inventory"])),
        ]
        caption = f"At the end of each {clock.step}."
        yield Chart("Inventory", clock.title, axis("Inventory", units.volume), traces, caption)
    if deal.plant or deal.battery:
        yield _dispatch(result, paths, units)
    else:
        try:
            yield from _thresholds(result, clock, units)
        except InputError as error:
            yield f"There is no chart of exercise thresholds: {error}"
    if deal.delivery.period != "day" and clock.daily and not deal.storage:
        power = clock.by_hour(schedule["expected_volume"] / deal.delivery.hours)
        hour = f"Hour ({deal.delivery.timezone})"
        unit = "MW" if units.volume == "MWh" else "units an hour"
        caption = "Charging is negative." * bool(deal.battery)
        yield Chart("Expected volume by hour", "Day", hour, (), caption, unit, heat=power)
    caption = f"The exercise policy on {len(paths.profits):,} fresh paths, without a hedge."
    marks = {"Value": result.value}
    yield distribution("Profit", {"Profit": paths.profits}, units.money, caption, marks)


def _volumes(result: Valuation, clock: TimeAxis, units: Units) -> Chart:
    schedule, x, step = result.schedule, clock.title, clock.step
    volumes = clock.sums(schedule[["expected_volume", "intrinsic_volume"]])
    if len(result.months) > 3:  # by day, the intrinsic schedule would be a blur
        volumes, x, step = result.months, "Month", "month"
    traces = [
        Trace("Expected", volumes["expected_volume"], "bars" if step == "month" else "area"),
        Trace("Intrinsic", volumes["intrinsic_volume"], "bars" if step == "month" else "steps"),
    ]
    caption = "The intrinsic schedule is the best fixed one on today's curve."
    caption += " Injection is negative." * bool(result._deal.storage)
    return Chart("Expected volumes", x, f"Volume ({units.volume} per {step})", traces, caption)


def _thresholds(result: Valuation, clock: TimeAxis, units: Units) -> Iterator[Chart | str]:
    table, deal = result.thresholds, result._deal
    if deal.storage:
        colours = axis("Net sales so far", units.volume)
        meanings = {
            "start": ("Injection thresholds", "Below this price it injects all that it can."),
            "full": ("Withdrawal thresholds", "From this price it withdraws all that it can."),
        }
    else:
        colours = axis("Taken so far", units.volume)
        side = "Below" if deal.swing and deal.swing.side == "put" else "Above"
        meaning = f"{side} this price the holder takes more than the least."
        meanings = {"start": ("Exercise thresholds", meaning)}
    for key, (title, meaning) in meanings.items():
        known = table[np.isfinite(table[key])]
        if known.empty:
            yield f"There is no chart of {title.lower()}: no likely price changes the choice."
            continue
        traces = [
            Trace("Forward curve", clock.means(result.schedule["forward"]), "faint"),
            Trace("Threshold", known[key], "dots", known["taken"]),
        ]
        caption = f"{meaning} States with no choice at likely prices are left out."
        if np.diff(result._policy.process.timeline.chosen_offsets).max() > 1:
            caption += " All prices of one nomination are set to it."
        yield Chart(title, clock.title, axis("Price", units.price), traces, caption, colours)


def _dispatch(result: Valuation, paths: Simulation, units: Units) -> Chart:
    delivery = result._deal.delivery
    days = _DISPATCH_DAYS[delivery.period]
    shown = delivery.day_of < days
    typical = int(np.argsort(paths.profits.to_numpy())[len(paths.profits) // 2])
    power: pd.Series[float] = paths.volumes.iloc[:, typical] / delivery.hours
    traces = [
        Trace("Output", power[shown], "area"),
        Trace("Spot price", paths.prices.iloc[:, typical][shown], "steps", right=True),
    ]
    days = min(days, len(delivery.days))
    caption = f"The first {days} days of one simulated path: that with the median profit."
    caption += " Charging is negative." * bool(result._deal.battery)
    x, price = f"Time ({delivery.timezone})", axis("Price", units.price)
    return Chart("Dispatch", x, "Output (MW)", traces, caption, price)
