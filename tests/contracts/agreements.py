"""Random gas sales agreements, and their take-or-pay written out parcel by parcel.

Nothing here shares code with the product's rules. Gas flows on a few days a year, which keeps the
trees small.
"""

import datetime as dt

import numpy as np
import pandas as pd
from contracts.clauses import Tree, best_on_tree, terms_of
from deals import TODAY

import swingdesk

START = TODAY + dt.timedelta(4)
RATE = 0.04
BIG = 200.0


def year_starts(years):
    return pd.DatetimeIndex([START.replace(year=START.year + year) for year in range(years)])


def delivery_of(years):
    """The last contract year is cut short after its three days of gas."""
    end = year_starts(years)[-1].date() + dt.timedelta(2)
    return swingdesk.Delivery(start=START, end=end, period="day", timezone="UTC")


def open_days(years):
    """The first two days of each year, and its last."""
    firsts = (year_starts(years) - pd.Timestamp(START)).days.to_numpy()
    return np.sort([*firsts, *firsts + 1, *firsts[1:] - 1, firsts[-1] + 2])


def random_agreement(rng, years, expiry=None, digits=2):
    """The keys of a swing with one bank or both."""

    def by_year(low, high):
        return pd.Series(np.round(rng.uniform(low, high, years), digits), year_starts(years))

    delivery, minimum, clause = delivery_of(years), by_year(4, 8), {}
    for key in [["make_up"], ["carry_forward"], *[["make_up", "carry_forward"]] * 3][
        rng.integers(5)
    ]:
        life = expiry or rng.choice([None, None, 1, 2])
        bank = {"max": by_year(1, 4), "above": minimum + by_year(0, 2)}
        bank["opening"] = np.round(rng.uniform(0, 3, life or 2), digits).tolist()
        clause[key] = {k: x for k, x in bank.items() if rng.random() < 0.6} | {"years": life}
    high = np.zeros(delivery.periods)
    high[open_days(years)] = np.round(rng.uniform(3.5, 5, 3 * years), digits)
    keys = {
        "strike": pd.Series(28 + np.linspace(0, rng.uniform(-4, 6), len(high)), delivery.index),
        "volume": {"max": pd.Series(high, delivery.index)},
        "take_or_pay": clause | {"min": minimum, "share": rng.choice([0.15, 0.3, 1])},
        "notice": int(rng.choice([0, 0, 1, 2])),
    }
    if rng.random() < 0.3:
        keys["volume"]["min"] = keys["volume"]["max"] * 0.2
    if rng.random() < 0.6:
        annual = {"min": 2.7, "max": 10.3, "penalty_below": 1.5, "penalty_above": 2.5}
        keys["annual"] = {
            k: x for k, x in annual.items() if k in ("min", "max") or rng.random() < 0.3
        }
    return keys


def inner_limits(rng, years):
    """On the first two open days of each year, and on its last."""
    limits, end = [], delivery_of(years).end
    for start in year_starts(years).date:
        for days, least, most in ((0, 1), 2.1, 6.4), ((300, 364), 1.2, 3.1):
            first, last = (start + dt.timedelta(day) for day in days)
            own = {"start": first, "end": last, "max": round(most - rng.uniform(0, 1), 2)}
            if rng.random() < 0.65:
                own["min"] = round(least - rng.uniform(0, 1), 2)
                own |= {"penalty_below": 2.2} if rng.random() < 0.5 else {}
            own |= {"penalty_above": 1.7} if rng.random() < 0.5 else {}
            if last <= end and (days[0] == 0 or start.year % 4):  # a leap year ends a day later
                limits.append(own)
    return limits


def random_tree(rng, timeline, years, forks=3):
    """Each year's price level is drawn anew, and the tree forks at a few of the open days."""
    stages, nodes, prices, weights = timeline.chosen_at[open_days(years)], 1, [], []
    forking, levels = rng.choice(stages, forks, replace=False), rng.normal(29, 5, years + 1)
    for stage, count in enumerate(np.diff(timeline.chosen_offsets)):
        weights.append(np.array([0.4, 0.6] if stage in forking else [1.0]))
        nodes *= len(weights[-1])
        prices.append(rng.normal(levels[stage // 366], 4, (nodes, count)))
    return Tree(prices, weights)


def optimum(swing, delivery, tree):
    """By an integer program in which each year's entry into a bank is a parcel of its own."""
    terms, clause = terms_of(swing, delivery, RATE), swing.take_or_pay
    years = len(clause.min)
    firsts = [*(year_starts(years) - pd.Timestamp(START)).days, delivery.periods]

    def of(given, year, otherwise):
        return otherwise if given is None else np.broadcast_to(given, years)[year]

    def settle(column, rows, chance, taken, parcels):
        if len(taken) not in firsts:
            return
        year = firsts.index(len(taken)) - 1
        minimum, span = clause.min.iloc[year], slice(firsts[year], len(taken))
        price = chance * clause.share * terms.strike[span].mean() * terms.exposure[span][-1]
        volume = dict.fromkeys(taken[span], 1)

        def positive_part(gain, row, constant):
            part, side = column(gain, 0, BIG), column(0, 0, 1, integer=True)
            less = {key: -weight for key, weight in row.items()} | {part: 1}
            rows.append((less, constant, np.inf))
            rows.append((less | {side: BIG}, -np.inf, constant + BIG))
            rows.append(({part: 1, side: -BIG}, -np.inf, 0))
            return part

        def draw(name, gain):
            """One column for each parcel that has not lapsed."""
            bank, draws = getattr(clause, name), []
            for at, (owner, entered, size, earlier) in enumerate(parcels):
                if owner == name and year <= entered + (bank.years or np.inf):
                    draws.append(column(gain, 0, BIG))
                    parcels[at] = owner, entered, size, [*earlier, draws[-1]]
                    rows.append((dict.fromkeys(parcels[at][3], 1) | {size: -1}, -np.inf, 0))
            if bank:
                rows.append((dict.fromkeys(draws, 1), 0, of(bank.max, year, BIG)))
            return draws

        for name in ("make_up", "carry_forward") if not year else ():
            for age, held in enumerate(getattr(getattr(clause, name), "opening", ()), 1):
                parcels.append((name, -age, column(0, held, held), []))
        used = draw("carry_forward", 0)
        shortfall = positive_part(-price, dict.fromkeys([*volume, *used], -1), minimum)
        recovered = []
        if bank := clause.make_up:
            parcels.append(("make_up", year, shortfall, []))
            recovered = draw("make_up", price)
            beyond = positive_part(0, volume, -of(bank.above, year, minimum))
            rows.append((dict.fromkeys(recovered, 1) | {beyond: -1}, -np.inf, 0))
        if bank := clause.carry_forward:
            net = volume | dict.fromkeys(recovered, -1)
            earned = positive_part(0, net, -of(bank.above, year, minimum))
            parcels.append(("carry_forward", year, earned, []))

    return best_on_tree(terms, tree, settle)


def tree_table(tree):
    """As a tree file. The prices of a stage's periods are all known at its first."""
    rows, last = [(0, None, 1.0, 30.0)], np.zeros(1, int)
    for prices, weights in zip(tree.prices, tree.weights, strict=True):
        for column in prices.T:
            parents = last.repeat(len(column) // len(last))
            chances = np.resize(weights if len(parents) > len(last) else 1.0, len(parents))
            last = len(rows) + np.arange(len(parents))
            rows += zip(last, parents, chances, column, strict=True)
    return pd.DataFrame(rows, columns=["node", "parent", "probability", "spot"])
