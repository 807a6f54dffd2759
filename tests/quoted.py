"""Small deals whose settlements and spot prices are one path of their own model."""

import datetime as dt

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.deal import CONTRACTS
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.market import real_days
from swingdesk.desk.trading.rehedge import Rehedging

TODAY = dt.date(2027, 1, 25)
DELIVERY = {"start": "2027-02-01", "end": "2027-03-31", "period": "day", "timezone": "UTC"}
ONE = {"kind": "one-factor", "distribution": "lognormal", "mean_reversion": 4, "volatility": 0.9}
TWO = {
    "kind": "multi-factor",
    "distribution": "lognormal",
    "factors": [
        {"mean_reversion": 90, "volatility": 0.7},
        {"mean_reversion": 1, "volatility": 0.6},
    ],
}
STORAGE = {"capacity": 20, "injection": {"rate": 1, "cost": 0.05}, "withdrawal": {"rate": 2}}
FAST = {"capacity": 4, "injection": {"rate": 1}, "withdrawal": {"rate": 1}}
SWING = {"strike": 20.0, "volume": {"min": 0, "max": 1}, "total": {"min": 30, "max": 45}}
QUICK = {"paths": 64, "fitting_paths": 200, "refinement": 0.5}
PRODUCTS = [
    ("2027-02-01", "2027-02-28"),
    ("2027-03-01", "2027-03-31"),
    ("2027-04-01", "2027-04-30"),
]


def model_path(seed, model, months=PRODUCTS):
    """A process with a stage on each day from today, and one path of its factors."""
    quotes = [{"start": a, "end": b, "price": 20 + at} for at, (a, b) in enumerate(months)]
    deal = swingdesk.Deal(
        valuation_date=TODAY,
        delivery=DELIVERY | {"end": months[-1][1]},
        market={"quotes": quotes},
        model=model,
    )
    span = deal.delivery.replace(start=TODAY)
    curve = np.pad(deal._curve.prices, (7, 0), "edge")
    process = deal.model.process(Timeline.of(span, TODAY), curve)
    return process, list(process.walk(1, np.random.default_rng(seed)))


def histories(seed, model=ONE, products=PRODUCTS, open_days=5, months=PRODUCTS):
    """Rows of settlements on the first `open_days` of each week, and spot prices."""
    process, path = model_path(seed, model, months)
    days, rows, spots = process.timeline.delivery.index, [], []
    for stage, factors in enumerate(path):
        day = days[stage]
        ahead = pd.Series(process.forwards(stage, factors, slice(stage, None))[0], days[stage:])
        spots.append(ahead.iloc[0])
        rows += [
            (day, start, end, ahead[start:end].mean())
            for start, end in products
            if day.weekday() < open_days and day < pd.Timestamp(start)
        ]
    history = pd.Series([20.0, *spots], days.insert(0, days[0] - pd.Timedelta(1, "D")))
    return pd.DataFrame(rows, columns=["date", "start", "end", "price"]), history[: months[-2][1]]


def rehedged(deal):
    costs = RealCosts(deal)
    spots = deal.market.history[str(deal.delivery.start) : str(deal.delivery.end)].to_numpy()
    return Rehedging(deal, costs, *real_days(deal, costs.rules().timeline), spots).run()


def regret(policy, path, volumes):
    """What the volumes give away, in the eyes of a policy that sees the path's true factors.

    Its mean is the value less the mean profit, with none of the profit's noise.
    """
    lost, states, shifts = 0.0, policy.problem.start(1), np.append(0, np.linspace(-9, 9, 1801))
    for stage, (continuation, volume) in enumerate(zip(policy.forwards(), volumes, strict=True)):
        factors = path[stage].repeat(len(shifts), axis=0)
        prices = policy.process.prices(stage, factors) + shifts[:, None]
        move = policy.decide(stage, continuation, factors, prices, states.repeat(len(shifts), 0))
        row = np.abs(move.volumes.sum(axis=1) - volume).argmin()  # at a price that calls for it
        lost += move.worth[0] - (move.worth[row] - shifts[row] * volume)
        states = move.states[[row]]
    return lost


def quoted_deal(rows, spots, model=ONE, rate=0.0, **keys):
    contract = {} if set(CONTRACTS) & set(keys) else {"storage": STORAGE}
    usual = {
        "valuation_date": TODAY,
        "delivery": DELIVERY,
        "market": {"quote_history": rows, "history": spots, "rate": rate},
        "model": model,
        "engine": {"refinement": 0.5},
    }
    return swingdesk.Deal(**usual | contract | keys)
