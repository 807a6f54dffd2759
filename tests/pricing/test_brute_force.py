"""The default methods against both levels solved, by other code, at every tick."""

import datetime as dt
from itertools import groupby

import numpy as np
import pytest
from trees import TODAY, Plain, random_tree, tree_deal

import swingdesk
from swingdesk.desk.strike_game import set_up

TICK = 0.5
STRIKES = np.arange(6, 36, TICK)


def futures(**keys):
    spans = [(1, 2), (3, 4)]
    days = [[TODAY + dt.timedelta(day) for day in span] for span in spans]
    return [{"start": start, "end": end, "min": -2, "max": 5} | keys for start, end in days]


def portfolio(depth):
    return {
        "futures": [*futures(spread=0.02, min=-1, max=1), futures(underlying="oil")[1]],
        "demand": {"volume": "demand", "share": 0.5, "price": 25},
        "supply": {
            "strike": 19,
            "index": {"weight": 0.2, "base": 80},
            "volume": {"min": 1, "max": 3},
            "total": {"min": 7, "max": 10, "penalty_below": 2},
            "notice": 2,
        },
        "storage": {
            "capacity": 2,
            "opening": 1,
            "injection": {"rate": 0.7, "cost": 0.1, "loss": 0.01},
            "withdrawal": {"rate": 1},
        },
        "spot": {"cost": 0.3, "depth": depth},
    }


CAP = {"volume": {"max": 5}, "total": {"max": 11}, "notice": 1}
FORCED = {"volume": {"min": 1, "max": 4}, "total": {"min": 7, "max": 13}, "notice": 1}
SOFT = {"min": 6, "max": 11, "penalty_below": 1.5, "penalty_above": 0.8}
FEAR = {"alpha": 0.3, "mean_weight": 0.6}
CASES = {
    "futures": (CAP, {"futures": futures()}),
    "no notice, a mix": (FORCED | {"notice": 0}, {"futures": futures(), "mean_weight": 0.4}),
    "quotes": (FORCED, {"futures": futures(price=20.5, spread=0.03)}),
    "own supply": (CAP, {"futures": futures(), "supply_cost": "cost"}),
    "penalties": (CAP | {"total": SOFT}, {"futures": futures(), "supply_cost": "cost"}),
    "put": (FORCED | {"side": "put"}, {"futures": futures(min=-5)}),
    "ramp": (FORCED | {"ramp": {"max": 1.2}}, {"futures": futures()}),
    "averse buyer": (CAP | {"total": SOFT}, {"futures": futures(), "buyer": FEAR}),
    "portfolio": (FORCED, portfolio(None)),
    "depth": (CAP, portfolio(1.2)),
}


def compare(seed, swing, seller, strikes=STRIKES):
    """Returns the acceptability at each strike, and how many runs the thresholds tried had."""
    table, rate = random_tree(seed, most=2), 0.3 * (seed % 2)
    seller = {"tick": strikes[1] - strikes[0], "alpha": 0.2} | seller
    deal = tree_deal(table, swing, seller, rate)
    strikes = strikes if deal.swing.side == "call" else strikes[::-1]
    plain = Plain(table, rate)
    levels, values = np.array([plain.both(deal, strike) for strike in strikes]).T
    finite = levels[np.isfinite(levels)]
    # Just under a peak, bisection is most likely to miss the first run.
    peaks = levels[1:-1][(levels[1:-1] > levels[2:] + 1e-4) & (levels[1:-1] > levels[0])]
    counts = []
    for threshold in [*peaks[:2], *np.quantile(finite, [0.3, 0.6])]:
        met = levels >= threshold - 1e-5
        offer = swingdesk.strike(deal.replace(seller=seller | {"threshold": threshold - 1e-5}))
        assert not met[0]
        assert offer.proven
        assert offer.strike == pytest.approx(strikes[met.argmax()])
        assert offer.acceptability == pytest.approx(levels[met.argmax()], abs=1e-5)
        assert offer.buyer_value == pytest.approx(values[met.argmax()], abs=1e-4)
        assert offer.buyer_signs == (values[met.argmax()] > -1e-9)
        counts.append(sum(key for key, _ in groupby(met)))

    found = offer.bargaining(3)
    shown = (strikes >= found.strikes.index[0] - 1e-9) & (strikes <= found.strikes.index[-1] + 1e-9)
    inside = [any(a - 1e-9 <= k <= b + 1e-9 for a, b in found.intervals) for k in strikes[shown]]
    assert inside == met[shown].tolist()

    signed = values > -1e-9
    monopolist = swingdesk.strike(deal.replace(seller=seller | {"objective": "highest-profit"}))
    if not signed[-1]:
        assert monopolist.buyer_limit == pytest.approx(strikes[signed][-1])
    assert monopolist.acceptability >= levels[signed].max() - 1e-5
    assert plain.both(deal, monopolist.strike) == pytest.approx(
        (monopolist.acceptability, monopolist.buyer_value), abs=1e-4
    )
    assert monopolist.buyer_signs
    return levels, counts


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_the_default_equals_brute_force(seed, case):
    levels, _ = compare(seed, *CASES[case])
    assert np.isinf(levels).any() == (case == "depth")


def test_several_intervals_on_random_trees():
    """Many more trees and finer ticks, with the product's own solves at every tick."""
    broken = 0
    for seed in range(12):
        seller = {"tick": 0.05, "alpha": 0.15, "futures": futures(min=0)}
        deal = tree_deal(random_tree(100 + seed), CAP, seller)
        game, ticks = set_up(deal).game, np.arange(100, 600)
        levels = np.array([game.acceptability(int(tick)) for tick in ticks])
        for threshold in levels[:-1][levels[:-1] > levels[1:] + 1e-3][:3] - 1e-6:
            offer = swingdesk.strike(deal.replace(seller=seller | {"threshold": threshold}))
            assert offer.strike == pytest.approx(0.05 * ticks[np.argmax(levels >= threshold)])
            broken += 1
    assert broken >= 10


@pytest.mark.parametrize("depth", [1.2, 2.5])
def test_no_cut_lies_below_the_acceptability_at_another_strike(depth):
    deal = tree_deal(random_tree(9, most=2), CAP, {"tick": 1, "alpha": 0.2} | portfolio(depth))
    game = set_up(deal).game
    outcomes = [game.outcome(tick) for tick in range(10, 32)]
    for one in outcomes:
        assert one.plan.cut.at(one.reply) == pytest.approx(one.plan.acceptability)
        for other in outcomes:
            assert one.plan.cut.at(other.reply) >= other.plan.acceptability - 1e-6


def test_the_indifference_price_restores_the_portfolio_without_the_deal():
    table = random_tree(3, most=2)
    deal = tree_deal(table, FORCED, {"tick": 0.01, "alpha": 0.2} | portfolio(4))
    plain, offer = Plain(table), swingdesk.strike(deal)
    alone = plain.seller(deal.seller, 0, 0 * plain.values("spot"), 0)
    assert offer.threshold == pytest.approx(alone)
    assert plain.both(deal, offer.strike - 0.01)[0] < alone <= plain.both(deal, offer.strike)[0]

    # What is reported is one consistent plan.
    flows, profits = offer.volumes, offer.profits.sort_values("seller")
    tail = np.diff(np.minimum(profits.probability.cumsum(), 0.2), prepend=0) / 0.2
    assert tail @ profits.seller == pytest.approx(offer.acceptability)
    sources = (
        flows.bought
        + flows.supply
        + flows.withdrawn
        + offer.hedge.position.iloc[:2].repeat(2).values
    )
    owed = 0.5 * plain.chances @ plain.values("demand")
    assert sources.values == pytest.approx(
        (flows.sold + 1.01 * flows.injected + flows.buyer + owed).values
    )
