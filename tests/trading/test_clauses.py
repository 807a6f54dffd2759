"""Every kind of clause in a traded backtest, against cash that is worked out here."""

import numpy as np
import pandas as pd
import pytest
from quoted import DELIVERY, ONE, QUICK, STORAGE, SWING, histories, quoted_deal, rehedged

import swingdesk
from swingdesk.desk.trading.costs import END, RealCosts

MARCH = DELIVERY | {"start": "2027-03-01"}
FIXED = {"strike": 0.5, "volume": {"min": 1, "max": 1}}


def march_settlements(rows):
    return rows[rows["start"] == "2027-03-01"].set_index("date")["price"]["2027-02-01":]


@pytest.mark.parametrize("follows", ["month-ahead", "first-of-month"])
def test_an_index_of_the_hub_is_fixed_by_the_real_quotes_and_hedged_as_it_fixes(follows):
    rows, spots = histories(1)
    swing = FIXED | {"index": {"follows": follows}}
    found = swingdesk.backtest(quoted_deal(rows, spots, swing=swing, delivery=MARCH, engine=QUICK))
    settled = march_settlements(rows)
    index = settled.mean() if follows == "month-ahead" else settled.iloc[-1]
    cash = (spots["2027-03-01":] - index - 0.5).sum()
    assert [found.realised, found.days["cash"].iloc[-1]] == pytest.approx([cash, cash])
    fixed = np.arange(1, 21) / 20 if follows == "month-ahead" else np.arange(20) == 19
    assert found.positions["Mar-27"][settled.index].to_numpy() == pytest.approx(31 * fixed, abs=0.5)
    assert found.days["profit"].to_numpy() == pytest.approx(-0.5 * 31, abs=1.0)
    assert found.rolling_intrinsic == pytest.approx(-0.5 * 31)


def test_a_capped_basket_pays_its_real_strike_and_sees_no_later_price():
    rows, spots = histories(2)
    oil = pd.Series(np.linspace(80, 90, len(spots)), spots.index)
    basket = [
        {"follows": "month-ahead", "weight": 0.5},
        {"weight": 0.125, "base": 0, "forward": 80, "volatility": 0.3},
    ]
    strikes = 0.5 * march_settlements(rows).mean() + 0.125 * oil["2027-03-01":]
    swing = SWING | {"strike": 0, "total": {"min": 10, "max": 20}}
    swing["index"] = {"basket": basket, "cap": strikes.median()}
    keys = {"swing": swing, "delivery": MARCH, "engine": QUICK}
    with pytest.raises(swingdesk.InputError, match=r"real prices as trading\.index"):
        swingdesk.backtest(quoted_deal(rows, spots, **keys))
    found = swingdesk.backtest(
        quoted_deal(rows, spots, trading={"index": oil, "solve_days": 21}, **keys)
    )
    margins = spots["2027-03-01":] - strikes.clip(upper=strikes.median())
    volumes = found.days["volume"]["2027-03-01":]
    assert found.days["cash"].iloc[-1] == pytest.approx(margins @ volumes)
    assert found.rolling_intrinsic is None
    assert any("swing.index.cap" in note for note in found.notes)

    day = pd.Timestamp("2027-02-17")
    rows = rows.assign(price=rows["price"] * np.where(rows["date"] > day, 1.3, 1))
    oil = oil.where(oil.index <= day, 60)
    other = rehedged(
        quoted_deal(rows, spots, trading={"index": oil, "solve_days": 21}, **keys)
    ).days
    known = other.columns.drop("breach")
    pd.testing.assert_frame_equal(found.days[known][:day], other[known][:day], atol=1e-9)


def test_a_month_without_its_settlements_is_refused_by_name():
    rows, spots = histories(1)
    gap = rows["date"].between("2027-02-08", "2027-02-19")
    swing = FIXED | {"index": {"follows": "month-ahead"}}
    with pytest.raises(swingdesk.InputError, match="needs the real index of 2027-03"):
        swingdesk.backtest(quoted_deal(rows[~gap], spots, swing=swing, delivery=MARCH))


HOURS = {"delivery": DELIVERY | {"end": "2027-02-08", "period": "hour"}}
FUEL = {"price": 8, "heat_rate": 2, "volatility": 0}
CLAUSES = {
    "fees and a closing price": {
        "storage": STORAGE | {"closing_price": 23, "fees": {"monthly": 9}, "spread": 0.2}
    },
    "inflow": {"storage": STORAGE | {"inflow": 0.4, "opening": 5}},
    "battery": HOURS
    | {"battery": {"power": 1, "energy": 24, "opening": 24, "closing": 0, "efficiency": 0.9}},
    "start fuel and outages": HOURS
    | {
        "plant": {
            "power": {"min": 1, "max": 2},
            "fuel": FUEL,
            "start_fuel": 3,
            "no_load_fuel": 0.2,
            "forced_outage_rate": 0.1,
        }
    },
}


@pytest.mark.parametrize("name", CLAUSES)
def test_in_a_market_that_stands_still_every_figure_is_the_intrinsic_value(name):
    rows, spots = histories(0)
    rows["price"] = 20 + 1e-9 * rows.index  # a price that is repeated counts as stale
    still = {"kind": "one-factor", "volatility": 0}
    keys = {"rate": 0.05, "trading": {"solve_days": 5, "every": 3}} | CLAUSES[name]
    deal = quoted_deal(rows, 0 * spots + 20, still, **keys)
    value, found = swingdesk.value(deal), swingdesk.backtest(deal)
    assert found.days["profit"].to_numpy() == pytest.approx(value.value, rel=1e-5)
    assert found.days["cash"].iloc[-1] == pytest.approx(value.value, rel=1e-5)
    assert found.rolling_intrinsic_with_spot == pytest.approx(value.value, rel=0.02)
    assert found.rolling_intrinsic <= value.value + 1e-6

    volumes = found.schedule["volume"]
    old, new = (
        deal.replace(valuation_date=day, taken=volumes[:before])
        for before, day in (("2027-02-03", "2027-02-04"), ("2027-02-04", "2027-02-05"))
    )
    causes = swingdesk.explain(old, new).causes
    delivered = found.days["cash"].diff()["2027-02-04"] * np.exp(0.05 * 10 / 365)
    assert causes["delivered"] == pytest.approx(-delivered, abs=1e-6)
    interest = swingdesk.value(new).value * -np.expm1(-0.05 / 365)
    assert causes["time"] == pytest.approx(interest, abs=1e-4)


def test_a_new_fixing_in_a_basket_is_no_change_of_terms():
    def morning(day, published, taken=None):
        hub = {"follows": "first-of-month", "weight": 0.5, "published": published}
        swing = FIXED | {"index": {"basket": [hub, {"weight": 1, "base": 0, "forward": 3}]}}
        market, still = {"curve": 20}, {"kind": "one-factor", "volatility": 0}
        keys = {"valuation_date": day, "delivery": MARCH, "taken": taken}
        return swingdesk.Deal(swing=swing, market=market, model=still, **keys)

    found = swingdesk.explain(morning("2027-02-27", None), morning("2027-03-02", 22, 1))
    assert found.change == pytest.approx(30 * 5.5 - 31 * 6.5)
    assert found.causes["terms"] == 0


BANKS = {"min": 20, "share": 0.5, "make_up": {"max": 15, "opening": 40}, "carry_forward": {}}


@pytest.mark.filterwarnings("ignore:.*contract year")
@pytest.mark.parametrize(
    "terms",
    [
        {"nominations": "working-days"},
        {"total": None, "take_or_pay": BANKS},
    ],
)
def test_an_agreements_mark_jumps_neither_at_a_new_policy_nor_at_its_end(terms):
    rows, spots = histories(1)
    deal = quoted_deal(rows, spots, swing=SWING | terms, engine=QUICK, trading={"solve_days": 21})
    days = rehedged(deal).days
    assert days["solved"].sum() >= 3
    assert days["remarked"].abs().max() < 2.5
    assert abs(days["profit"].diff().iloc[-1]) < 2.5


@pytest.mark.filterwarnings("ignore:.*contract year")
def test_a_make_up_bank_that_cannot_run_out_is_still_recovered():
    def worth(opening):
        banks = BANKS | {"make_up": {"max": 15, "opening": opening}}
        swing = SWING | {"total": None, "take_or_pay": banks}
        return swingdesk.value(quoted_deal(*histories(1), swing=swing)).value

    assert worth(40) == pytest.approx(worth(14.999), rel=0.002)


@pytest.mark.filterwarnings("ignore:.*contract year")
def test_a_later_policy_prices_a_shortfall_at_the_years_real_mean_strike():
    rows, spots = histories(1)
    terms = {"index": {"follows": "first-of-month"}, "take_or_pay": {"min": 50}}
    later = RealCosts(quoted_deal(rows, spots, swing=FIXED | terms)).contract_on(END)
    february, march, _ = rows.groupby("start")["price"].last()
    mean = 0.5 + (28 * february + 31 * march) / 59
    assert later["swing"].take_or_pay.price.item() == pytest.approx(mean)


def test_the_policy_is_solved_again_once_its_months_index_is_fixed():
    swing = SWING | {"strike": 0.5, "index": {"follows": "first-of-month"}}
    keys = {"swing": swing, "engine": QUICK, "trading": {"solve_days": 99}}
    days = rehedged(quoted_deal(*histories(1), **keys)).days
    assert days["solved"][["2027-02-01", "2027-03-01"]].all()


def hub_morning(day, **keys):
    """Half of March at its own month-ahead index, with the settlements known on that day."""
    rows, spots = histories(1)
    swing = FIXED | {"index": {"follows": "month-ahead"}}
    keys = {"swing": swing, "delivery": MARCH | {"end": "2027-03-15"}, "valuation_date": day} | keys
    return quoted_deal(rows[rows["date"] <= day], spots, ONE | {"volatility": 0}, **keys)


def test_a_book_keeps_the_market_that_an_index_follows(inline):
    deal = hub_morning("2027-02-17")
    assert swingdesk.book([deal], store=False).total == swingdesk.value(deal).value


def test_a_change_in_value_takes_the_new_fixings_from_the_new_settlements():
    old, new = hub_morning("2027-02-05"), hub_morning("2027-02-17")
    found = swingdesk.explain(old, new)
    assert [found.old, found.new] == pytest.approx([swingdesk.value(d).value for d in (old, new)])
    assert found.causes["terms"] == 0


def test_other_holidays_are_a_change_of_terms():
    easter = DELIVERY | {"start": "2027-03-24", "end": "2027-03-31"}
    swing = {"strike": 20, "volume": {"max": 1}, "nominations": "working-days"}
    keys = {"valuation_date": "2027-03-23", "delivery": easter, "swing": swing, "model": ONE}
    old, new = (swingdesk.Deal(market={"curve": 20, "holidays": h}, **keys) for h in ("none", "DE"))
    change = swingdesk.value(new).value - swingdesk.value(old).value
    assert swingdesk.explain(old, new).causes["terms"] == pytest.approx(change)
    assert change < 0
