"""Random combinations of swing clauses, and a tree program that shares no code with them."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from types import SimpleNamespace

import numpy as np
import pandas as pd
from dateutil.relativedelta import relativedelta
from deals import TODAY
from scipy import optimize, sparse

from swingdesk import Delivery, Swing
from swingdesk.contracts.contract import Setting
from swingdesk.delivery.timeline import Timeline
from swingdesk.solvers.choose import problem_for
from swingdesk.solvers.problem import ContinuationValue, Hindsight


def timeline_of(swing, delivery, today):
    holidays = None if swing.nominations == "daily" else "none"
    return Timeline.of(delivery, today, swing.notice, swing.reveal, holidays)


def problem_of(swing, delivery, rate=0.0, today=TODAY, refinement=1.0):
    timeline = timeline_of(swing, delivery, today)
    process = SimpleNamespace(with_strike_moves=False)
    return problem_for(swing.rules(Setting(timeline, delivery, rate)), process, refinement)


def terms_of(swing, delivery, rate=0.0, today=TODAY):
    """The clauses by period, worked out without the product's rules."""

    def spread(given):
        return np.broadcast_to(np.asarray(given, float), delivery.periods)

    days, limits = pd.DatetimeIndex(delivery.dates), swing.power or swing.volume
    span = delivery.hours if swing.power else np.ones(delivery.periods)
    discount = np.exp(-rate * (days - pd.Timestamp(today)).days.to_numpy() / 365)
    terms = SimpleNamespace(
        timeline=timeline_of(swing, delivery, today),
        exposure=discount * (1 if swing.side == "call" else -1),
        strike=spread(swing.strike),
        low=spread(limits.min) * span,
        high=spread(limits.max) * span,
        span=span if swing.ramp else None,
        ramp=swing.ramp and swing.ramp.max,
        ramp_start=swing.ramp and swing.ramp.start,
        rights=None,
        windows=[],
    )
    if rights := swing.rights:
        base = terms.low if rights.base is None else spread(rights.base) * span
        most = spread(rights.per_period).astype(int)
        terms.rights = SimpleNamespace(count=rights.max, base=base, per_period=most)
    years = [relativedelta(day, delivery.start).years for day in days.date]
    labels = {"day": days, "week": days.to_period("W"), "month": days.to_period("M")}
    labels |= {"quarter": days.to_period("Q"), "year": years, None: 0 * span}
    keys = "daily", "weekly", "monthly", "quarterly", "annual", "total"
    ones = np.ones(len(span))
    totals = [(getattr(swing, key), every, ones) for key, every in zip(keys, labels, strict=True)]
    for limit in swing.limits:
        inside = (days.date >= (limit.start or delivery.start)) & (
            days.date <= (limit.end or delivery.end)
        )
        clock = delivery.starts
        peak = (clock.day_of_week < 5) * (
            0.5 if delivery.period == "day" else (clock.hour >= 8) & (clock.hour < 20)
        )
        share = {"base": 1.0, "peak": peak, "off-peak": 1 - peak}[limit.profile]
        totals.append((limit, limit.every, np.where(inside, share, np.nan)))
    for total, every, weights in (each for each in totals if each[0]):
        numbers = pd.factorize(np.asarray(labels[every]))[0]
        for number in np.unique(numbers[~np.isnan(weights)]):
            own = (numbers == number) & ~np.isnan(weights)
            last = np.flatnonzero(own)[-1]
            below, above = (
                np.inf if x is None else x * discount[last]
                for x in (total.penalty_below, total.penalty_above)
            )
            low, high = (
                -np.inf if total.min is None else total.min,
                np.inf if total.max is None else total.max,
            )
            terms.windows.append(
                SimpleNamespace(
                    weights=np.where(own, weights, 0),
                    last=last,
                    low=low,
                    high=high,
                    below=below,
                    above=above,
                )
            )
    return terms


def profits(terms, prices, volumes):
    """By path."""
    found = ((prices - terms.strike) * terms.exposure * volumes).sum(axis=-1)
    for w in terms.windows:
        for price, missed in (
            (w.below, w.low - volumes @ w.weights),
            (w.above, volumes @ w.weights - w.high),
        ):
            found -= price * np.maximum(missed, 0) if price < np.inf else 0
    return found


def random_swing(rng, delivery):
    """Has a ramp, rights or totals that do not fit into two tiers. Half have round numbers; some
    cannot be met."""
    digits = rng.choice([0, 1, 2], p=[0.45, 0.4, 0.15])

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), digits)

    low, high = float(draw(-1, 2) * rng.integers(2)), float(draw(5, 8))
    limits = {"min": low, "max": high}
    if rng.random() < 0.25:
        limits["max"] = pd.Series(draw(4, 8, delivery.periods), delivery.index)
    unit = "power" if rng.random() < 0.3 else "volume"
    span = delivery.hours if unit == "power" else np.ones(delivery.periods)
    keys = {"side": rng.choice(["call", "put"]), "strike": 30.0, unit: limits}
    keys["notice"] = int(rng.choice([0, 0, 1, 2]))
    kind = rng.choice(["ramp", "rights", "both", "tiers"], p=[0.3, 0.25, 0.25, 0.2])
    if kind in ("ramp", "both"):
        start = float(draw(0, 5)) if rng.random() < 0.7 else None
        keys["ramp"] = {"max": float(draw(1, 3)) * (rng.random() < 0.95), "start": start}
    if kind in ("rights", "both"):
        keys["rights"] = {
            "max": int(rng.integers(1, min(delivery.periods, 9))),
            "base": float(draw(2, 4)) if rng.random() < 0.6 else None,
            "per_period": int(rng.choice([1, 1, 2])),
        }
    months = len(np.unique(delivery.dates.astype("datetime64[M]")))
    for tier, parts in (("monthly", months), ("quarterly", min(months, 2)), ("total", 1)):
        if kind == "tiers" or rng.random() < (0.7 if tier == "total" else 0.3):
            ends = np.sort(
                draw(0.25 * span.sum() * high / parts, 0.7 * span.sum() * high / parts, 2)
            )
            ends = ends[[0, 0]] if rng.random() < 0.15 else ends
            window = {}
            for side, penalty, end in (("min", "below", ends[0]), ("max", "above", ends[1])):
                if rng.random() < 0.75 or (side == "max" and not window):
                    window[side] = float(end)
                    if rng.random() < 0.35:
                        window[f"penalty_{penalty}"] = float(rng.uniform(0.5, 6))
            keys[tier] = window
    if rng.random() < (0.6 if kind == "tiers" else 0.15):
        first, last = np.sort(rng.choice(delivery.days, 2))
        limit = {"start": first, "end": last} if rng.random() < 0.5 else {"every": "week"}
        limit["profile"] = rng.choice(["base", "base", "peak"])
        most = float(draw(0.15 * span.sum() * high, 0.35 * span.sum() * high))
        keys["limits"] = [
            limit | {"max": most} | ({"penalty_above": 2.5} if rng.random() < 0.4 else {})
        ]
    return Swing(**keys)


def with_tables(rng, swing, delivery):
    """The minimum, the base load and the rights of each period vary, and some periods are shut."""
    unit, count = "power" if swing.power else "volume", delivery.periods
    low, base, high = np.sort(rng.integers(0, 16, (3, count)) / 2 * (rng.random(count) > 0.1), 0)
    low, base, high, most = (
        pd.Series(column, delivery.index, dtype=float)
        for column in (low / 2, base, high, rng.integers(0, 4, count))
    )
    changes = {unit: {"min": low, "max": high}}
    if swing.rights:
        changes["rights"] = {"max": int(rng.integers(7)), "base": base, "per_period": most}
    return swing.replace(**changes)


def few_days(rng):
    """Four to six days, mostly across the end of a quarter, or across a change of clocks."""
    start = dt.date(2027, 3, int(rng.choice([25, 29, 29, 30])))
    end = start + dt.timedelta(int(rng.integers(3, 6)))
    return Delivery(start=start, end=end, period="day", timezone="Europe/Berlin")


def assert_allowed(terms, volumes):
    """`volumes` are by path and period."""
    near = 1e-8 * np.abs(terms.high).max()
    assert (volumes >= terms.low - near).all()
    assert (volumes <= terms.high + near).all()
    for w in terms.windows:
        assert w.below < np.inf or (volumes @ w.weights).min() >= w.low - 100 * near
        assert w.above < np.inf or (volumes @ w.weights).max() <= w.high + 100 * near
    if terms.span is not None:
        levels = volumes / terms.span
        before = levels[:, :1] if terms.ramp_start is None else terms.ramp_start
        assert np.abs(np.diff(levels, prepend=before)).max() <= terms.ramp + near
    if terms.rights is not None:
        base, most = terms.rights.base, terms.rights.per_period
        reach = np.where(volumes > base, terms.high - base, base - terms.low)
        apart = np.maximum(np.abs(volumes - base) - near, 0)
        assert not apart[:, most == 0].any()
        assert np.ceil(most * apart / np.maximum(reach, near)).sum(1).max() <= terms.rights.count


@dataclass
class Tree:
    prices: list
    """By stage: the prices of the periods chosen there, by node."""
    weights: list
    """By stage: the chances of a node's children, the same for every node."""

    @classmethod
    def random(cls, rng, timeline):
        counts = np.diff(timeline.chosen_offsets)
        prices = [rng.normal(30, 5, (2 ** (s + 1), count)) for s, count in enumerate(counts)]
        return cls(prices, [np.array([0.4, 0.6])] * len(prices))

    def probabilities(self, stage):
        return self._probabilities[stage]

    @cached_property
    def _probabilities(self):
        return list(accumulate(self.weights, lambda found, own: np.outer(found, own).ravel()))

    def mean(self, stage, values):
        """Over each node's children."""
        return self.weights[stage] @ values.reshape(-1, len(self.weights[stage]), values.shape[1])

    def by_leaf(self, table):
        return np.repeat(table, len(self.prices[-1]) // len(table), axis=0)


def best_on_tree(terms, tree, settle=None):
    """The optimum over all policies with continuous volumes, or None if there is none.

    `settle` adds the columns and rows of further clauses after each period of each path.
    """
    gains, bounds, whole, rows = [], [], [], []

    def column(gain, low, high, integer=False):
        gains.append(gain), bounds.append((low, high)), whole.append(integer)
        return len(gains) - 1

    paths = [([], [], [])]  # the columns of the volumes and of the rights so far, and for `settle`
    for stage, prices in enumerate(tree.prices):
        paths = [tuple(map(list, path)) for path in paths for _ in tree.weights[stage]]
        first = terms.timeline.chosen(stage).start
        for (taken, used, others), row, chance in zip(
            paths, prices, tree.probabilities(stage), strict=True
        ):
            for p, price in enumerate(row, first):
                gain = chance * terms.exposure[p] * (price - terms.strike[p])
                taken.append(y := column(gain, terms.low[p], terms.high[p]))
                if terms.span is not None and p:
                    change = {y: 1 / terms.span[p], taken[-2]: -1 / terms.span[p - 1]}
                    rows.append((change, -terms.ramp, terms.ramp))
                elif (start := terms.ramp_start) is not None:
                    rows.append(({y: 1 / terms.span[0]}, start - terms.ramp, start + terms.ramp))
                if terms.rights is not None:
                    base, most = terms.rights.base[p], terms.rights.per_period[p]
                    used.append(k := column(0, 0, most, integer=True))
                    rows.append(
                        ({y: max(most, 1), k: base - terms.high[p]}, -np.inf, max(most, 1) * base)
                    )
                    rows.append(
                        ({y: max(most, 1), k: base - terms.low[p]}, max(most, 1) * base, np.inf)
                    )
                    if p == len(terms.low) - 1:
                        rows.append((dict.fromkeys(used, 1), 0, terms.rights.count))
                for w in (w for w in terms.windows if w.last == p):
                    total = {y: x for y, x in zip(taken, w.weights, strict=False) if x}
                    for penalty, sign in ((w.below, 1), (w.above, -1)):
                        if np.isfinite(penalty):
                            total[column(-chance * penalty, 0, np.inf)] = sign
                    rows.append((total, w.low, w.high))
                if settle:
                    settle(column, rows, chance, taken, others)
    return maximum_of(gains, bounds, whole, [*rows, ({0: 0.0}, 0, 0)])


def maximum_of(gains, bounds, whole, rows):
    """Each row has its weights by column, its least and its most. None if there is no solution."""
    entries = [(x, r, c) for r, (row, _, _) in enumerate(rows) for c, x in row.items()]
    weights, *places = zip(*entries, strict=True)
    matrix = sparse.coo_array((weights, places), shape=(len(rows), len(gains)))
    found = optimize.milp(
        -np.array(gains),
        constraints=(matrix, [row[1] for row in rows], [row[2] for row in rows]),
        bounds=np.transpose(bounds).tolist(),
        integrality=whole,
        options={"mip_rel_gap": 1e-8},
    )
    assert found.status in (0, 2)
    return None if found.status else -found.fun


@dataclass
class Solved:
    value: float
    earned: float
    upper: float
    volumes: np.ndarray
    """By leaf and period."""


def solve_on_tree(problem, tree):
    """Backward induction, its policy on every path, and the dual bound with exact means."""
    stages, widths = len(tree.prices), list(map(len, tree.weights))
    later, continuations, increments = problem.final_values(len(tree.prices[-1])), [], []
    for stage in reversed(range(stages)):
        continuations.insert(0, later)
        values = problem.step_back(stage, tree.prices[stage], later)
        assert np.isfinite(values).all()
        later = tree.mean(stage, values)
        increments.insert(0, values - np.repeat(later, widths[stage], axis=0))
    states, earned, volumes, known = problem.start(1), 0.0, [], []
    for stage, prices in enumerate(tree.prices):
        states = np.repeat(states, widths[stage], axis=0)
        move = problem.step_forward(
            stage, prices, states, ContinuationValue.of(continuations[stage])
        )
        own = move.worth - np.repeat(tree.mean(stage, move.worth[:, None]), widths[stage])
        parts = map(tree.by_leaf, (prices, increments[stage], states, own))
        means = tree.by_leaf(continuations[stage - 1] if stage else later)
        known.append(Hindsight(stage, *parts, means.copy))
        earned += tree.probabilities(stage) @ move.cash
        volumes.append(tree.by_leaf(move.volumes))
        states = move.states
    upper = tree.probabilities(stages - 1) @ problem.best_penalised(reversed(known))
    return Solved(later[0, 0], earned, upper, np.hstack(volumes))
