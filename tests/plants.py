"""Plants built in Python, and two checks that share nothing with the product's dispatch."""

import datetime as dt
import math
from itertools import groupby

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


def discounted(deal):
    """By period: the discount factor, and the variable, start and stop costs."""
    plant, delivery = deal.plant, deal.delivery
    days = delivery.day_of + (delivery.start - deal.valuation_date).days
    costs = plant.variable_cost, plant.start_cost, plant.stop_cost
    return np.exp(-deal.market.rate * days / 365), *(np.asarray(cost) for cost in costs)


def integer_program(deal, prices):
    """The dispatch in the tight form of Rajan and Takriti, ready to be maximised."""
    plant, each, count = deal.plant, deal.delivery.hours[0], deal.delivery.periods
    discount, variable_cost, start_cost, stop_cost = discounted(deal)
    was_on, program, ones = plant.initial.running, LinearProgram(), np.ones(count)
    program.highs.setOptionValue("mip_max_nodes", 10**7)
    required = plant.min_up_hours if was_on else plant.min_down_hours
    held = np.arange(count) * each + plant.initial.hours < required
    on = program.add_columns(held * was_on, np.where(held, was_on, 1), integer=True)
    output = program.add_columns(0, np.inf * ones, discount * (prices - variable_cost))
    starts = program.add_columns(0, ones, -discount * start_cost)
    stops = program.add_columns(0, ones, -discount * stop_cost)
    before = np.append(program.add_columns(was_on, was_on), on[:-1])
    program.add_rows(0, 0, np.column_stack([on, before, starts, stops]), [1, -1, -1, 1])
    program.add_rows(0, np.inf, np.column_stack([output, on]), [1, -plant.power.min * each])
    program.add_rows(-np.inf, 0, np.column_stack([output, on]), [1, -plant.power.max * each])
    for switches, hours, sign in (starts, plant.min_up_hours, -1), (stops, plant.min_down_hours, 1):
        for t in range(count):
            recent = switches[max(t + 1 - max(math.ceil(hours / each), 1), 0) : t + 1]
            weights = [*np.ones(len(recent)), sign]
            program.add_rows(-np.inf, max(sign, 0), np.append(recent, on[t])[None], weights)
    if plant.energy:
        most = np.inf if plant.energy.max is None else plant.energy.max
        program.add_rows(plant.energy.min, most, output[None], 1)
    if plant.starts:
        program.add_rows(0, plant.starts.max, starts[None], 1)
    return program


def audited(deal, prices, volumes):
    """The cash of a schedule, once it has proved to keep every limit. Needs a minimum power."""
    plant, each, on = deal.plant, deal.delivery.hours[0], volumes != 0
    assert (volumes[on] >= plant.power.min * each * (1 - 1e-12)).all()
    assert (volumes <= plant.power.max * each * (1 + 1e-12)).all()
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
    discount, variable_cost, start_cost, stop_cost = discounted(deal)
    fees = start_cost * (switches > 0) + stop_cost * (switches < 0)
    return discount @ (volumes * (prices - variable_cost) - fees)
