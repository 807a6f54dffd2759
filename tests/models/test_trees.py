import io

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, daily, one_factor, swing_deal
from trees import Plain, random_tree, tree_deal

import swingdesk
from swingdesk.desk.position import resolve

SMALL = """node,parent,probability,spot
0,,1,20
1,0,0.25,24
2,0,0.75,16
3,1,1,30
4,2,0.5,18
5,2,0.5,10
"""
JOINT = {
    "kind": "joint",
    "mean_reversion": 12,
    "volatility": 0.4,
    "oil": {"curve": 80, "mean_reversion": 0.5, "volatility": 0.3, "link": 0.4},
    "temperature": {"mean_reversion": 60, "volatility": 30, "link": -0.01}
    | {"mean": 10, "amplitude": 9, "coldest_day": 15},
    "demand": {"min": 1, "max": 3, "midpoint": 5, "width": 4},
}


def from_text(tmp_path, text, days=2, **swing):
    (tmp_path / "tree.csv").write_text(text)
    model = {"kind": "tree", "file": tmp_path / "tree.csv"}
    return swing_deal(days, model=model, strike=15, **swing).replace(market={})


def built(source=None, days=5, lead=60, swing=None, **keys):
    model = {"kind": "tree", "source": source or one_factor()} | keys
    curve = daily(30.0 + np.arange(days), lead)
    return resolve(swing_deal(days, lead, curve, model=model, **swing or {}))[1]


@pytest.mark.parametrize(
    "text",
    [
        SMALL,
        SMALL.replace(",", ";").replace(".", ","),
        SMALL.replace("0,,1,20", "0,-1,1,"),
        "\n".join([SMALL.split()[0], *reversed(SMALL.split()[1:])]),
        pd.read_csv(io.StringIO(SMALL)).to_csv(index=False),
    ],
)
def test_a_tree_file_gives_the_value_worked_by_hand(tmp_path, text):
    result = swingdesk.value(from_text(tmp_path, text))
    assert result.schedule.forward.tolist() == [18, 18]
    assert result.value == pytest.approx(0.25 * (9 + 15) + 0.75 * (1 + 0.5 * 3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "4,2,0.5",
            "4,2,0.375",
            "line 4: the probabilities of the children of node '2' add up to 0.875",
        ),
        ("4,2,0.5", "4,9,0.5", "line 6: the parent '9' is not a node"),
        ("4,2,0.5", "4,,0.5", "line 6: node '4' is a second root"),
        ("4,2,0.5", "3,2,0.5", "line 6: node '3' appears twice"),
        ("4,2,0.5", "4,2,50", "line 6: the probability is 50"),
        ("0.5,18", "0.5,", "line 6: node '4' has no finite spot"),
        ("3,1,1,30\n", "", "line 3: node '1' has no child"),
        ("10\n", "10\n6,7,1,1\n7,6,1,1\n", "line 8: node '6' does not descend from the root"),
        ("spot", "price", "has no column 'spot'"),
    ],
)
def test_a_broken_tree_is_refused_by_line(tmp_path, old, new, message):
    with pytest.raises(swingdesk.InputError, match=message):
        from_text(tmp_path, SMALL.replace(old, new))


def test_a_tree_must_fit_the_calendar(tmp_path):
    with pytest.raises(swingdesk.InputError, match=r"2 stages after its root, but .* 3 periods"):
        swingdesk.value(from_text(tmp_path, SMALL, days=3))
    with pytest.raises(swingdesk.InputError, match="despite the notice"):
        swingdesk.value(from_text(tmp_path, SMALL, lead=0, notice=1))


def test_expected_prices_are_the_means_over_the_scenarios_through_a_node():
    table = random_tree(4)
    plain, tree = Plain(table), resolve(tree_deal(table, {"strike": 0, "volume": {"max": 1}}))[1]
    through = np.array(plain.paths)[:, 1]
    for place, node in enumerate(np.unique(through)):
        expected = np.average(
            plain.values("oil")[through == node], 0, plain.chances[through == node]
        )
        found = tree.other_forwards("oil", 1, np.array([[place]], float), slice(1, 4))
        assert found[0] == pytest.approx(expected[1:])


@pytest.mark.parametrize("method", ["clustering", "forward-selection"])
def test_a_built_tree_has_the_branching_the_curve_and_the_variance(method):
    tree = built(method=method, branching=[6, 3, 2])
    assert [len(nodes) for nodes in tree.parents] == [6, 18, 36, 36, 36]
    assert tree.curve == pytest.approx(30.0 + np.arange(5), rel=1e-13)
    variance = np.expm1(-np.expm1(-40 * (60 + np.arange(5)) / 365) / 40) * tree.curve**2
    assert tree.cells.by_period(tree.values("spot") ** 2) - tree.curve**2 == pytest.approx(
        variance, rel=0.08
    )
    assert tree.unbranched == pytest.approx(2 / 5)


def test_two_clusters_of_a_normal_price_have_the_known_distance():
    """They capture 2 / π of the variance. Stretched to ±σ, they lie σ √(2 − 2 √(2 / π)) away."""
    found = built(one_factor(0, 10, "normal"), days=1, lead=365, branching=[2]).distances["spot"]
    assert found.deviation == pytest.approx(10, rel=0.02)
    assert found.captured == pytest.approx((2 / np.pi) ** 0.5, rel=0.02)
    assert found.distance == pytest.approx(10 * (2 - 2 * (2 / np.pi) ** 0.5) ** 0.5, rel=0.05)


def test_more_scenarios_come_nearer_and_a_long_first_stage_gets_more_branches():
    small, large, soon = built(scenarios=20), built(scenarios=400), built(scenarios=400, lead=1)
    assert (small.scenarios, large.scenarios) == (20, 400)
    far, nearer, nearest = (t.distances["spot"] for t in (built(scenarios=3), small, large))
    assert far.deviation > far.distance > nearer.distance > nearest.distance
    assert len(large.parents[0]) > 3 * len(soon.parents[0])


def test_further_columns_keep_their_means_and_their_link_to_the_price():
    tree = built(JOINT, scenarios=300, swing={"notice": 1})
    assert tree.other_names == ("oil", "temperature", "demand")
    assert tree.means("oil") == pytest.approx(80, rel=1e-3)
    assert 1 <= tree.values("demand").min() < tree.values("demand").max() <= 3
    model = resolve(swing_deal(5, 60, daily(30.0 + np.arange(5), 60), model=JOINT))[1]
    *_, last = model.walk(20_000, np.random.default_rng(0))
    paths = [
        model.forwards(4, last, slice(4, 5)),
        model.other_forwards("oil", 4, last, slice(4, 5)),
    ]
    moments = np.cov(
        [tree.columns[name][-1][:, 0] for name in ("spot", "oil")], aweights=tree.probabilities[-1]
    )
    link = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    assert link == pytest.approx(np.corrcoef(np.hstack(paths).T)[0, 1], abs=0.12)


def test_the_engine_seed_draws_the_tree():
    deal = swing_deal(5, model={"kind": "tree", "source": one_factor(), "scenarios": 30})
    values = [swingdesk.value(deal.replace(engine={"seed": seed})).value for seed in (1, 1, 2)]
    assert values[0] == values[1] != values[2]


def given_paths():
    prices = 30 + np.random.default_rng(0).normal(size=(3, 4000)).cumsum(axis=0)
    return {"kind": "scenarios", "paths": pd.DataFrame(prices, daily([0, 0, 0]).index)}


@pytest.mark.parametrize(
    "keys",
    [
        {"model": given_paths()},
        {"model": one_factor(), "period": "hour"},
        {"model": JOINT, "lead": 40, "index": {"weight": 0.3, "base": 80}},
        {"model": JOINT, "lead": 57, "index": {"weight": 0.3, "base": 80, "formula": "1-0-1"}},
    ],
)
@pytest.mark.filterwarnings("ignore::swingdesk.InputWarning")
def test_the_tree_engine_takes_any_model(keys):
    deal = swing_deal(3, engine=QUICK | {"paths": 2000}, **keys)
    on_tree = swingdesk.value(deal.replace(engine=QUICK | {"kind": "tree", "refinement": 0.7}))
    usual = swingdesk.value(deal)
    assert on_tree.value == pytest.approx(usual.value, rel=0.1)
    assert on_tree.bounds.lower <= usual.bounds.upper
    assert on_tree.bounds.upper >= usual.bounds.lower
