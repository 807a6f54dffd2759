"""Bids and asks that can be worked out by hand."""

import datetime as dt
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, daily, one_factor, random_swing, swing_deal

import swingdesk

EXAMPLE = resources.files("swingdesk") / "examples" / "bid"
STILL = {"model.factors": [{"volatility": 0}], "model.correlation": 0}
FREE = {"swing.ramp": None, "swing.total": None}


def tree(rows):
    return {
        "kind": "tree",
        "file": pd.DataFrame(rows, columns=["node", "parent", "probability", "spot"]),
    }


def test_the_shipped_binomial_check(run):
    found = run("bid", EXAMPLE / "binomial.toml", "--json").json
    assert [found["bid"], found["value"], found["ask"]] == pytest.approx([374.66] * 3, abs=0.005)
    assert found["violation_probability"] == 0


@pytest.mark.parametrize(("periods", "price"), [(2, 145.45), (3, 374.66)])
def test_the_binomial_check_with_interest_on_cash(periods, price):
    """A period lasts 40 days, on the first of which the price moves and the holder can take."""
    days, rows, level = 40 * (periods - 1) + 1, [("root", None, 1, 20)], {"root": 20}
    for day in range(days):
        moves = {"u": (2 / 3, 1.2), "d": (1 / 3, 0.9)} if day and day % 40 == 0 else {".": (1, 1)}
        born = [(n + m, n, p, s * f) for n, s in level.items() for m, (p, f) in moves.items()]
        rows, level = rows + born, {node: spot for node, _, _, spot in born}
    deal = swing_deal(
        days,
        lead=0,
        curve=None,
        rate=np.log(1.1) * 365 / 40,
        model=tree(rows),
        strike=20,
        volume={"max": daily(60.0 * (np.arange(days) % 40 == 0), lead=0)},
    )
    found = swingdesk.bid(deal.replace(bid={"futures": "day", "stages": "exact", "degree": 2}))
    assert [found.bid, found.ask] == pytest.approx([price, price], abs=0.005)


@pytest.mark.parametrize(
    ("terms", "bid", "ask"),
    [({}, 0, 5), ({"futures": []}, 0, 10), ({"cost": 1}, 0, 5.5), ({"limit": 0.2}, 0, 8)],
)
def test_an_incomplete_market_leaves_a_spread(terms, bid, ask):
    """A call at 30 on 20, 30 or 40. The seller buys half a future, which costs 0.5 at 1 a unit."""
    rows = [("r", None, 1, 30), ("a", "r", 0.25, 20), ("b", "r", 0.5, 30), ("c", "r", 0.25, 40)]
    deal = swing_deal(1, curve=None, model=tree(rows)).replace(bid={"degree": 2} | terms)
    found = swingdesk.bid(deal)
    assert [found.bid, found.value, found.ask] == pytest.approx([bid, 2.5, ask], abs=1e-7)


def test_without_volatility_the_bid_is_formula_6_1():
    deal = swingdesk.load(EXAMPLE / "deal.toml", STILL | FREE | {"bid": {"stages": "exact"}})
    expected = 60 * np.maximum(deal.market.curve.to_numpy() - 20, 0).sum()
    found = swingdesk.bid(deal)
    assert [found.bid, found.ask] == pytest.approx([expected, expected], rel=1e-12)


def test_cut_off_profiles_alone_approach_formula_6_1():
    misses = []
    for count in (3, 9, 65):
        deal = swingdesk.load(EXAMPLE / "deal.toml", STILL | FREE | {"bid.profiles": count})
        found, margins = swingdesk.bid(deal), deal.market.curve.to_numpy() - 20
        table, expected = found.profiles, 60 * np.maximum(margins, 0).sum()
        earned = table.filter(like="profile").mul(margins, axis=0).groupby(table["stage"]).sum()
        misses.append(1 - earned.max(axis=1).sum() / expected)
        assert found.bid == pytest.approx(expected, rel=1e-12)  # with the intrinsic schedule
    assert misses[0] > misses[1] > misses[2] >= 0
    assert misses[2] < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_without_volatility_any_swing_is_bid_at_its_intrinsic_value(seed):
    deal = swing_deal(**random_swing(seed, model=one_factor(volatility=0)))
    assert swingdesk.bid(deal).bid == pytest.approx(swingdesk.value(deal).intrinsic, abs=1e-8)


@pytest.mark.parametrize("side", ["call", "put"])
def test_a_fixed_take_is_hedged_exactly_by_its_month(side):
    deal = swing_deal(28, lead=29, curve=33.0, rate=0.3, side=side, volume={"min": 5, "max": 5})
    assert deal.delivery.start == dt.date(2027, 2, 1)
    found = swingdesk.bid(deal.replace(bid={"futures": "month", "stages": 2, "samples": 200}))
    sign = 1 if side == "call" else -1
    expected = sign * 5 * 3 * np.exp(-0.3 * np.arange(29, 57) / 365).sum()
    assert [found.bid, found.ask] == pytest.approx([expected, expected], rel=1e-7)
    assert found.hedge.loc["Feb-27"].tolist() == pytest.approx([33, -5 * sign, -140 * sign])
    assert found.violation_probability == 0


def test_a_deal_in_delivery_is_bid_on_its_rest():
    deal = swing_deal(10, curve=34.0, model=one_factor(volatility=0), total={"max": 6})
    running = deal.replace(valuation_date=dt.date(2027, 1, 8), taken=2.5)
    assert swingdesk.bid(running).bid == pytest.approx(3.5 * 4)


def test_futures_hedge_the_market_price_but_not_an_index():
    spreads = []
    for volatility in (0.0, 0.5):
        oil = {"curve": 73, "mean_reversion": 1.5, "volatility": volatility, "link": 0}
        model = {"kind": "joint", "mean_reversion": 20, "volatility": 0.8, "oil": oil}
        terms = {"index": {"weight": 0.4, "base": 73}, "volume": {"min": 1, "max": 1}}
        deal = swing_deal(7, curve=33.0, model=model, engine=QUICK, **terms)
        found = swingdesk.bid(deal.replace(bid={"stages": 1, "samples": 300, "fresh_samples": 300}))
        assert (found.bid + found.ask) / 2 == pytest.approx(21, abs=5)
        spreads.append(found.ask - found.bid)
    assert spreads[0] == pytest.approx(0, abs=1e-5)
    assert spreads[1] > 10
