"""Rolling intrinsic, against a program that knows nothing of the rules."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from quoted import DELIVERY, ONE, STORAGE, SWING, TWO, histories, quoted_deal
from scipy.optimize import linprog

import swingdesk
from swingdesk.contracts.replay import replay
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.market import real_days, real_prices, terms_of
from swingdesk.desk.trading.simulated import rolling_profits
from swingdesk.desk.trading.years import in_year
from swingdesk.hedging.trading import rolling

FIRSTS = pd.date_range("2027-02-01", "2027-03-31", freq="12D")
BLOCKS = [
    (str(d.date()), str(min(d + pd.Timedelta(11, "D"), pd.Timestamp("2027-03-31")).date()))
    for d in FIRSTS
]


def rolled(deal, spot=False):
    rules = RealCosts(deal).rules()
    days, quotes = real_days(deal, rules.timeline)
    spots = real_prices(deal.market.history, deal.delivery, "history")
    published = spots.published if spot else None
    strategy = rolling.RollingIntrinsic(rules, days, terms_of(deal), deal._curve.prices, published)
    return rules, strategy.run(quotes[None], spots.prices[None])


@pytest.mark.parametrize(("seed", "spread"), [(0, 0.0), (1, 0.0), (2, 0.2), (3, 0.05)])
def test_a_swing_earns_what_a_plain_program_does(seed, spread):
    rows, spots = histories(seed, TWO, BLOCKS)
    sizes, held, profit = np.array([12, 12, 12, 12, 11.0]), np.zeros(5), 0.0
    for _, day in rows.groupby("date"):
        live = np.arange(5) >= 5 - len(day)
        margins = np.append(np.zeros(5 - len(day)), day["price"] - 20) * sizes
        gains, both = (
            np.append(margins, -margins) - np.tile(sizes, 2) * spread / 2,
            np.append(sizes, -sizes),
        )
        bounds = [(0, room) for room in np.append(1 - held, held) * np.tile(live, 2)]
        best = linprog(-gains, [both, -both], [45 - held @ sizes, held @ sizes - 30], bounds=bounds)
        held, profit = np.clip(held + best.x[:5] - best.x[5:], 0, 1), profit - best.fun
    _, found = rolled(quoted_deal(rows, spots, TWO, swing=SWING, trading={"spread": spread}))
    assert found.profits[0, -1] == pytest.approx(profit, abs=1e-3)
    assert found.profits[0, -1] > found.profits[0, 0] + 0.01


CONTRACTS = [
    {"storage": STORAGE | {"gates": [{"date": "2027-02-17", "min": 9}]}},
    {"storage": STORAGE | {"decay": 0.002, "closing": {"min": 0}}},
    {"swing": SWING | {"side": "put", "monthly": {"max": 20, "penalty_above": 0.3}}},
    {"swing": SWING | {"ramp": {"max": 0.5, "start": 0}}},
]


@pytest.mark.parametrize("contract", CONTRACTS)
def test_no_trade_loses_or_breaks_a_limit_and_merging_periods_changes_nothing(
    contract, monkeypatch
):
    deal = quoted_deal(*histories(4, TWO, BLOCKS), TWO, rate=0.05, **contract)
    for spot in (True, False):
        rules, found = rolled(deal, spot)
        assert replay(rules, found.volumes).breaches() == []
        assert np.diff(found.profits[0]).min() > -1e-7
    monkeypatch.setattr(rolling, "flattened", lambda rules, _: (rules, np.arange(rules.steps)))
    assert rolled(deal)[1].profits == pytest.approx(found.profits, abs=1e-5)


def test_lots_are_whole_and_impossible_ones_are_refused():
    market = histories(0)
    _, found = rolled(quoted_deal(*market, trading={"lot_volume": 3}))
    assert found.volumes[0, :28].sum() == pytest.approx(-18)
    with pytest.raises(swingdesk.InputError, match="whole lots"):
        rolled(quoted_deal(*market, swing=SWING, trading={"lot_volume": 40}))


def test_on_simulated_curves_it_lies_between_the_intrinsic_and_the_full_value():
    def valued(**trading):
        deal = quoted_deal(
            *histories(0, ONE, BLOCKS), swing=SWING, trading={"paths": 120} | trading
        )
        return swingdesk.value(deal)

    daily = valued()
    error, opening = daily.rolling_intrinsic_standard_error, daily._rolling.opening
    assert daily.rolling_intrinsic_profits.min() >= opening - 1e-7
    assert opening + 3 * error < daily.rolling_intrinsic < daily.value + 2 * error
    assert valued(spread=0.3).rolling_intrinsic < daily.rolling_intrinsic
    assert valued(every=500).rolling_intrinsic == pytest.approx(opening)


def test_a_job_of_hours_is_refused_with_its_estimate():
    plant = {"power": {"min": 1, "max": 2}, "start_cost": 5, "min_up_hours": 4}
    year = DELIVERY | {"period": "hour", "end": "2028-01-31"}
    deal = quoted_deal(*histories(0), plant=plant, delivery=year, market={"curve": 20})
    with pytest.raises(swingdesk.InputError, match=r"8,760 steps would take about \d+ minutes"):
        rolling_profits(deal)


@pytest.mark.parametrize(
    ("year", "futures", "with_spot"), [(2014, 247_530, 397_489), (2018, 385_010, 563_693)]
)
def test_henry_hub_gives_what_other_programs_found(market_data, year, futures, with_spot):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "real_years.py"))
    deal = in_year(script["storage"](market_data).replace(model=ONE), year)
    assert rolled(deal)[1].profits[0, -1] == pytest.approx(futures, abs=1)
    assert rolled(deal, spot=True)[1].profits[0, -1] == pytest.approx(with_spot, rel=0.003)
