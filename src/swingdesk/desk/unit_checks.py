"""Warnings about terms that are valid, but look as if they were given in the wrong unit."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError, number, warn
from swingdesk.contracts.battery.terms import Battery
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.storage.terms import Storage
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.alignment import by_period, epoch_seconds
from swingdesk.delivery.calendar import HOUR, Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.desk.deal import Deal
from swingdesk.files.entry import Varying
from swingdesk.market.rates import rate_warnings
from swingdesk.models.model import Model

_APART = 10  # times the price level; cents for euros are a hundred
_LARGEST_FRACTION = 3.0  # of a lognormal volatility that someone might mean
_CALMEST = 0.05  # of the price level, in a year
_SHORT_DAYS = 60  # to the end of delivery, over which the level of prices matters little
_SEVERAL_YEARS = 1.5
_LEAST_LOAD = 0.3  # of what a year can take: a smaller total is a number of rights, not a quantity
_SLOWEST_DAYS = 400  # to fill or empty a storage; seasonal ones take about 100 to 200
_FLOODED = 2  # times the withdrawal rate: a mean inflow of which half is spilled
_BATTERY_HOURS = 0.1, 200  # at full power; kW for MW is a factor of a thousand
_GAS_INTENSITIES = ((0.05, 0.06), (0.18, 0.21))  # tonnes for a GJ or MMBtu of gas, and for a MWh


def check_units(deal: Deal) -> None:
    """Warn of each suspect term. Bad input is left for the question itself to report."""
    with suppress(InputError):
        for message in _suspects(deal):
            warn(message)
    check_level_risk(deal)


def check_level_risk(deal: Deal) -> None:
    """Warn of a model that is fitted within months, where the deal reaches beyond them."""
    model = deal.model and deal.model._dynamics
    days = (deal.delivery.end - deal.valuation_date).days
    fitted = deal.market.history is not None and deal.market.options is None
    if fitted and model is not None and model.loses_the_level and days > _SHORT_DAYS:
        warn(
            f'model: kind = "{model.kind}" is fitted to the moves within a month, but delivery '
            f"ends in {days:,} days. It leaves out the risk in the level of prices, so value and "
            'risk can be far off. Leave [model] out, or set kind = "multi-factor".'
        )


def _suspects(deal: Deal) -> Iterator[str]:
    # The terms are read as the user wrote them, over the periods that are still to come.
    delivery, prices = deal._rest.delivery, deal._rest._curve.prices
    price = float(np.abs(prices).sum()) / len(prices)
    yield from rate_warnings(deal.market.rate)
    if deal.model is not None:
        yield from _model(deal.model, price)
    if deal.swing is not None:
        yield from _swing(deal.swing, delivery, price)
        yield from _one_year_as_total(deal.swing, deal._whole)
    if deal.storage is not None:
        yield from _storage_rates(deal.storage, delivery, deal.unit)
        yield from _storage_inflow(deal.storage, delivery)
        yield from _storage_amounts(deal.storage, delivery, price)
    if deal.battery is not None:
        yield from _battery(deal.battery, delivery, price)
        yield from _hourly_curve(deal._rest)
    if deal.plant is not None:
        yield from _plant(deal.plant, delivery, price)


def _mean(given: Varying, delivery: Delivery) -> float:
    if isinstance(given, float):
        return abs(given)
    return float(np.abs(by_period(given, delivery, "")).mean())


def _most(given: Varying, delivery: Delivery) -> float:
    return given if isinstance(given, float) else float(by_period(given, delivery, "").max())


def _far_from_prices(key: str, cost: float, price: float, may_be_low: bool = True) -> Iterator[str]:
    if cost and price and (cost > _APART * price or (_APART * cost < price and not may_be_low)):
        yield (
            f"{key} is about {cost:.4g}, but the forward prices are about {price:.4g}. Check that "
            "both are in the same unit."
        )


def _shares_for_totals(key: str, limits: object, period: float) -> Iterator[str]:
    """Term sheets often state totals as shares of the contract quantity."""
    for side in ("min", "max"):
        limit = getattr(limits, side, None)
        if isinstance(limit, float) and 0 < _APART * limit < period:
            yield (
                f"{key}.{side} comes to {number(limit)}, but one period alone allows "
                f"{number(period)}. Check that it is a volume, not a share or a percentage."
            )


def _model(given: Model, price: float) -> Iterator[str]:
    """A fraction that was left in place when the distribution became normal."""
    model = given._dynamics
    if getattr(model, "distribution", None) != "normal":
        return
    figures = model.figures().items()
    largest = max((size for name, size in figures if "volatility" in name), default=0)
    if 0 < largest < min(_LARGEST_FRACTION, _CALMEST * price):
        yield (
            f"model: a normal volatility is in price units, and {number(largest)} hardly moves "
            f'prices of about {price:.4g}. If it is a fraction, set distribution = "lognormal".'
        )


def _swing(swing: Swing, delivery: Delivery, price: float) -> Iterator[str]:
    limits = swing.volume or swing.power
    assert limits is not None
    period = _most(limits.max, delivery) * (float(delivery.hours.max()) if swing.power else 1)
    for key in ("total", "annual", "take_or_pay", "quarterly", "monthly"):
        yield from _shares_for_totals(f"swing.{key}", getattr(swing, key, None), period)
    if swing.strike is not None and swing.index is None:
        strike = _mean(swing.strike, delivery)
        yield from _far_from_prices("swing.strike", strike, price, may_be_low=False)


def _one_year_as_total(swing: Swing, delivery: Delivery) -> Iterator[str]:
    """Term sheets state quantities by contract year, but `total` covers the whole delivery."""
    limits, years = swing.volume or swing.power, len(delivery.days) / DAYS_PER_YEAR
    by_year = swing.annual or swing.take_or_pay or any(x.every == "year" for x in swing.limits)
    if swing.total is None or by_year or limits is None or years < _SEVERAL_YEARS:
        return
    span = delivery.hours if swing.power else 1.0
    a_year = float((by_period(limits.max, delivery, "") * span).sum()) / years
    side = "min" if swing.total.max is None else "max"
    limit = getattr(swing.total, side) or 0.0
    if _LEAST_LOAD * a_year < limit <= a_year * 366 / DAYS_PER_YEAR:
        yield (
            f"swing.total.{side} is {number(limit)} for all {years:.2g} years from "
            f"{delivery.start} to {delivery.end}, but one year alone can take about {a_year:,.0f}. "
            "If it holds for each contract year, give it as swing.annual or swing.take_or_pay."
        )


def _storage_rates(storage: Storage, delivery: Delivery, unit: str | None) -> Iterator[str]:
    """A rate is per day. Batteries, pumped storage and many gas sites quote theirs per hour."""
    for key, flow in (("injection", storage.injection), ("withdrawal", storage.withdrawal)):
        if (rate := _most(flow.rate, delivery)) <= 0:
            continue
        days = storage.capacity / rate
        # Read as MW, these rates would move the capacity in 1 to 24 hours, as power storage does.
        like_power = delivery.period != "day" and unit in (None, "MWh") and 1 <= days <= 24
        if like_power or days > _SLOWEST_DAYS:
            yield (
                f"storage.{key}.rate is per day, so at {number(rate)} the capacity takes "
                f"{24 * days if like_power else days:,.0f} {'hours' if like_power else 'days'}. "
                f"If it is in MW or per hour, give {number(24 * rate)}."
            )


def _storage_inflow(storage: Storage, delivery: Delivery) -> Iterator[str]:
    """It is per day, whereas a table of inflows usually has each row's own volume."""
    if storage.inflow is None:
        return
    inflow, rate = _mean(storage.inflow, delivery), _most(storage.withdrawal.rate, delivery)
    if isinstance(storage.inflow, pd.Series):
        rows = np.diff(epoch_seconds(pd.DatetimeIndex(storage.inflow.index)))
        if len(rows) and rows.min() <= HOUR:
            yield (
                "storage.inflow is per day, also in a table of shorter periods: about "
                f"{inflow:.6g} arrive in a day. If it is in MW or per hour, give 24 times as much."
            )
    if inflow > _FLOODED * rate > 0:
        yield (
            f"storage.inflow is per day, so about {inflow:,.0f} arrive in a day, but only "
            f"{number(rate)} can be withdrawn. Check that it is not the sum of a week or a month."
        )


def _storage_amounts(storage: Storage, delivery: Delivery, price: float) -> Iterator[str]:
    inventories: dict[str, object] = {"opening": storage.opening}
    bands = {"closing": storage.closing, "inventory": storage.inventory}
    for key, band in (bands | {f"gates[{n}]": g for n, g in enumerate(storage.gates, 1)}).items():
        limits = (getattr(band, "min", None), getattr(band, "max", None))
        inventories[key] = max((x for x in limits if isinstance(x, float)), default=0.0)
    yield from _far_from_prices("storage.spread", _mean(storage.spread, delivery), price)
    closing_price = abs(storage.closing_price or 0)
    yield from _far_from_prices("storage.closing_price", closing_price, price, may_be_low=False)
    losses = {"decay": storage.decay}
    for key, flow in (("injection", storage.injection), ("withdrawal", storage.withdrawal)):
        yield from _far_from_prices(f"storage.{key}.cost", _mean(flow.cost, delivery), price)
        for name, rows in flow.ratchet_tables(storage.capacity).items():
            inventories[f"{key}.{name}"] = rows[-1][0]
        if isinstance(flow.monthly_max, float):
            inventories[f"{key}.monthly_max"] = flow.monthly_max
        losses[f"{key}.loss"] = _most(flow.loss, delivery)
    for key, amount in inventories.items():
        # A fraction or a percentage that is, as a volume, under a hundredth of the capacity.
        if isinstance(amount, float) and 0 < amount <= min(100, storage.capacity / 100):
            yield (
                f"storage.{key} has an inventory of {number(amount)}, of a capacity of "
                f"{number(storage.capacity)}. Check that it is a volume, not a share."
            )
    for key, loss in losses.items():
        if 0.5 <= loss < 1:
            yield (
                f"storage.{key} is {number(loss)}, so {loss:.0%} is lost. It is not an efficiency "
                f"or a percentage: give {1 - loss:.4g} to keep {loss:.0%}, or {loss / 100:.4g} to "
                f"lose {number(loss)}%."
            )


def _battery(battery: Battery, delivery: Delivery, price: float) -> Iterator[str]:
    yield from _far_from_prices("battery.wear_cost", _mean(battery.wear_cost, delivery), price)
    power = _most(battery.power, delivery)
    if power > 0 and not _BATTERY_HOURS[0] <= battery.energy / power <= _BATTERY_HOURS[1]:
        yield (
            f"battery.energy lasts {battery.energy / power:.4g} hours at battery.power. Check that "
            "they are in MWh and MW."
        )
    if battery.efficiency < 0.3:
        yield (
            f"battery.efficiency is {number(battery.efficiency)}. It is the share that is stored, "
            f"not the loss: give {1 - battery.efficiency:.4g} to lose {battery.efficiency:.0%}."
        )
    daily = battery.cycles.daily
    if isinstance(daily, float) and daily * battery.energy > 24 * power > 0:
        yield (
            f"battery.cycles.daily is {number(daily)}, more than a day at full power. Check that "
            "it is in cycles of battery.energy, not in MWh."
        )


def _hourly_curve(deal: Deal) -> Iterator[str]:
    parts, curve = deal.delivery.periods_per_day // 24, deal._curve.prices
    if parts > 1 and deal.market.curve is not None and np.ptp(curve):
        by_hour = curve[: len(curve) // parts * parts].reshape(-1, parts)
        if not np.ptp(by_hour, axis=1).any():
            yield (
                "market.curve has one price for all parts of an hour, so the battery earns nothing "
                "from their usual pattern. Give a finer curve, or quotes with a finer history."
            )


def _plant(plant: Plant, delivery: Delivery, price: float) -> Iterator[str]:
    cost = _mean(plant.variable_cost, delivery)
    if plant.fuel is not None:
        fuel = float(np.mean(plant.fuel.price))
        cost += plant.fuel.stated_heat_rate * fuel
        if plant.fuel.heat_rate is not None:
            yield from _heat_rate(plant.fuel.heat_rate, fuel, price)
    if plant.carbon is not None:
        intensity = plant.carbon.intensity
        cost += intensity * float(np.mean(plant.carbon.price))
        if intensity > 2 or any(low <= intensity <= high for low, high in _GAS_INTENSITIES):
            yield (
                f"plant.carbon.intensity is {number(intensity)}. Check that it is in tonnes for "
                "one MWh of power, not of fuel: about 0.37 for gas at 55% efficiency."
            )
    for key, commodity in (("fuel", plant.fuel), ("carbon", plant.carbon)):
        if commodity and not commodity.mean_reversion and commodity.volatility > _LARGEST_FRACTION:
            yield (
                f"plant.{key}.volatility is {number(commodity.volatility)}, or "
                f"{commodity.volatility:,.0%}. If it is a percentage, give a fraction: 0.4 for 40%."
            )
    yield from _far_from_prices("plant: the variable cost with fuel and carbon", cost, price)
    period = _most(plant.power.max, delivery) * float(delivery.hours.max())
    yield from _shares_for_totals("plant.energy", plant.energy, period)


def _heat_rate(rate: float, fuel_price: float, price: float) -> Iterator[str]:
    """The unit of the fuel is not known, so its price beside that of power has to tell."""
    said = f"plant.fuel.heat_rate is {number(rate)}"
    # Coal takes about 0.35 tonnes a MWh, but a tonne costs far more than a MWh of fuel does.
    if rate < 1 and fuel_price / rate < 3 * price:
        yield (
            f"{said}, which looks like an efficiency. It is the fuel used for one MWh of power: "
            f"at {rate:.0%} efficiency give {1 / rate:.4g}, if fuel is priced per MWh."
        )
    elif 20 <= rate <= 70 and rate * fuel_price > 3 * price:
        yield (
            f"{said}, which looks like an efficiency in percent. It is the fuel used for one MWh "
            f"of power: give {100 / rate:.4g}, if fuel is priced per MWh."
        )
    elif 5 <= rate <= 15 and rate * fuel_price > 2 * price > 2 * fuel_price:
        yield (
            f"{said}, so fuel costs about {rate * fuel_price:.4g} against power at {price:.4g}. If "
            f"it is in GJ, but fuel is priced per MWh, give {rate / 3.6:.4g}."
        )
