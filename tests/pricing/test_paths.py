"""The strike without a tree, against formulas for one day's normal price."""

import numpy as np
import pytest
from deals import daily, one_factor, swing_deal
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.engines.simulation import simulate
from swingdesk.engines.solve import solve

TAIL = norm.pdf(norm.ppf(0.15)) / 0.15


def one_day(seller, seed=0, paths=4000, **swing):
    """The spot price is 30 ± 5."""
    deal = swing_deal(
        1, 365, model=one_factor(0, 5, "normal"), engine={"seed": seed, "paths": paths}, **swing
    )
    return deal.replace(seller=seller)


def test_the_standard_error_matches_the_scatter_around_the_exact_strike():
    """An unhedged forward sale breaks even at the mean of the highest 15% of prices."""
    offers = [
        swingdesk.strike(
            one_day({"alpha": 0.15, "tick": 0.001}, seed, 1000, volume={"min": 1, "max": 1})
        )
        for seed in range(30)
    ]
    misses = np.array([(o.strike - 30 - 5 * TAIL) / o.standard_error for o in offers])
    assert abs(misses.mean()) < 0.6
    assert 0.7 < misses.std() < 1.4
    fresh = np.array([o.check.mean - (o.strike - 30 - 5 * TAIL) for o in offers])
    assert 0.7 < (fresh / [o.check.standard_error for o in offers]).std() < 1.4
    assert not offers[0].proven
    assert (offers[0].buyer_signs, offers[0].buyer_limit) == (False, 30)


def test_a_forward_sale_is_hedged_exactly():
    offer = swingdesk.strike(one_day({"alpha": 0.15, "futures": [{}]}, volume={"min": 2, "max": 2}))
    assert offer.strike == 30
    assert offer.hedge.position.tolist() == pytest.approx([2])
    assert offer.standard_error == pytest.approx(0, abs=1e-9)
    assert offer.bargaining(5).intervals == ((30, 30),)


def test_an_option_is_priced_where_its_tail_meets_the_threshold():
    def shortfall(strike):
        away = (strike - 30) / 5
        return 5 * (norm.pdf(away) - away * norm.sf(away)) / 0.15 - 1

    offer = swingdesk.strike(one_day({"alpha": 0.15, "threshold": -1}))
    assert offer.strike == pytest.approx(brentq(shortfall, 35, 50), abs=3 * offer.standard_error)
    assert offer.buyer_limit is None
    assert offer.bargaining(6).intervals[0][0] == offer.strike


def test_the_monopolist_maximises_margin_times_demand():
    best = minimize_scalar(lambda k: -(k - 25) * norm.sf(k, 30, 5), bounds=(25, 40))
    offer = swingdesk.strike(
        one_day({"objective": "highest-profit", "supply_cost": 25}, paths=20_000)
    )
    assert 0 < offer.standard_error < 0.5
    assert offer.strike == pytest.approx(best.x, abs=3 * offer.standard_error)
    assert offer.expected_profit == pytest.approx(-best.fun, rel=0.02)


@pytest.mark.parametrize("side", ["call", "put"])
def test_profits_equal_those_worked_out_from_whole_paths(side):
    total = {"min": 40, "max": 50, "penalty_below": 2}
    deal = swing_deal(
        4, 3, rate=0.2, period="hour", notice=30, total=total, side=side, engine={"paths": 300}
    )
    shape = (
        daily([1.0, 0, 2, 1], 3).asfreq("h").reindex(deal.delivery.starts.tz_localize(None)).ffill()
    )
    futures = [
        {"profile": "peak", "min": -1, "max": 1, "price": 31},
        {"profile": shape, "min": -1, "max": 1},
    ]
    seller = {"alpha": 0.2, "threshold": -60, "tick": 0.1, "supply_cost": 29}
    seller["futures"] = [each | {"underlying": "spot"} for each in futures]
    offer = swingdesk.strike(deal.replace(seller=seller))

    fixed = deal.replace(swing=deal.swing.replace(strike=offer.strike))
    paths = simulate(solve(*resolve(fixed), deal.engine), 300, 0, "strike")
    discount, times = np.exp(-0.2 * (3 + np.arange(96) // 24) / 365), deal.delivery.starts
    peak = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 20)
    hedge = np.column_stack(
        [(paths.spots - 31) @ (peak * discount), (paths.spots - 30) @ (shape.values * discount)]
    )
    sign = 1 if side == "call" else -1
    profits = sign * (paths.volumes * (offer.strike - 29)) @ discount + hedge @ offer.hedge.position
    profits += 2 * discount[-1] * np.maximum(40 - paths.volumes.sum(axis=1), 0)
    assert offer.profits.seller.values == pytest.approx(profits)
    assert offer.profits.buyer.values == pytest.approx(paths.cash)
    assert offer.acceptability == pytest.approx(np.sort(profits)[:60].mean())


def test_the_result_is_the_same_on_any_number_of_threads(monkeypatch):
    seller = {"alpha": 0.15, "futures": [{"each": "week"}]}
    deal = swing_deal(10, total={"min": 5, "max": 8}, engine={"paths": 16_000}).replace(
        seller=seller
    )
    found = []
    for threads in "13":
        monkeypatch.setenv("SWINGDESK_THREADS", threads)
        offer = swingdesk.strike(deal)
        found.append((offer.strike, offer.acceptability, offer.hedge.position.tolist()))
    assert found[0] == found[1]


def test_an_indexed_strike_is_alike_on_paths_and_on_a_tree():
    oil = {"curve": 90, "mean_reversion": 1, "volatility": 0.4, "link": 0.3}
    model = {"kind": "joint", "mean_reversion": 10, "volatility": 0.3, "oil": oil}
    futures = [{}, {"underlying": "oil"}]
    deal = swing_deal(
        2, 90, model=model, volume={"min": 1, "max": 1}, index={"weight": 0.2, "base": 80}
    )
    for kind in ("auto", "tree"):
        engine = {"kind": kind, "paths": 4000, "fitting_paths": 100, "refinement": 0.5}
        offer = swingdesk.strike(
            deal.replace(seller={"alpha": 0.1, "futures": futures}, engine=engine)
        )
        assert offer.hedge.position.tolist() == pytest.approx([1, -0.2], abs=0.05)
        assert offer.strike == pytest.approx(30 - 0.2 * 10, abs=0.15)
