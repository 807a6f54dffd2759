"""The backtest through a history of settlements, and the rebalanced hedge of `risk`."""

import numpy as np
import pandas as pd
import pytest
from quoted import (
    DELIVERY,
    ONE,
    QUICK,
    STORAGE,
    SWING,
    TODAY,
    TWO,
    histories,
    quoted_deal,
    rehedged,
)

import swingdesk
from swingdesk.desk.trading.history import breach_notes


def test_on_the_models_own_histories_the_hedge_earns_the_value_with_far_less_spread():
    deals = [
        quoted_deal(*histories(seed), swing=SWING, trading={"solve_days": 99}) for seed in range(12)
    ]
    days = [rehedged(deal).days for deal in deals]
    hedged, unhedged = (np.array([d[key].iloc[-1] for d in days]) for key in ("profit", "cash"))
    value = swingdesk.value(deals[0]).value
    assert days[0]["value"].iloc[0] == pytest.approx(value, rel=0.02)
    assert abs(hedged.mean() - value) < 3 * hedged.std() / len(deals) ** 0.5
    assert hedged.std() < unhedged.std() / 3
    assert sum(d["breach"].sum() for d in days) < 0.04 * sum(
        d["value_at_risk"].count() for d in days
    )


def test_later_prices_change_no_earlier_decision_or_trade():
    rows, spots = histories(1, TWO)
    day = pd.Timestamp("2027-02-11")
    other_rows = rows.assign(price=rows["price"] * np.where(rows["date"] > day, 1.3, 1))
    one, other = (
        rehedged(quoted_deal(*market, TWO, engine=QUICK, trading={"solve_days": 12}))
        for market in ((rows, spots), (other_rows, spots.where(spots.index <= day, spots * 0.7)))
    )
    known = one.days.columns.drop("breach")
    pd.testing.assert_frame_equal(one.days[known][:day], other.days[known][:day], atol=1e-9)
    pd.testing.assert_frame_equal(one.positions[:day], other.positions[:day], atol=1e-9)
    assert not np.allclose(one.volumes, other.volumes)


@pytest.mark.parametrize("terms", [{}, {"side": "put"}, {"notice": 2}])
def test_the_profit_is_the_cash_of_every_volume_and_trade(terms):
    rows, spots = histories(2)
    trading = {"spread": 0.1, "lot_volume": 2, "solve_days": 20}
    found = rehedged(quoted_deal(rows, spots, swing=SWING | terms, trading=trading))
    spots, sign = spots["2027-02-01":], -1 if "side" in terms else 1
    profit = sign * (spots.to_numpy() - 20) @ found.volumes
    for name, (start, quotes) in zip(found.positions, rows.groupby("start"), strict=False):
        trades = np.diff(found.positions[name], prepend=0)
        trades = pd.Series(trades, found.positions.index)[quotes["date"]].to_numpy()
        assert trades.sum() == pytest.approx(found.positions[name].iloc[-1])
        assert trades / 2 == pytest.approx(np.round(trades / 2))
        delivered = spots[start[:7]].mean() if start < "2027-04" else 0.0
        profit += trades @ (quotes["price"] - delivered) - 0.05 * np.abs(trades).sum()
    assert found.positions["Apr-27"].any()
    assert found.positions["Apr-27"].iloc[-1] == 0
    assert found.days["profit"].iloc[-1] == pytest.approx(profit)
    assert 30 - 1e-9 <= found.volumes.sum() <= 45 + 1e-9
    assert sign * found.positions.iloc[0].sum() > 25
    assert found.days["profit"].diff().abs().max() < found.days["value"].diff().abs().max()


def test_a_running_deal_goes_on_from_what_it_has_taken():
    rows, spots = histories(3)
    quotes = [
        {"start": "2027-02-10", "end": "2027-02-28", "price": 20},
        {"product": "Mar-27", "price": 21},
    ]
    market = {"quote_history": rows, "history": spots, "quotes": quotes}
    deal = quoted_deal(rows, spots, valuation_date="2027-02-10", taken=-6, market=market)
    found = swingdesk.backtest(deal)
    assert found.days["volume"].sum() == pytest.approx(6)
    assert found.days["cash"].iloc[-1] <= found.hindsight


def test_a_notice_of_hours_carries_over_to_each_new_policy():
    swing = {"strike": 20, "power": {"max": 1}, "total": {"min": 60, "max": 60}, "notice": 5}
    hourly = DELIVERY | {"end": "2027-02-05", "period": "hour"}
    keys = {"swing": swing, "delivery": hourly, "trading": {"solve_days": 3}}
    days = swingdesk.backtest(quoted_deal(*histories(8), **keys)).days
    assert days["solved"]["2027-02-02":].any()
    assert days["volume"].sum() == pytest.approx(60)
    assert days["cash"].iloc[-1] == pytest.approx(((days["price"] - 20) * days["volume"]).sum())


def test_an_index_is_paid_at_its_real_prices():
    rows, spots = histories(4)
    oil = pd.Series(np.linspace(80, 90, len(spots)), spots.index)
    swing = SWING | {"index": {"weight": 0.1, "base": 80, "forward": 80}}
    found = swingdesk.backtest(quoted_deal(rows, spots, swing=swing, trading={"index": oil}))
    margins = (spots - 20 - 0.1 * (oil - 80))["2027-02-01":]
    assert found.realised == pytest.approx(margins @ found.schedule["volume"])
    assert found.days["cash"].iloc[-1] == pytest.approx(
        margins @ found.days["volume"]["2027-02-01":]
    )


def test_a_plant_pays_its_real_fuel():
    rows, spots = histories(5)
    fuel = pd.Series(np.linspace(10, 8, len(spots)), spots.index)
    plant = {"power": {"max": 1}, "fuel": {"price": 10, "volatility": 0.3, "heat_rate": 2}}
    plant |= {"power": {"min": 1, "max": 1}, "start_fuel": 0.5, "no_load_fuel": 0.1}
    hourly = DELIVERY | {"end": "2027-02-06", "period": "hour"}
    deal = quoted_deal(rows, spots, plant=plant, engine=QUICK, delivery=hourly)
    with pytest.raises(swingdesk.InputError, match=r"trading\.fuel"):
        swingdesk.backtest(deal)
    found = swingdesk.backtest(deal.replace(trading={"fuel": fuel, "solve_days": 4}))
    margins = 24 * (spots - 2.1 * fuel)["2027-02-01":"2027-02-06"]
    starts = np.diff(1 * (margins > 0), prepend=0) > 0
    best = margins.clip(lower=0).sum() - 0.5 * fuel[margins.index[starts]].sum()
    assert starts.any()
    assert found.hindsight == pytest.approx(best)
    assert found.days["cash"].iloc[-1] == pytest.approx(best)


def test_weekends_take_fridays_spot_but_a_long_gap_is_refused():
    rows, spots = histories(6)
    weekdays = spots[(spots.index.day_of_week < 5) | (spots.index < str(TODAY))]
    found = swingdesk.backtest(quoted_deal(rows, weekdays, trading={"solve_days": 99}))
    assert found.days["price"]["2027-02-07"] == spots["2027-02-05"]
    assert found.rolling_intrinsic_with_spot > found.rolling_intrinsic
    with pytest.raises(swingdesk.InputError, match="has no value for"):
        swingdesk.backtest(
            quoted_deal(rows, weekdays.drop(weekdays["2027-03-01":"2027-03-12"].index))
        )


def test_a_history_that_ends_early_gives_the_other_figures_and_says_why():
    rows, spots = histories(6)
    found = swingdesk.backtest(quoted_deal(rows[rows["date"] < "2027-02-03"], spots))
    assert found.hedged is None
    assert any("ends on 2027-02-02" in note for note in found.notes)


def test_other_years_move_the_deal_and_its_gates():
    rows, spots = histories(7)
    early = {
        "valuation_date": TODAY.replace(year=2025),
        "delivery": DELIVERY | {"start": "2025-02-01", "end": "2025-03-31"},
        "storage": STORAGE | {"gates": [{"date": "2025-02-17", "min": 17}]},
    }
    deal = quoted_deal(rows, spots, **early)
    found = swingdesk.backtest_years(deal, [2027])
    assert found.days.droplevel(0)["volume"][:"2027-02-17"].sum() == pytest.approx(-17)
    with pytest.raises(swingdesk.InputError, match="in 2026"):
        swingdesk.backtest_years(deal, [2026, 2027])


def test_a_rebalanced_hedge_leaves_less_risk_and_pays_its_spread():
    def measured(spread):
        keys = {"trading": {"spread": spread}, "risk": {"paths": 1000, "alpha": 0.05}}
        return swingdesk.risk(quoted_deal(*histories(0), ONE, swing=SWING, **keys))

    free, costly = measured(0.0), measured(0.1)
    left = free.rebalanced.distribution.loc["rebalanced"]
    assert left["deviation"] < free.distribution["deviation"]["none"] / 3
    assert left["mean"] == pytest.approx(free.value, abs=4 * left["mean_standard_error"])
    paid = left["mean"] - costly.rebalanced.distribution["mean"]["rebalanced"]
    assert paid == pytest.approx(costly.rebalanced.costs)
    assert paid > 0.05 * 30


def test_a_value_at_risk_that_is_passed_too_often_gets_a_note():
    """At 1% over 250 days, seven or more breaches have a chance of 1.4%, and eight of 0.4%."""
    assert (
        breach_notes(0, 0, 0.01) == breach_notes(0, 250, 0.01) == breach_notes(7, 250, 0.01) == []
    )
    assert "passed on 8 of 250 days, where 2.5 were" in breach_notes(8, 250, 0.01)[0]
