"""The command, the local methods, ties, refusals and the shipped examples."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
from deals import REFERENCE, swing_deal
from scipy.optimize import minimize
from trees import Plain, random_tree, tree_deal

import swingdesk
from swingdesk.base.linear import LinearProgram

LOWEST, MONOPOLY = (REFERENCE / f"strike-{name}.toml" for name in ("lowest", "monopoly"))
EXAMPLES = resources.files("swingdesk") / "examples"


def offer(path, changes=None):
    return swingdesk.strike(swingdesk.load(path, changes))


def test_the_reference_deals(run):
    lowest = run("strike", LOWEST, "--json", "--bargaining").json
    assert lowest["strike"] == 15.81
    assert [lowest["acceptability"], lowest["buyer_value"]] == pytest.approx(
        [-77.347737, 64.123271]
    )
    assert lowest["proven"]
    assert lowest["solves"]["seller"] < 10
    assert len(lowest["hedge"]) == len(lowest["bargaining"]["strikes"][0]["hedge"]) == 2
    assert lowest["bargaining"]["intervals"][0] == [15.81, 15.81]
    monopoly = run("strike", MONOPOLY, "--json").json
    assert [monopoly["strike"], monopoly["expected_profit"]] == pytest.approx([26.97, 13.100514])
    shown = run("strike", LOWEST, "--bargaining").out
    assert "15.81 to 15.81, 17.24 to" in shown


def test_the_command_prints_paths_and_strikes_that_have_no_plan(run, tmp_path):
    changes = ["swing.total.min=6", "seller.futures=[]", "seller.spot.depth=4.5"]
    changes += ["seller.supply={strike=20,volume={max=0.5},total={max=0.7}}"]
    words = [word for change in changes for word in ("--set", change)]
    result = run("strike", LOWEST, "--json", "--bargaining", *words).json
    assert result["bargaining"]["strikes"][0]["acceptability"] == "-inf"
    assert result["buyer_signs"] is (result["strike"] <= result["buyer_limit"])
    assert "no plan" in run("strike", LOWEST, "--bargaining", *words).out

    words = [REFERENCE / "take-or-pay-month.toml", "--set", "seller.alpha=0.2"]
    words += ["--set", "engine.paths=200"]
    result = run("strike", *words, "--json").json
    assert (result["engine"], result["proven"], result["buyer_signs"]) == ("lattice", False, False)
    assert result["standard_error"] > 0 < result["check"]["standard_error"]
    assert "On fresh paths" in run("strike", *words).out


def test_a_deal_in_delivery_is_priced_for_the_rest():
    seller, engine = {"alpha": 0.2}, {"paths": 200}
    running = swing_deal(6, -2, total={"min": 3, "max": 4}, engine=engine)
    running = running.replace(taken=1, seller=seller)
    rest = swing_deal(4, 0, total={"min": 2, "max": 3}, engine=engine).replace(seller=seller)
    assert swingdesk.strike(running).strike == swingdesk.strike(rest).strike
    supply = {"supply": {"strike": 1, "volume": {"max": 1}}}
    with pytest.raises(swingdesk.InputError, match="in delivery"):
        swingdesk.strike(running.replace(seller=supply))


@pytest.mark.parametrize("method", ["bisection", "probabilistic-bisection", "fixed-point"])
def test_a_local_method_ends_at_the_start_of_an_interval_and_says_that_it_is_local(method):
    found = offer(LOWEST, {"seller.method": method})
    assert found.strike in (15.81, 17.24)
    assert not found.proven
    assert any("is local" in note for note in found.notes)
    connected = {"seller.threshold": -50}
    assert (
        offer(LOWEST, connected | {"seller.method": method}).strike
        == offer(LOWEST, connected).strike
    )


def test_the_penalty_method_ends_at_a_local_maximum():
    deal = swingdesk.load(MONOPOLY, {"seller.method": "penalty"})
    found, plain = swingdesk.strike(deal), Plain(pd.read_csv(REFERENCE / "strike-tree.csv"))
    below, own, above = (plain.both(deal, found.strike + step)[0] for step in (-0.01, 0, 0.01))
    assert found.expected_profit == pytest.approx(own)
    assert own > max(below, above)


def test_the_quasigradient_method_nears_the_best_expected_utility():
    table = random_tree(1)
    seller = {"objective": "highest-profit", "method": "quasigradient", "risk_aversion": 0.05}
    swing = {"volume": {"min": 2, "max": 3}, "notice": 1}
    deal = tree_deal(table, swing, seller | {"futures": [{"min": 0, "max": 5}]})
    found, plain = swingdesk.strike(deal), Plain(table)
    spots, volumes = plain.values("spot"), plain.buyer(deal.swing, found.buyer_limit)[1]
    future = spots.sum(axis=1) - plain.chances @ spots.sum(axis=1)
    profits = (volumes * (found.buyer_limit - spots)).sum(axis=1)
    best = minimize(
        lambda x: np.log(plain.chances @ np.exp(-0.05 * (profits + x * future))) / 0.05, 1
    )
    assert found.strike == pytest.approx(found.buyer_limit, abs=0.02)
    assert found.hedge.position.iloc[0] == pytest.approx(best.x[0], abs=0.05)
    assert found.acceptability == pytest.approx(-best.fun, abs=0.25)


@pytest.mark.parametrize("clause", [{}, {"ramp": {"max": 9}}], ids=["recursion", "program"])
def test_ties_go_against_the_seller_unless_asked(clause):
    """At 24 the buyer is indifferent on the high branch, where the seller produces at 10."""
    table = pd.DataFrame(
        {
            "node": [0, 1, 2],
            "parent": [None, 0, 0],
            "probability": [1, 0.5, 0.5],
            "spot": [20, 24, 12],
        }
    )
    seller = {"objective": "highest-profit", "supply_cost": 10, "tick": 1}
    swing = {"volume": {"max": 1}} | clause
    against, favour = (
        swingdesk.strike(tree_deal(table, swing, seller | ties)) for ties in ({}, {"ties": "for"})
    )
    assert (against.strike, against.expected_profit) == pytest.approx((23, 6.5))
    assert (favour.strike, favour.expected_profit) == pytest.approx((24, 7))
    assert any("indifferent" in note for note in favour.notes)


def test_rights_price_like_the_same_limit_as_a_total():
    table, seller = random_tree(8, 3), {"alpha": 0.2, "threshold": -25, "tick": 0.25}
    found = [
        swingdesk.strike(tree_deal(table, {"volume": {"max": 3}} | clause, seller))
        for clause in ({"rights": {"max": 2}}, {"total": {"max": 6}})
    ]
    assert found[0].strike == found[1].strike
    assert found[0].acceptability == pytest.approx(found[1].acceptability)


def test_the_search_keeps_to_the_strikes_given():
    assert offer(LOWEST, {"seller.strikes.min": 16}).strike == 17.24
    assert offer(MONOPOLY, {"seller.strikes.max": 25}).strike <= 25


def test_negative_prices_give_a_negative_strike():
    table = pd.read_csv(REFERENCE / "strike-tree.csv")
    assert offer(LOWEST, {"model.file": table.assign(spot=table.spot - 50)}).strike == -34.19


SUPPLY = "strike=19,volume={max=1}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["seller.threshold=5"], "no acceptable strike as far as"),
        (["seller.strikes={min=16,max=17}"], "no acceptable strike between 16 and 17"),
        (["seller.futures=[{price=1}]"], "the hedge is unbounded"),
        (["seller.futures=[{price=1}]", "seller.spot.cost=0.1"], "the hedge is unbounded"),
        (["swing.volume.min=2", "seller.futures=[]", "seller.spot.depth=1"], "cannot deliver"),
        (["seller={demand={volume=2,price=1},spot={depth=1}}"], "even without the deal"),
        (["seller.futures=[{end=2027-02-01}]"], "seller.futures[1]: runs from"),
        (['seller.futures=[{profile="peak"}]'], "needs prices by the hour"),
        (["seller.supply_cost=costs"], "has no column 'costs'. Did you mean 'cost'?"),
        (["seller.supply_cost=9", "seller.spot.cost=1"], "cannot go with spot"),
        (["seller.method=penalty"], 'is for objective = "highest-profit"'),
        (["seller.method=penalty", "seller.objective=highest-profit"], "cannot honour alpha"),
        ([f"seller.supply={{{SUPPLY},rights={{max=1}}}}"], "seller.supply.rights"),
        ([f"seller.supply={{{SUPPLY},total={{min=9}}}}"], "seller.supply.total: min is 9"),
        ([f"seller.supply={{{SUPPLY},index={{weight=1,base=1}}}}"], "seller.supply.index: the"),
        (["swing.volume.min=-1"], "volumes flow one way"),
        (["swing.window_days=2"], "swing.window_days"),
        (["seller.alpha=15"], "seller.alpha"),
        (["seller.tick=1e-8"], "seller.tick"),
    ],
)
def test_bad_input_is_named(run, settings, message):
    outcome = run("strike", LOWEST, *(word for each in settings for word in ("--set", each)))
    assert outcome.status == 2
    assert message in outcome.err


def test_a_key_that_needs_a_tree_gets_one_or_is_refused():
    deal = swing_deal(3, total={"min": 2}).replace(seller={"alpha": 0.2, "spot": {"cost": 0.1}})
    assert swingdesk.strike(deal.replace(engine={"refinement": 0.2})).engine == "tree"
    with pytest.raises(swingdesk.InputError, match=r"seller\.spot: needs a scenario tree"):
        swingdesk.strike(deal.replace(engine={"kind": "lattice"}))
    with pytest.raises(swingdesk.InputError, match="GB"):
        swingdesk.strike(
            deal.replace(model={"kind": "tree", "source": deal.model, "branching": [1000] * 3})
        )


def test_a_solver_failure_says_so(run, monkeypatch):
    build = LinearProgram.__init__

    def without_pivots(program, *name, **options):
        build(program, *name, **options, simplex_iteration_limit=0)

    monkeypatch.setattr(LinearProgram, "__init__", without_pivots)
    outcome = run("strike", LOWEST)
    assert outcome.status == 1
    assert "the solver failed on the hedge's program" in outcome.err


def test_the_gas_example_has_the_pattern_of_table_4():
    path = EXAMPLES / "gas-strike" / "deal.toml"
    gas, oil = swingdesk.load(path).seller.futures
    markets = [(0.5, 12_000, 0.1), (0.1, 24_000, 0.02), (0, 240_000, 0)]

    def strike(least, share, cost, depth, spread):
        changes = {"swing.volume.min": least, "seller.demand.share": share}
        changes |= {"seller.spot": {"cost": cost, "depth": depth}}
        return offer(path, changes | {"seller.futures": [gas.replace(spread=spread), oil]}).strike

    spare, short = ([strike(600, share, *market) for market in markets] for share in (0.25, 1))
    assert spare[0] < spare[1] < spare[2]
    assert short[0] > short[1] > short[2]
    assert spare[1] > strike(1200, 0.25, *markets[1]) > strike(1800, 0.25, *markets[1])


def test_the_power_example_shows_cases_a_and_b():
    path = EXAMPLES / "power-strike" / "deal.toml"
    cases = [{}, {"swing.volume.min": 1, "swing.total.min": 20}]
    monopolist = {"seller": {"objective": "highest-profit", "supply_cost": "cost"}}
    a, b = (offer(path, case) for case in cases)
    best_a, best_b = (offer(path, case | monopolist) for case in cases)
    assert len(a.bargaining(2).intervals) > 1
    assert a.buyer_limit is None
    assert b.bargaining(2).intervals == ((b.strike, b.buyer_limit),)
    assert b.strike < a.strike < best_a.strike < best_b.strike < b.buyer_limit
    assert 0 < best_a.expected_profit < best_b.expected_profit


def test_a_strike_at_which_nothing_is_taken_comes_with_a_warning():
    with pytest.warns(swingdesk.InputWarning, match="takes nothing in any scenario"):
        assert offer(LOWEST, {"seller.threshold": 0}).expected_volume == 0


def test_held_contracts_are_worth_what_value_gives_them():
    """Two months, each with its own penalties, and a storage with sloping ratchets and decay."""
    dates = {"start": "2027-01-30", "end": "2027-02-02", "period": "day", "timezone": "UTC"}
    deal = tree_deal(random_tree(7), {"volume": {"min": 1, "max": 1}}, rate=0.1)
    deal = deal.replace(delivery=dates)
    monthly = {"min": 2, "max": 3, "penalty_below": 0.7, "penalty_above": 1.1}
    supply = {"strike": 20, "volume": {"max": 2}, "monthly": monthly, "notice": 1}
    slower = {"rate": 2, "ratchets": [[0, 1], [4, 0.25]], "interpolate": True}
    storage = {"capacity": 4, "decay": 0.02, "injection": slower, "withdrawal": {"rate": 3}}
    with pytest.warns(swingdesk.InputWarning, match="covers only part"):
        held, alone = (
            swingdesk.strike(deal.replace(seller={"supply": supply})).threshold,
            swingdesk.value(deal.replace(swing=supply)).value,
        )
    assert held == pytest.approx(alone)
    held = swingdesk.strike(deal.replace(seller={"storage": storage})).threshold
    bounds = swingdesk.value(deal.replace(swing=None, storage=storage)).bounds
    assert 0.99 * held < bounds.lower - 1e-9 <= held <= bounds.upper + 1e-9
