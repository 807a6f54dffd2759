"""Prices in other units than the deal's, and interest rates by date."""

import numpy as np
import pandas as pd
import pytest
from deals import swing_deal
from quoted import DELIVERY, ONE, SWING, TODAY, histories, quoted_deal

import swingdesk

THERMS_IN_A_MWH = 34.121416
FIXED = {"strike": 0.0, "volume": {"min": 1, "max": 1}}
RATES = [["2027-02-01", 0.1], ["2027-03-01", 0.5], ["2027-03-21", -0.2]]


def deal(market, swing=FIXED, model=ONE, **keys):
    keys = {"valuation_date": TODAY, "delivery": DELIVERY} | keys
    return swingdesk.Deal(swing=swing, market=market, model=model, **keys)


@pytest.mark.parametrize(
    ("stated", "currency", "unit", "price"),
    [
        ("p/therm", "GBP", "therm", 0.8),
        ("GBp/th", "GBP", "MMBtu", 8),
        ("p/therm", "EUR", "MWh", 0.8 * THERMS_IN_A_MWH / 0.85),
        ("EUR/MWh", "p", "therm", 8000 * 0.85 / THERMS_IN_A_MWH),
        ("USD/MMBtu", "EUR", "MWh", 8 * THERMS_IN_A_MWH / 1.1),
        ("ct/kWh", "EUR", "GJ", 800 / 3.6),
    ],
)
def test_a_price_of_80_is_converted(stated, currency, unit, price):
    market = {"curve": 80, "price_unit": stated, "exchange_rate": {"EURGBP": 0.85, "EUR/USD": 1.1}}
    found = swingdesk.value(deal(market, currency=currency, unit=unit))
    assert found.value == pytest.approx(59 * price)
    assert any(f"market.curve from {stated} to {currency}/{unit}" in n for n in found.notes)


def test_labels_alone_convert_nothing():
    found = swingdesk.value(deal({"curve": 80}, currency="$", unit="barrel"))
    assert found.value == pytest.approx(59 * 80)


def test_every_input_is_converted_and_only_once():
    rows, spots = histories(1)
    factors = [{"mean_reversion": 4, "volatility": 9}]
    model = {"kind": "multi-factor", "distribution": "normal", "factors": factors}

    def market(futures, spot, premium):
        call = {"product": "Mar-27", "side": "call", "premium": 2 * premium}
        return {
            "quote_history": rows.assign(price=rows["price"] * futures),
            "quotes": {"Feb-27": 20 * futures, "Mar-27": 21 * futures},
            "history": spots * spot,
            "options": [call | {"strike": 22 * premium, "forward": 21.5 * premium}],
        }

    units = dict.fromkeys(("quote_history", "quotes"), "p/therm")
    units |= {"history": "GBP/MMBtu", "options": "EUR/therm"}
    stated = market(100, 10, 2) | {"price_unit": units, "exchange_rate": {"GBPEUR": 2}}
    keys = {"currency": "GBP", "unit": "therm", "trading": {"solve_days": 40}}
    plain, other = (deal(m, SWING, model, **keys) for m in (market(1, 1, 1), stated))
    other = other.replace(market=other.market.replace(holidays="none"))
    one, two = swingdesk.backtest(plain), swingdesk.backtest(other)
    for name in ("value", "realised", "hedged", "rolling_intrinsic_with_spot"):
        assert getattr(two, name) == pytest.approx(getattr(one, name), rel=1e-4)
    assert swingdesk.nominate(other, 190).schedule["price"].item() == pytest.approx(19)


def test_a_book_keeps_units_apart(tmp_path, inline):
    (tmp_path / "base.toml").write_text("""
        format = 1
        valuation_date = 2027-01-25
        currency = "GBP"
        delivery = { start = 2027-02-01, end = 2027-02-10, period = "day", timezone = "UTC" }
        swing = { strike = 0, volume = { max = 1 } }
        market = { quotes = { Feb-27 = 80 }, price_unit = "p/therm", rate = [[2027-06-01, 0]] }
        model = { kind = "one-factor", volatility = 0 }
    """)
    (tmp_path / "book.csv").write_text("name,unit,position\na,therm,1\nb,MMBtu,1\n")
    found = swingdesk.book(
        tmp_path / "book.csv", base=tmp_path / "base.toml", workers=1, store=False
    )
    assert found.deals["value"].tolist() == pytest.approx([8, 80])
    assert len(found.groups) == 2


@pytest.mark.parametrize(
    ("market", "keys", "message"),
    [
        ({"price_unit": "p/therm"}, {"unit": None}, "unit: is missing"),
        ({"price_unit": "p/therm"}, {"unit": "barrel"}, "no known unit of energy"),
        ({"price_unit": "$/MMBtu"}, {}, "no known currency"),
        ({"price_unit": "MWh"}, {}, "no unit of price"),
        ({"price_unit": "EUR/MWh"}, {}, "EURGBP = "),
        ({"price_unit": {"history": "p/therm"}}, {}, "no unit for curve"),
        ({"price_unit": "EUR/MWh", "exchange_rate": 0.85}, {}, "no pair of currencies"),
        ({"price_unit": "EUR/MWh", "exchange_rate": {"EURGBP": 1, "GBPEUR": 1}}, {}, "twice"),
        ({"exchange_rate": {"EURGBP": 0.85}}, {}, "no price_unit"),
        ({"rate": [["2027-06-01", 3]]}, {}, "on 2027-06-01, or 300% a year"),
        ({"rate": [["2026-06-01", 0.03]]}, {}, "not after the valuation_date"),
    ],
)
def test_what_is_unclear_is_refused(market, keys, message):
    with pytest.raises(swingdesk.InputError, match=message):
        swingdesk.value(deal({"curve": 80} | market, **{"currency": "GBP", "unit": "therm"} | keys))


def discounts(days):
    """`days` count from the valuation date."""
    return np.exp(-np.interp(days, [7, 35, 55], [0.1, 0.5, -0.2]) * days / 365)


@pytest.mark.parametrize("late", [0, 10])
def test_cash_is_discounted_at_the_zero_rate_of_its_payment_day(late, tmp_path):
    pd.DataFrame(RATES, columns=["date", "rate"]).to_csv(tmp_path / "rates.csv", index=False)
    swing = FIXED | {"payment": {"days_after": late}}
    for rate in (RATES, dict(RATES), tmp_path / "rates.csv"):
        found = swingdesk.value(deal({"curve": 20, "rate": rate}, swing))
        assert found.value == pytest.approx(20 * discounts(np.arange(7, 66) + late).sum())
    assert any("market.rate ends on 2027-03-21" in note for note in found.notes)


def test_the_bid_for_a_fixed_volume_is_its_discounted_value():
    found = swingdesk.bid(deal({"curve": 20, "rate": RATES}))
    assert found.bid == pytest.approx(20 * discounts(np.arange(7, 66)).sum(), rel=1e-3)


def test_a_window_is_exercised_when_cash_is_worth_most():
    still = {"kind": "one-factor", "mean_reversion": 0, "volatility": 0}
    flat = swing_deal(28, lead=0, model=still, strike=10, window_days=28)
    day = pd.Timestamp(flat.valuation_date)
    rates = pd.Series([-0.5, 0.5], [day + pd.Timedelta(n, "D") for n in (10, 20)])
    found = swingdesk.value(flat.replace(market=flat.market.replace(rate=rates)))
    assert found.value == pytest.approx(20 * np.exp(0.5 * 10 / 365))


def test_a_backtests_later_marks_keep_the_first_days_discount_curve():
    rows, spots = histories(2)
    still = ONE | {"volatility": 0.01}
    keys = {"swing": FIXED, "rate": RATES, "trading": {"solve_days": 10}}
    rows["price"] = 20 + 1e-7 * rows.index  # a price that stands still counts as stale
    days = swingdesk.backtest(quoted_deal(rows, 0 * spots + 20, still, **keys))
    worth = 20 * discounts(np.arange(7, 66)).sum()
    assert days.days["solved"].sum() > 2
    assert days.days["profit"].to_numpy() == pytest.approx(worth, rel=1e-4)
