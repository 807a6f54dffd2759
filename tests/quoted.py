"""Small deals whose settlements and spot prices are one path of their own model."""

import datetime as dt

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.delivery.timeline import Timeline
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
SWING = {"strike": 20.0, "volume": {"min": 0, "max": 1}, "total": {"min": 30, "max": 45}}
QUICK = {"paths": 64, "fitting_paths": 200, "refinement": 0.5}
PRODUCTS = [
    ("2027-02-01", "2027-02-28"),
    ("2027-03-01", "2027-03-31"),
    ("2027-04-01", "2027-04-30"),
]


def model_path(seed, model):
    """A process with a stage on each day from today, and one path of its factors."""
    deal = swingdesk.Deal(
        valuation_date=TODAY,
        delivery=DELIVERY | {"end": "2027-04-30"},
        market={"quotes": {"Feb-27": 20, "Mar-27": 21, "Apr-27": 22}},
        model=model,
    )
    span = deal.delivery.replace(start=TODAY)
    curve = np.pad(deal._curve.prices, (7, 0), "edge")
    process = deal.model.process(Timeline.of(span, TODAY), curve)
    return process, list(process.walk(1, np.random.default_rng(seed)))


def histories(seed, model=ONE, products=PRODUCTS, open_days=5):
    """Rows of settlements on the first `open_days` of each week, and spot prices."""
    process, path = model_path(seed, model)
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
    return pd.DataFrame(rows, columns=["date", "start", "end", "price"]), history[:"2027-03-31"]


def rehedged(deal):
    costs = RealCosts(deal)
    spots = deal.market.history[str(deal.delivery.start) : str(deal.delivery.end)].to_numpy()
    return Rehedging(deal, costs, *real_days(deal, costs.rules().timeline), spots).run()


def quoted_deal(rows, spots, model=ONE, rate=0.0, **keys):
    contract = {} if {"swing", "storage", "plant"} & set(keys) else {"storage": STORAGE}
    usual = {
        "valuation_date": TODAY,
        "delivery": DELIVERY,
        "market": {"quote_history": rows, "history": spots, "rate": rate},
        "model": model,
        "engine": {"refinement": 0.5},
    }
    return swingdesk.Deal(**usual | contract | keys)
