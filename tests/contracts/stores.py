"""Random storages and batteries, and a tree program that shares no code with the product."""

import datetime as dt
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pandas as pd
from contracts.clauses import maximum_of
from deals import QUICK, TODAY, one_factor

import swingdesk

RATE = 0.08


def store_deal(start, days, period="day", curve=30.0, model=None, engine=QUICK, **tables):
    end = start + dt.timedelta(days - 1)
    return swingdesk.Deal(
        valuation_date=tables.pop("valuation_date", TODAY),
        delivery={"start": start, "end": end, "period": period, "timezone": "Europe/Berlin"},
        market={"curve": curve, "rate": RATE},
        model=model or one_factor(distribution="normal", volatility=100),
        engine=engine,
        **tables,
    )


def random_battery(rng):
    """Three days of hours, often across a change of clocks."""
    energy = rng.uniform(1, 6)
    terms = {"power": rng.uniform(0.7, 2), "energy": energy, "efficiency": rng.uniform(0.7, 1)}
    terms |= {"wear_cost": rng.choice([0, rng.uniform(0, 3)])}
    terms |= {key: rng.uniform(0, energy) for key in ("opening", "closing") if rng.random() < 0.5}
    most = {"daily": rng.uniform(0.4, 2), "annual": rng.uniform(1, 5), "total": rng.uniform(1, 5)}
    cycles = {key: limit for key, limit in most.items() if rng.random() < 0.55}
    start = dt.date(2027, 3, int(rng.choice([10, 27])))
    return store_deal(start, 3, "hour", battery=terms | {"cycles": cycles})


def random_storage(rng):
    """Five days or two days of hours, across the end of a month. Some cannot be met."""
    hourly, capacity = rng.random() < 0.3, rng.uniform(5, 15)
    start = dt.date(2027, 4, 30 if hourly else 28)

    def sometimes(chance, **keys):
        return keys if rng.random() < chance else {}

    def ratchets():
        level, in_percent = rng.uniform(20, 80), rng.random() < 0.5
        level = f"{level}%" if in_percent else level * capacity / 100
        return [[0, rng.uniform(0.3, 1)], [level, rng.uniform(0.3, 1)]]

    def flow():
        rate = rng.uniform(0.2, 0.5) * capacity * (5 if hourly else 1)
        terms = {"rate": rate, "cost": rng.uniform(0, 0.5), "loss": rng.choice([0, 0.08])}
        terms |= sometimes(0.4, monthly_max=rate * rng.uniform(*((0.1, 0.4) if hourly else (1, 2))))
        terms |= sometimes(0.3 * (not hourly), ratchets=ratchets(), interpolate=rng.random() < 0.5)
        changes = [{"date": start + dt.timedelta(2), "ratchets": ratchets()}]
        return terms | sometimes(0.3 * (not hourly), ratchet_changes=changes)

    least = rng.uniform(0, 0.5) * capacity
    terms = {"capacity": capacity, "opening": rng.uniform(0, capacity)}
    terms |= {"injection": flow(), "withdrawal": flow()}
    terms |= sometimes(0.6, closing={"min": least, "max": rng.uniform(least, capacity)})
    terms |= sometimes(0.35, inflow=rng.uniform(0.1, 0.6) * capacity)
    ratcheted = any("ratchet" in key for way in ("injection", "withdrawal") for key in terms[way])
    if not (ratcheted and "inflow" in terms):
        terms |= sometimes(0.5, closing_price=rng.uniform(25, 35))
    terms |= sometimes(0.4, spread=rng.uniform(0, 2)) | sometimes(0.2, decay=0.02)
    terms |= sometimes(0.4, fees={"daily": 1.5, "monthly": 40, "annual": 700})
    terms |= sometimes(0.2, gates=[{"date": start, "max": rng.uniform(0.6, 1) * capacity}])
    return store_deal(start, 2 if hourly else 5, "hour" if hourly else "day", storage=terms)


def _battery_periods(battery, delivery):
    closing = battery.opening if battery.closing is None else battery.closing
    for period, (day, hours) in enumerate(zip(delivery.dates, delivery.hours, strict=True)):
        last, most = period == delivery.periods - 1, battery.power * hours
        years = pd.Timestamp(day).year - delivery.start.year
        years -= (day.item().month, day.item().day) < (delivery.start.month, delivery.start.day)
        cycles = {"daily": day, "annual": years, "total": 0}
        caps = {
            (1, key, window): limit * battery.energy
            for key, window in cycles.items()
            if (limit := getattr(battery.cycles, key)) is not None
        }
        yield SimpleNamespace(
            levels=(closing, closing) if last else (0, battery.energy),
            most=(most * battery.efficiency, most),
            traded=(-1 / battery.efficiency, 1),
            costs=(0, battery.wear_cost),
            ratchets=(None, None),
            caps=caps, kept=1, inflow=None, fee=0, left=0,
        )  # fmt: skip


def _ratchet_rows(flow, day, capacity):
    """First and last inventory, and the intercept and the slope of the share."""
    rows = flow.ratchets
    for change in flow.ratchet_changes:
        rows = change.ratchets if change.date <= day else rows
    if rows is None:
        return None
    rows = [(float(x[:-1]) * capacity / 100 if isinstance(x, str) else x, y) for x, y in rows]
    found = []
    for (first, share), (last, then) in zip(
        rows, [*rows[1:], (capacity, rows[-1][1])], strict=True
    ):
        slope = (then - share) / (last - first) if flow.interpolate else 0.0
        found.append((first, last, share - slope * first, slope))
    return found


def _storage_periods(storage, delivery):
    flows, parts = (storage.injection, storage.withdrawal), delivery.periods_per_day
    traded = -1 - flows[0].loss, 1 - flows[1].loss
    for period, day in enumerate(pd.DatetimeIndex(delivery.dates)):
        last, low, high = period == delivery.periods - 1, 0, storage.capacity
        if last and storage.closing:
            low, high = storage.closing.min, storage.closing.max
        elif last and storage.closing_price is None:
            low = high = storage.opening
        for gate in storage.gates:
            high = (
                min(high, gate.max)
                if gate.date == day.date() and period % parts == parts - 1
                else high
            )
        fees = storage.fees
        yield SimpleNamespace(
            levels=(low, high),
            most=[flow.rate / parts for flow in flows],
            traded=traded,
            costs=[
                f.cost + storage.spread / 2 * abs(x) for f, x in zip(flows, traded, strict=True)
            ],
            ratchets=[_ratchet_rows(flow, day.date(), storage.capacity) for flow in flows],
            caps={(n, day.month): f.monthly_max for n, f in enumerate(flows) if f.monthly_max},
            kept=(1 - storage.decay) ** (1 / parts),
            inflow=storage.inflow and storage.inflow / parts,
            # The contract year from April 2027 holds a leap day.
            fee=(fees.daily + fees.monthly / day.days_in_month + fees.annual / 366) / parts
            if fees
            else 0,
            left=(storage.closing_price or 0) * last,
        )


def best_on_tree(deal, tree):
    """The optimum over all policies, or None if there is none. A stage is a day."""
    delivery, terms = deal.delivery, deal.battery or deal.storage
    periods = list((_battery_periods if deal.battery else _storage_periods)(terms, delivery))
    big = 10 * (terms.energy if deal.battery else terms.capacity)
    gains, bounds, whole, rows, fees = [], [], [], [], 0.0

    def column(low, high, gain=0.0, integer=False):
        gains.append(gain), bounds.append((low, high)), whole.append(integer)
        return len(gains) - 1

    def add_period(own, price, weight, before, sums):
        level, way = column(*own.levels, weight * own.left), column(0, 1, integer=True)
        moved = [
            column(0, most, weight * (traded * price - cost))
            for most, traded, cost in zip(own.most, own.traded, own.costs, strict=True)
        ]
        spilled, inflow = column(0, 0 if own.inflow is None else np.inf), own.inflow or 0
        change = {level: 1, before: -own.kept, moved[0]: -1, moved[1]: 1, spilled: 1}
        rows.append((change, inflow, inflow))
        rows.append(({moved[0]: 1, way: -own.most[0]}, -np.inf, 0))
        rows.append(({moved[1]: 1, way: own.most[1]}, -np.inf, own.most[1]))
        for flow, most, ratchets in zip(moved, own.most, own.ratchets, strict=True):
            picks = [column(0, 1, integer=True) for _ in ratchets or ()]
            rows.extend([(dict.fromkeys(picks, 1), 1, 1)] * bool(picks))
            for pick, (first, last, share, slope) in zip(picks, ratchets or (), strict=True):
                rows.append(({before: 1, pick: -first}, 0, np.inf))
                rows.append(({before: 1, pick: big}, -np.inf, last + big))
                rows.append(
                    ({flow: 1, before: -most * slope, pick: big}, -np.inf, most * share + big)
                )
        for key in own.caps:
            sums[key] = [*sums[key], moved[key[0]]]
        return level

    paths = [(column(terms.opening, terms.opening), defaultdict(list))]
    for day, table in enumerate(tree.prices):
        paths = [(level, sums.copy()) for level, sums in paths for _ in tree.weights[day]]
        discount = np.exp(-RATE * ((delivery.start - deal.valuation_date).days + day) / 365)
        own = periods[delivery.day_offsets[day] : delivery.day_offsets[day + 1]]
        fees += discount * sum(each.fee for each in own)
        for node, (prices, chance) in enumerate(zip(table, tree.probabilities(day), strict=True)):
            level, sums = paths[node]
            for each, price in zip(own, prices, strict=True):
                level = add_period(each, price, chance * discount, level, sums)
            rows += [(dict.fromkeys(sums[key], 1), 0, cap) for key, cap in own[0].caps.items()]
            paths[node] = level, sums
    best = maximum_of(gains, bounds, whole, rows)
    return None if best is None else best - fees
