"""Plants built in Python, and two checks that share nothing with the product's dispatch."""

import datetime as dt
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.base.linear import LinearProgram

THESIS = {
    "power": {"min": 240, "max": 530},
    "min_up_hours": 12,
    "min_down_hours": 8,
    "start_cost": 3000,
    "variable_cost": 70,
    "initial": {"running": True, "hours": 24},
}
NORMAL = {"kind": "one-factor", "distribution": "normal", "mean_reversion": 100, "volatility": 300}
CERTAIN = NORMAL | {"volatility": 0}
HOURLY = {
    "kind": "hourly",
    "distribution": "normal",
    "slow": {"mean_reversion": 3, "volatility": 40},
    "mean_reversion": 200,
    "weekday": [[300.0] * 24, list(np.linspace(-200, 200, 24))],
    "weekend": [[250.0] * 24],
}
QUICK = {"paths": 400, "upper_paths": 64, "fitting_paths": 1000, "branches": 8}


def calendar(days, period="hour", start=dt.date(2027, 3, 26)):
    """By default the third day has 23 hours."""
    end = start + dt.timedelta(days - 1)
    return swingdesk.Delivery(start=start, end=end, period=period, timezone="Europe/Berlin")


def plant_deal(delivery, curve=None, model=NORMAL, engine=None, rate=0.0, lead=1, **changes):
    clock = delivery.starts.hour.to_numpy()
    curve = 70 - 25 * np.cos((clock - 1) * np.pi / 12) if curve is None else curve
    return swingdesk.Deal(
        valuation_date=delivery.start - dt.timedelta(lead),
        delivery=delivery,
        plant=THESIS | changes,
        market={"curve": pd.Series(curve, delivery.starts), "rate": rate},
        model=model,
        engine=QUICK | (engine or {}),
    )


def random_plant(seed, most_days=3, quarters=0.15):
    """Awkward numbers throughout. Returns the arguments of `plant_deal`; the limits may clash."""
    rng = np.random.default_rng(seed)
    period = "15min" if rng.random() < quarters else "hour"
    start = dt.date(2027, *[(3, 27), (10, 30), (6, 1)][rng.integers(3)])
    delivery = calendar(int(rng.integers(1, most_days + 1)), period, start)
    count, high = delivery.periods, rng.uniform(50, 500)
    wave = 30 * np.sin(np.arange(count) * delivery.hours[0] / rng.uniform(1.5, 5))
    curve = rng.uniform(0, 60) + wave + rng.normal(0, 15, count)
    least, most = np.sort(rng.uniform(0, high * delivery.hours.sum(), 2))
    energies = [None, {"max": least}, {"min": most}, {"min": least, "max": most}]
    energies += [{"min": least, "max": least}, {"max": 0.2 * least}]

    def varying(top):
        table = pd.Series(rng.uniform(0, top, count), delivery.starts)
        return [0.0, rng.uniform(0, top), table][rng.integers(3)]

    return {
        "delivery": delivery,
        "curve": curve.round(-1) if rng.random() < 0.2 else curve,  # ties
        "rate": float(rng.choice([0, 0.5])),
        "power": {"min": high * rng.choice([0.07, 0.3, 0.4528, 0.8, 1]), "max": high},
        "min_up_hours": float(rng.choice([0, 2.5, 6, 12, 30])),
        "min_down_hours": float(rng.choice([0, 3, 8, 27])),
        "start_cost": varying(20 * high),
        "stop_cost": varying(5 * high),
        "variable_cost": varying(50),
        "initial": {"running": bool(rng.integers(2)), "hours": float(rng.choice([1, 5, 99]))},
        "energy": energies[rng.integers(len(energies))],
        "starts": {"max": int(rng.integers(4))} if rng.random() < 0.4 else None,
    }


def random_gas_plant(seed, most_days=2, quarters=0.05):
    """`random_plant` with some of: kinds of start, part load, fuel, outages and running hours."""
    terms, rng = random_plant(seed, most_days, quarters), np.random.default_rng([seed, 1])
    delivery, (low, high) = terms["delivery"], terms["power"].values()
    terms["min_up_hours"] = min(terms["min_up_hours"], float(rng.choice([1, 4.5, 30])))
    terms["min_down_hours"] = min(terms["min_down_hours"], float(rng.choice([1, 2.5, 27])))
    terms["initial"]["hours"] = float(rng.choice([1, 1.5, 5, 7.6, 99]))

    def rows(top):
        hours = np.sort(rng.choice([2, 3.2, 6, 8, 8.5, 20, 30, 105], rng.integers(1, 4), False))
        amounts = rng.uniform(0, top, len(hours) + 1)
        amounts = amounts if rng.random() < 0.2 else np.sort(amounts)
        return np.column_stack([[0, *hours], amounts]).tolist()

    if rng.random() < 0.7:
        terms["start_cost"] = rows(60 * high)
    if rng.random() < 0.5:
        terms["no_load_cost"] = rng.uniform(0, 8 * high)
    if rng.random() < 0.6:
        price = pd.Series(rng.uniform(3, 7, delivery.periods), delivery.starts)
        terms["fuel"] = {"price": price, "volatility": 0}
        if low < 0.6 * high and rng.random() < 0.5:
            terms["fuel"]["efficiency"] = {"min_load": 0.45, "full_load": 0.56}
        else:
            terms["fuel"]["heat_rate"], terms["no_load_fuel"] = 1.7, rng.uniform(0, high / 2)
        terms["start_fuel"] = rows(6 * high) if rng.random() < 0.5 else 2 * high
        if rng.random() < 0.5:
            terms["carbon"] = {"price": 9, "volatility": 0, "intensity": 0.37}
    if rng.random() < 0.6:
        most = np.full(delivery.periods, high)
        for level in rng.choice([0, 0, low, rng.uniform(low, high)], 3):
            first = rng.integers(1, delivery.periods)
            most[first : first + rng.integers(1, delivery.periods // 4)] = level
        terms["power"]["max"] = pd.Series(most, delivery.starts)
    if rng.random() < 0.35:
        terms["running_hours"] = {"max": rng.uniform(0.1, 0.7) * delivery.hours.sum()}
    if rng.random() < (0.7 if "running_hours" in terms else 0.4):
        terms["energy"] = None
    return terms | {"forced_outage_rate": float(rng.choice([0, 0.07]))}


def data_sheet(deal):
    """The terms as plain arrays by period. `start(t, hours_off)` gives a cost and its fuel."""
    plant, delivery = deal.plant, deal.delivery
    days = delivery.day_of + (delivery.start - deal.valuation_date).days
    zeros, each = np.zeros(delivery.periods), delivery.hours[0]
    high, low = zeros + np.asarray(plant.power.max), plant.power.min
    fuel_price, per_mwh, per_hour = zeros, 0, plant.no_load_fuel
    if plant.fuel:
        per_mwh = at_full = plant.fuel.heat_rate
        if efficiency := plant.fuel.efficiency:
            loads, at_full = [low, high.max()], 1 / efficiency.full_load
            per_mwh, per_hour = np.polyfit(
                loads, [low / efficiency.min_load, loads[1] * at_full], 1
            )
        fuel_price = zeros + np.asarray(plant.fuel.price)
        if plant.carbon:
            fuel_price += plant.carbon.price * plant.carbon.intensity / at_full

    def start(t, hours_off):
        return [
            [x for hours, x in given if hours <= hours_off][-1]
            if isinstance(given, tuple)
            else (zeros + np.asarray(given))[t]
            for given in (plant.start_cost, plant.start_fuel)
        ]

    return SimpleNamespace(
        discount=np.exp(-deal.market.rate * days / 365) * (1 - plant.forced_outage_rate),
        low=low * each,
        high=high * each,
        variable=zeros + np.asarray(plant.variable_cost),
        no_load=zeros + each * np.asarray(plant.no_load_cost),
        stop=zeros + np.asarray(plant.stop_cost),
        start=start,
        fuel_price=fuel_price,
        per_mwh=per_mwh,
        per_period=per_hour * each,
    )


def integer_program(deal, prices, nodes=None, fuel_moves=0):
    """The dispatch in the tight form of Rajan and Takriti, ready to be maximised.

    On a tree, `nodes` are the columns of each scenario, by period, and its chance. `prices`, and
    `fuel_moves` from the forward price, are then by column.
    """
    plant, each, count, sheet = deal.plant, deal.delivery.hours[0], len(prices), data_sheet(deal)
    paths, chances = nodes or (np.arange(count)[None], np.ones(1))
    at, weight = np.empty(count, int), np.zeros(count)
    at[paths] = np.arange(paths.shape[1])
    np.add.at(weight, paths, chances[:, None] * sheet.discount)
    was_on, program, ones = plant.initial.running, LinearProgram(), np.ones(count)
    program.highs.setOptionValue("mip_max_nodes", 10**7)
    required = plant.min_up_hours if was_on else plant.min_down_hours
    held, fuel = at * each + plant.initial.hours < required, sheet.fuel_price[at] + fuel_moves
    no_load, margin = sheet.no_load[at] + sheet.per_period * fuel, prices - sheet.variable[at]
    on = program.add_columns(
        held * was_on, np.where(held, was_on, 1), -weight * no_load, integer=True
    )
    output = program.add_columns(0, np.inf * ones, weight * (margin - sheet.per_mwh * fuel))
    starts, stops = (
        program.add_columns(0, ones),
        program.add_columns(0, ones, -weight * sheet.stop[at]),
    )
    program.add_rows(0, np.inf, np.column_stack([output, on]), [1, -sheet.low])
    limits = np.column_stack([ones, -sheet.high[at]])
    program.add_rows(-np.inf, 0, np.column_stack([output, on]), limits)

    def add(low, high, *terms):
        columns = np.concatenate([np.atleast_1d(own) for own, _ in terms])
        program.add_rows(
            low, high, columns[None], [x for own, x in terms for _ in np.atleast_1d(own)]
        )

    for node in range(count):
        t = at[node]
        back = paths[(paths[:, t] == node).argmax(), : t + 1][::-1]  # this node, its parent, …
        opening = -was_on * (t == 0)
        add(
            opening,
            opening,
            (on[back[1:2]], 1),
            (on[node], -1),
            (starts[node], 1),
            (stops[node], -1),
        )
        ago = each * np.arange(t + 1)
        add(-np.inf, 0, (starts[back[ago < max(plant.min_up_hours, each)]], 1), (on[node], -1))
        add(-np.inf, 1, (stops[back[ago < max(plant.min_down_hours, each)]], 1), (on[node], 1))
        # A start pays for the pause since the last stop, or since before delivery.
        pauses = [*ago[1:], *[t * each + plant.initial.hours] * (not was_on)] or [0]
        costs = [np.dot(sheet.start(t, hours), [1, fuel[node]]) for hours in pauses]
        if len(set(costs)) == 1:
            program.set_gains(starts[node : node + 1], -weight[node] * costs[0])
            continue
        kinds, first = [], 0
        for cost, group in groupby(costs):
            kinds.append(program.add_columns(0, np.ones(1), -weight[node] * cost)[0])
            stop = first + len(list(group))
            add(-np.inf, stop > t, (kinds[-1], 1), (stops[back[first + 1 : stop + 1]], -1))
            for since in back[1 : first + 1]:
                add(-np.inf, 1, (kinds[-1], 1), (stops[since], 1))
            first = stop
        add(0, 0, (np.array(kinds), 1), (starts[node], -1))
    if plant.energy:
        most = np.inf if plant.energy.max is None else plant.energy.max
        program.add_rows(plant.energy.min, most, output[paths], 1)
    if plant.starts:
        program.add_rows(0, plant.starts.max, starts[paths], 1)
    if plant.running_hours:
        program.add_rows(0, plant.running_hours.max, on[paths], each)
    return program


def audited(deal, prices, volumes, fuel_moves=0):
    """The cash of a schedule, once it has proved to keep every limit. Needs a minimum power."""
    plant, each, on, sheet = deal.plant, deal.delivery.hours[0], volumes > 1e-6, data_sheet(deal)
    assert (volumes[on] >= sheet.low * (1 - 1e-9)).all()
    assert (volumes <= sheet.high * (1 + 1e-9)).all()
    history = [(plant.initial.running, plant.initial.hours), *((state, each) for state in on)]
    spells = [
        (state, sum(h for _, h in group)) for state, group in groupby(history, lambda p: p[0])
    ]
    for state, hours in spells[:-1]:
        assert hours >= (plant.min_up_hours if state else plant.min_down_hours)
    if plant.energy:
        assert plant.energy.min - 1e-5 <= volumes.sum()
        assert plant.energy.max is None or volumes.sum() <= plant.energy.max + 1e-5
    switches = np.diff(on.astype(int), prepend=int(plant.initial.running))
    assert plant.starts is None or (switches > 0).sum() <= plant.starts.max
    assert plant.running_hours is None or on.sum() * each <= plant.running_hours.max
    paid = volumes * sheet.variable + on * sheet.no_load + (switches < 0) * sheet.stop
    burnt = volumes * sheet.per_mwh + on * sheet.per_period
    pauses = [hours for state, hours in spells if not state]
    for t, hours in zip(np.flatnonzero(switches > 0), pauses, strict=False):
        cost, fuel = sheet.start(t, hours)
        paid[t], burnt[t] = paid[t] + cost, burnt[t] + fuel
    return sheet.discount @ (volumes * prices - paid - burnt * (sheet.fuel_price + fuel_moves))
