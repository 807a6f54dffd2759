"""Strikes that follow the market's own month, and baskets with a cap and a floor."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, REFERENCE, TODAY, one_factor, swing_deal
from scipy.optimize import linprog
from scipy.stats import lognorm

import swingdesk
from swingdesk import InputError
from swingdesk.desk.position import resolve

DAYS = pd.date_range("2027-01-01", "2027-06-30")
CURVE = pd.Series(30 + 3 * np.sin(np.arange(len(DAYS)) / 25), DAYS)
AHEAD = {"follows": "month-ahead"}


def hub(index, days=28, lead=57, curve=CURVE, model=None, **swing):
    """By default for most of March 2027, valued on 3 January."""
    swing = {"strike": 0.0} | swing
    return swing_deal(
        days, lead, curve, 0, model or one_factor(3, 0.6), QUICK, index=index, **swing
    )


def strikes(deal):
    return pd.Series(resolve(deal._rest)[0].rules.flow.strike, deal._rest.delivery.index)


@pytest.mark.parametrize(("name", "exact"), [("month-ahead", 651216), ("first-of-month", 579005)])
def test_a_year_of_calls_has_the_value_of_bacheliers_formula(name, exact):
    result = swingdesk.value(swingdesk.load(REFERENCE / f"index-{name}.toml", {"engine": QUICK}))
    assert abs(result.value - exact) < 3 * result.standard_error < 0.006 * exact


@pytest.mark.parametrize("follows", ["month-ahead", "first-of-month"])
@pytest.mark.parametrize("lead", [57, 66])
def test_the_strike_on_a_path_is_the_whole_months_forward_in_the_month_before(follows, lead):
    problem, process = resolve(hub({"follows": follows}, 12, lead))
    days, march, seen = np.round(process.timeline.times * 365), np.arange(57, 88), []
    for day, factors in zip(days, process.walk(50, np.random.default_rng(0)), strict=True):
        if 29 <= day < 57:  # February
            kept, variance = np.exp(-3 * (march - day) / 365), 0.06 * -np.expm1(-6 * day / 365)
            growth = np.exp(factors[:, :1] * kept - kept**2 * variance / 2)
            seen.append(
                (CURVE["2027-03"].to_numpy() * growth) @ ([24] * 27 + [23] + [24] * 3) / 743
            )
    last = (len(days) - 1, factors, slice(11, 12))
    paid = problem.rules.flow.strike[-1] + process.spots(*last) - process.forwards(*last)
    assert len(seen) == (28 if follows == "month-ahead" else 1)
    assert paid[:, 0] == pytest.approx(np.mean(seen, axis=0), rel=1e-12)


@pytest.mark.filterwarnings("ignore:market.quote_history")
def test_known_days_come_from_the_history_the_published_index_or_the_settlements():
    prices = pd.Series(40.0, pd.bdate_range("2026-11-30", "2027-01-29"))
    prices["2026-12-31"], prices["2027-01-01"], prices["2027-01-04":] = 63, 50, 1e6
    terms = {"days": 40, "lead": 5, "curve": 20.0}
    found = strikes(hub(AHEAD | {"history": prices}, **terms))
    assert found.unique() == pytest.approx([41, (2 * 50 + 29 * 20) / 31])
    found = strikes(hub({"follows": "first-of-month", "history": prices}, **terms))
    assert found.unique() == pytest.approx([63, 20])
    published = [["2027-01-01", 35.0], ["2027-02-01", 1e6]]
    found = strikes(hub({"follows": "first-of-month", "published": published}, **terms))
    assert found.unique() == pytest.approx([35, 20])
    days = prices[:"2027-01-01"]
    settled = pd.DataFrame({"Jan-27": days[:-1], "Feb-27": days * 0 + 50, "Mar-27": days * 0 + 9})
    deal = hub(AHEAD, **terms)
    deal = deal.replace(market={"curve": 20.0, "quote_history": settled})
    assert strikes(deal).unique() == pytest.approx([41, (2 * 50 + 29 * 20) / 31])


BASKET = {
    "cap": 33,
    "floor": 28,
    "basket": [
        {"name": "hub", "follows": "first-of-month", "weight": 0.5},
        {"name": "oil", "weight": 0.1, "base": 0, "formula": "1-0-1", "forward": 80.0}
        | {"volatility": 0.5, "correlation": 0.4},
        {"name": "coal", "weight": 0.07, "base": 0, "forward": 100.0},
    ],
}


def test_each_delta_is_the_change_under_a_bumped_curve(monkeypatch):
    monkeypatch.setattr("swingdesk.models.indexed.expected._PAIRS", 256)

    def value(curve=0.0, oil=0.0, coal=0.0):
        own, first, second = BASKET["basket"]
        basket = [own, first | {"forward": 80 + oil}, second | {"forward": 100 + coal}]
        deal = hub(BASKET | {"basket": basket}, 10, curve=30.0 + curve)
        return swingdesk.value(
            deal.replace(engine=QUICK | {"paths": 1000, "branches": 2, "fitting_paths": 200})
        )

    result = value()
    linked = result.linked_deltas["delta"]
    assert [str(month) for month in linked["oil"].index] == ["2027-02"]
    for bump, found in (
        ({"curve": 0.2}, result.deltas["delta"].sum()),
        ({"oil": 1.0}, linked["oil"].sum()),
        ({"coal": 1.0}, linked["coal"].sum()),
    ):
        ((key, size),) = bump.items()
        bumped = (value(**bump).value - value(**{key: -size}).value) / (2 * size)
        assert found == pytest.approx(bumped, rel=0.08), key


def test_a_cap_and_a_floor_are_options_on_the_index():
    index = {"weight": 0.4, "base": 0, "forward": 75.0, "volatility": 0.6, "cap": 32, "floor": 25}
    result = swingdesk.value(hub(index, 3, curve=31.0, volume={"min": 1, "max": 1}))
    exact = 0.0
    for deviation in 0.6 * np.sqrt(np.arange(57, 60) / 365):
        law = lognorm(deviation, scale=30 * np.exp(-(deviation**2) / 2))
        exact += 31 - law.expect(lambda x: np.clip(x, 25, 32), ub=200)
    assert result.bounds.lower <= exact <= result.bounds.upper
    assert result.intrinsic == pytest.approx(exact, abs=0.15)
    assert abs(exact - 3) > 3  # the margin on the curves alone


@pytest.mark.parametrize("seed", range(6))
def test_on_a_tree_it_agrees_with_a_program_over_its_scenarios(seed):
    """29 January to 3 February. Only February's index is open, and it is fixed in the tree."""
    rng, count = np.random.default_rng(seed), 2**6
    spots = np.zeros(2 * count - 1)
    spots[0] = 30
    for node in range(1, len(spots)):
        spots[node] = spots[(node - 1) // 2] + 2 * rng.normal()
    nodes = np.arange(len(spots))
    table = pd.DataFrame(
        {"node": nodes, "parent": (nodes - 1) // 2, "probability": 0.5, "spot": spots}
    ).astype({"parent": object})
    table.loc[0, ["parent", "probability"]] = None, 1.0
    paths = np.array([[((count + n) >> (5 - t)) - 1 for t in range(6)] for n in range(count)])
    prices, follows = spots[paths], ["month-ahead", "first-of-month"][seed % 2]
    february = prices[:, 3:].mean(axis=1)
    seen = [february.reshape(2 ** (t + 1), -1).mean(axis=1).repeat(32 >> t) for t in range(3)]
    index = seen[2] if seed % 2 else (27 * 29.0 + february.mean() + sum(seen)) / 31
    weight, cap, most = rng.uniform(0.5, 1), rng.uniform(29, 32), rng.uniform(2, 5)
    strike = np.column_stack([np.full(count, 29.0)] * 3 + [index] * 3)
    strike = np.minimum(30 + weight * (strike - 30), cap)
    gains = np.bincount(paths.ravel(), (prices - strike).ravel()) / count
    rows = np.zeros((count, len(spots)))
    np.put_along_axis(rows, paths, 1, axis=1)
    exact = -linprog(
        -gains, np.vstack([rows, -rows]), [most] * count + [-1] * count, bounds=(0, 1)
    ).fun
    history = pd.Series(29.0, pd.date_range("2026-12-01", "2027-01-27"))
    terms = {"follows": follows, "history": history, "weight": weight, "base": 30, "cap": cap}
    deal = swingdesk.Deal(
        valuation_date=dt.date(2027, 1, 28),
        delivery={"start": "2027-01-29", "end": "2027-02-03", "period": "day", "timezone": "UTC"},
        swing={
            "strike": 30,
            "volume": {"max": 1},
            "total": {"min": 1, "max": most},
            "index": terms,
        },
        model={"kind": "tree", "file": table},
    )
    assert swingdesk.value(deal).value == pytest.approx(exact, rel=1e-8)


@pytest.mark.filterwarnings("ignore:only")
def test_a_firm_delivery_at_the_index_has_no_value_and_no_risk_before_the_fixing():
    deal = hub(AHEAD, 31, curve=30.0, volume={"min": 1, "max": 1})
    deal = deal.replace(risk={"holding_days": 29})  # to the first day of the fixing
    result, risk = swingdesk.value(deal), swingdesk.risk(deal)
    assert result.bounds.lower <= 1e-6
    assert result.bounds.upper >= -1e-6
    assert result.deltas["delta"].item() == pytest.approx(0, abs=0.15)
    fixed = swingdesk.risk(deal.replace(swing=deal.swing.replace(index=None, strike=30.0)))
    lost, fixed_lost = (each.value_at_risk.loc["none", "buyer"] for each in (risk, fixed))
    assert abs(lost) < 0.05 * abs(fixed_lost)
    assert risk.earnings_at_risk.buyer < 0.8 * fixed.earnings_at_risk.buyer


def test_the_model_range_is_what_the_other_models_are_worth():
    shorter = {"delivery.end": "2025-11-30", "swing.annual": {"min": 30_000, "max": 45_000}}
    benchmark = REFERENCE.parents[1] / "benchmarks" / "month-ahead.toml"
    with warnings.catch_warnings(action="ignore"):  # of the part of a year
        deal = swingdesk.load(benchmark, shorter | {"engine": QUICK})
        result, name = swingdesk.value(deal), "lower mean reversions, within their sampling error"
        other = swingdesk.value(deal.replace(model=deal._fit.alternatives()[name]))
        changes = result.model_range.alternatives["change"]
    assert changes[name] == pytest.approx(other.value - result.value, rel=0.2)


def test_a_running_deal_nominates_against_the_published_index():
    deal = hub(AHEAD | {"published": 27.5}, 20, -2, curve=30.0).replace(taken=0)
    assert deal.valuation_date == TODAY
    assert swingdesk.nominate(deal).trigger_prices.to_numpy().ravel() == pytest.approx(
        27.5, abs=1e-3
    )


@pytest.mark.parametrize(
    ("index", "changes", "message"),
    [
        (AHEAD, {"lead": 40}, "history: the index of 2027-02 .* 2027-01-01 to 2027-01-02"),
        (AHEAD | {"forward": 3}, {}, "so forward has no use"),
        (AHEAD, {"curve": CURVE[:"2027-03-28"]}, "has to reach from 2027-03-01 to 2027-03-31"),
        (AHEAD | {"cap": 20, "floor": 25}, {}, "floor 25 is above cap 20 on 2027-03-01"),
        (AHEAD | {"published": 30}, {}, "is one number, but 0 of the months"),
        ({"basket": [AHEAD, AHEAD]}, {}, "have one name"),
        ({"basket": [AHEAD], "formula": "1-0-1"}, {}, "formula belongs to one of its indices"),
        ({"basket": [{"weight": 1, "base": 0}]}, {}, r'basket\[1\]: .*follows = "month-ahead"'),
        ({"weight": 1, "base": 0, "volatility": 0.3}, {}, "Add forward"),
        ({"weight": 1, "base": 0, "volatility": 30, "forward": 9}, {}, "0.4 for 40%"),
    ],
)
def test_what_cannot_be_valued_is_named(index, changes, message):
    with pytest.raises(InputError, match=message):
        swingdesk.value(hub(index, **changes))


def test_strike_and_bid_take_the_index_and_strike_refuses_a_cap():
    deal = hub(AHEAD, 6, total={"min": 3, "max": 3}).replace(seller={"tick": 0.25, "alpha": 0.5})
    assert 0 < swingdesk.strike(deal).strike < 15  # a premium on the index, not a price
    quoted = swingdesk.bid(deal)
    assert quoted.bid <= swingdesk.value(deal).bounds.upper <= 1.05 * quoted.ask
    with pytest.raises(InputError, match=r"swing\.index\.cap"):
        swingdesk.strike(hub(AHEAD | {"cap": 40}, 6).replace(seller=deal.seller))
