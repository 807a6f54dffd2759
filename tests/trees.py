"""Random trees, and both levels written out node by node as plain linear programs.

Nothing here shares code with the product's tree engine or pricing.
"""

import datetime as dt
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import swingdesk

TODAY = dt.date(2027, 1, 3)


def random_tree(seed, stages=4, most=3):
    rng = np.random.default_rng(seed)
    rows = [{"node": 0, "parent": None, "probability": 1.0, "spot": 20.0}]
    level = rows[:]
    for _ in range(stages):
        first = len(rows)
        for parent in level:
            for chance in rng.dirichlet(np.full(rng.integers(1 + (first == 1), most + 1), 4.0)):
                spot = parent["spot"] * np.exp(0.15 * rng.normal())
                rows.append(
                    {
                        "node": len(rows),
                        "parent": parent["node"],
                        "probability": chance,
                        "spot": spot,
                    }
                )
        level = rows[first:]
    table = pd.DataFrame(rows)
    return table.assign(
        cost=0.5 * table.spot + rng.uniform(6, 9, len(table)),
        oil=60 + table.spot + rng.normal(0, 3, len(table)),
        demand=rng.uniform(1, 3, len(table)),
    )


def tree_deal(table, swing=None, seller=None, rate=0.0, **tables):
    days = len(Plain(table).paths[0])
    delivery = {"start": TODAY + dt.timedelta(1), "end": TODAY + dt.timedelta(days)}
    return swingdesk.Deal(
        valuation_date=TODAY,
        delivery=delivery | {"period": "day", "timezone": "UTC"},
        model={"kind": "tree", "file": table},
        swing=swing or {"volume": {"max": 5}, "total": {"max": 11}, "notice": 1},
        market={"rate": rate},
        seller=seller,
        **tables,
    )


class Program:
    """Named variables; a linear expression is a list of names and weights."""

    def __init__(self):
        self.limits, self.rows = {}, []

    def variable(self, *name, low=0.0, high=None):
        self.limits.setdefault(name, (low, high))
        return name

    def between(self, low, terms, high):
        if high is not None:
            self.rows.append((terms, high))
        if low is not None:
            self.rows.append(([(name, -weight) for name, weight in terms], -low))

    def acceptability(self, profits, constants, chances, alpha, weight):
        border = self.variable("border", low=None)
        goal = [(border, 1 - weight)]
        for at, (terms, constant, chance) in enumerate(
            zip(profits, constants, chances, strict=True)
        ):
            short = self.variable("short", at)
            self.between(-constant, [*terms, (short, 1), (border, -1)], None)
            goal += [(short, -(1 - weight) * chance / alpha)]
            goal += [(name, weight * chance * each) for name, each in terms]
        best, point = self.maximise(goal)
        return best + weight * np.dot(constants, chances), point

    def maximise(self, goal):
        places = {name: at for at, name in enumerate(self.limits)}
        matrix = np.zeros((len(self.rows) + 1, len(places)))
        for row, terms in zip(matrix, [goal, *(terms for terms, _ in self.rows)], strict=True):
            for name, weight in terms:
                row[places[name]] += weight
        found = linprog(
            -matrix[0],
            matrix[1:],
            [high for _, high in self.rows],
            bounds=list(self.limits.values()),
        )
        if found.status == 2:
            return -np.inf, None
        assert found.status == 0, found.message
        return -found.fun, dict(zip(places, found.x, strict=True))


class Plain:
    def __init__(self, table, rate=0.0):
        self.at = {name: table[name].to_numpy() for name in table}
        parents = table.parent.fillna(-1).astype(int).to_numpy()
        self.paths = [[node] for node in table.node if node not in set(parents)]
        while parents[self.paths[0][0]]:
            self.paths = [[parents[path[0]], *path] for path in self.paths]
        self.chances = np.array([self.at["probability"][path].prod() for path in self.paths])
        self.discount = np.exp(-rate * np.arange(1, len(self.paths[0]) + 1) / 365)

    def values(self, name):
        return self.at[name][np.array(self.paths)]

    def decided(self, program, name, notice, low, high):
        """Variables by scenario and period."""
        return [
            [
                program.variable(
                    name, t, path[t - notice] if t >= notice else 0, low=low, high=high
                )
                for t in range(len(path))
            ]
            for path in self.paths
        ]

    def swing(self, program, terms, strikes):
        """The volumes, and by scenario the profits and the penalties."""
        volumes = self.decided(program, "take", terms.notice, terms.volume.min, terms.volume.max)
        sign, profits, dues = 1 if terms.side == "call" else -1, [], []
        margins = sign * (self.values("spot") - strikes) * self.discount
        for at, path in enumerate(volumes):
            total, due = [(name, 1) for name in path], []
            for key, side in (("penalty_below", 1), ("penalty_above", -1)):
                if terms.total and getattr(terms.total, key) is not None:
                    total.append((program.variable(key, at), side))
                    due.append(((key, at), -getattr(terms.total, key) * self.discount[-1]))
            if terms.total:
                program.between(terms.total.min, total, terms.total.max)
            for before, after in pairwise(path) if terms.ramp else ():
                program.between(-terms.ramp.max, [(after, 1), (before, -1)], terms.ramp.max)
            profits.append([*zip(path, margins[at], strict=True), *due])
            dues.append(due)
        return volumes, profits, dues

    def buyer(self, swing, strike, fear=None):
        """The value, the volumes by scenario and period, and the penalties by scenario."""
        program = Program()
        volumes, profits, dues = self.swing(program, swing, strike)
        alpha, weight = (fear.alpha, fear.mean_weight) if fear else (1, 1)
        value, point = program.acceptability(profits, 0 * self.chances, self.chances, alpha, weight)
        paid = [-sum(point[name] * each for name, each in due) for due in dues]
        return value, np.array([[point[name] for name in path] for path in volumes]), np.array(paid)

    def seller(self, seller, strike, volumes, paid):
        """With physical flows and the cash that changes hands. A put's volumes are negative."""
        program, discount, spots = Program(), self.discount, self.values("spot")
        own = self.values(seller.supply_cost or "spot")
        cash, energy = [[] for _ in self.paths], defaultdict(list)
        fixed, needs = strike * volumes @ discount + paid, volumes.copy()
        if owed := seller.demand:
            demand = owed.share * self.values(owed.volume)
            needs, fixed = needs + demand, fixed + owed.price * demand @ discount
        for count, future in enumerate(seller.futures):
            days = range((future.start - TODAY).days - 1, (future.end - TODAY).days)
            prices = self.values(future.underlying or "spot")[:, days] @ discount[days]
            outlay = (
                self.chances @ prices
                if future.price is None
                else future.price * discount[days].sum()
            )
            position = program.variable("future", count, low=future.min, high=future.max)
            size = program.variable("size", count)
            program.between(0, [(size, 1), (position, 1)], None)
            program.between(0, [(size, 1), (position, -1)], None)
            for at, terms in enumerate(cash):
                terms += [(position, -outlay), (size, -outlay * future.spread / 2)]
                if future.underlying == "oil":
                    terms.append((position, prices[at]))
                for t in days if future.underlying is None else ():
                    energy[at, t].append((position, 1))
        if supply := seller.supply:
            strikes = supply.strike + supply.index.weight * (self.values("oil") - supply.index.base)
            taken, _, dues = self.swing(program, supply, strikes)
            for at, path in enumerate(taken):
                cash[at] += [*zip(path, -strikes[at] * discount, strict=True), *dues[at]]
                for t, name in enumerate(path):
                    energy[at, t].append((name, 1))
        if store := seller.storage:
            into = self.decided(program, "into", store.notice, 0, store.injection.rate)
            out = self.decided(program, "out", store.notice, 0, store.withdrawal.rate)
            for at, terms in enumerate(cash):
                level = []
                for t, (plus, minus) in enumerate(zip(into[at], out[at], strict=True)):
                    level = [*level, (plus, 1), (minus, -1)]
                    program.between(-store.opening, level, store.capacity - store.opening)
                    terms += [(plus, -store.injection.cost * discount[t])]
                    energy[at, t] += [(plus, -1 - store.injection.loss), (minus, 1)]
                program.between(0, level, 0)
        fee, depth = (seller.spot.cost, seller.spot.depth) if seller.spot else (0, None)
        bought, sold = (self.decided(program, name, 0, 0, depth) for name in ("bought", "sold"))
        for at, t in np.ndindex(spots.shape):
            program.between(
                needs[at, t], [*energy[at, t], (bought[at][t], 1), (sold[at][t], -1)], needs[at, t]
            )
            cash[at] += [(bought[at][t], -(own[at, t] + fee) * discount[t])]
            cash[at] += [(sold[at][t], (own[at, t] - fee) * discount[t])]
        alpha, weight = seller.alpha or 1, seller.mean_weight or 0
        return program.acceptability(cash, fixed, self.chances, alpha, weight)[0]

    def both(self, deal, strike):
        """The seller's acceptability and the buyer's value."""
        value, volumes, paid = self.buyer(deal.swing, strike, deal.seller.buyer)
        sign = 1 if deal.swing.side == "call" else -1
        return self.seller(deal.seller, strike, sign * volumes, paid), value
