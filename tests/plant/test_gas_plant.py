"""A gas plant with every clause, through the commands; and its deltas and hedges in fuel."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deals import REFERENCE
from plants import CERTAIN, NORMAL, audited, calendar, data_sheet, plant_deal
from scipy.stats import norm

import swingdesk

DAYS = calendar(4, start=dt.date(2027, 4, 29))  # two in each month
DATES = pd.DatetimeIndex(DAYS.days)
FUEL = {"price": 25.0, "volatility": 1.5, "efficiency": {"min_load": 0.45, "full_load": 0.56}}
CARBON = {"price": 60.0, "volatility": 1.0, "intensity": 0.36}
GAS = {
    "power": {"min": 170, "max": pd.Series(np.repeat([420.0, 0, 380], [54, 9, 33]), DAYS.starts)},
    "min_up_hours": 4,
    "min_down_hours": 3,
    "start_cost": [[0, 2000], [6, 4000], [14, 9000]],
    "start_fuel": [[0, 100], [14, 300]],
    "no_load_cost": 300,
    "variable_cost": 2,
    "forced_outage_rate": 0.1,
    "fuel": FUEL,
    "carbon": CARBON,
}
SURE = {"fuel": FUEL | {"volatility": 0}, "carbon": CARBON | {"volatility": 0}}
FEW = {"paths": 200, "upper_paths": 16, "fitting_paths": 300, "branches": 4}
HOURS = {"running_hours": {"max": 30}}


def gas_plant(engine=FEW, **changes):
    return plant_deal(DAYS, engine=engine, lead=3, rate=0.3, **GAS | changes)


def test_a_day_that_can_be_checked_by_hand():
    """A cold start, a hot one, and a derated evening."""
    monday = calendar(1, start=dt.date(2027, 3, 1))
    curve = np.repeat([0.0, 100, 0, 100], [6, 6, 6, 6])
    most = pd.Series(np.repeat([100.0, 80], [20, 4]), monday.starts)
    terms = {"power": {"min": 50, "max": most}, "min_up_hours": 2, "min_down_hours": 2}
    terms |= {"start_cost": [[0, 100], [8, 700]], "start_fuel": 30, "variable_cost": 0}
    fuel = {"price": 10, "volatility": 0, "efficiency": {"min_load": 0.4, "full_load": 0.5}}
    terms |= {"fuel": fuel, "initial": {"running": False, "hours": 2}, "forced_outage_rate": 0.1}
    result = swingdesk.value(plant_deal(monday, curve, CERTAIN, **terms))
    burnt = 8 * 200 + 4 * 170 + 2 * 30  # 125 at 50 MW and 200 at 100 MW, so 170 at 80 MW
    assert result.value == pytest.approx(0.9 * (100 * 1120 - 10 * burnt - 800))
    assert result.linked_deltas["delta"].tolist() == pytest.approx([-0.9 * burnt])
    assert (result.expected_volume, result.plant.expected_starts) == (1120, 2)


def test_without_a_least_power_idling_still_shows_in_the_output():
    monday = calendar(1, start=dt.date(2027, 3, 1))
    terms = {"power": {"max": 100}, "min_up_hours": 0, "min_down_hours": 0, "no_load_cost": 100}
    curve = np.repeat([80.0, 69, 80, 69], [6, 3, 3, 12])
    result = swingdesk.value(plant_deal(monday, curve, CERTAIN, start_cost=500, **terms))
    assert result.value == pytest.approx(9 * 1000 - 12 * 100, rel=1e-6)
    assert np.count_nonzero(result.schedule["intrinsic_volume"]) == 12
    assert any("idles at" in note for note in result.notes)


def test_no_load_fuel_at_an_uncertain_price_is_part_of_an_exchange_option():
    """Margrabe's formula. Were that fuel paid at its forward, the value would be far lower."""
    power = NORMAL | {"distribution": "lognormal", "mean_reversion": 0, "volatility": 0.5}
    terms = {"power": {"min": 50, "max": 100}, "min_up_hours": 0, "min_down_hours": 0}
    terms |= {"start_cost": 0, "variable_cost": 0, "no_load_fuel": 100}
    fuel = {"heat_rate": 1, "price": 34, "volatility": 1.5}
    deal = plant_deal(DAYS, model=power, lead=30, fuel=fuel, **terms)
    forward, years = deal.market.curve.to_numpy(), (30 + DAYS.day_of) / 365
    deviation = np.sqrt((0.25 + 2.25) * years)
    d = np.log(forward / 68) / deviation + deviation / 2
    exact = 100 * (forward * norm.cdf(d) - 68 * norm.cdf(d - deviation)).sum()
    result = swingdesk.value(deal)
    assert result.bounds.lower <= exact <= result.bounds.upper < 1.03 * exact
    deltas = result.linked_deltas
    by_month = -200 * norm.cdf(d - deviation).reshape(2, -1).sum(axis=1)
    assert (abs(deltas["delta"] - by_month) < 4 * deltas["standard_error"]).all()
    assert abs(result.hindsight - result.value) < 1e-6 * exact  # every hour stands alone


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("price", ["fuel", "carbon"])
def test_deltas_to_fuel_and_carbon_are_those_of_bumped_curves(price, uncertain):
    terms = GAS if uncertain else GAS | SURE | {"model": CERTAIN}

    def valued(bump, engine=FEW):
        curve = pd.Series(terms[price]["price"] + bump * (DATES.month == 5), DATES)
        return swingdesk.value(
            gas_plant(engine, **terms | {price: terms[price] | {"price": curve}})
        )

    step = 0.2 if uncertain else 1e-4
    bumped = (valued(step).value - valued(-step).value) / (2 * step)
    delta, error = valued(0, FEW | {"paths": 3000}).linked_deltas.loc[price].iloc[1]
    assert delta == pytest.approx(bumped, rel=0.03 if uncertain else 1e-7)
    assert error < 0.01 * abs(delta)


def test_fuel_futures_hedge_a_plant_that_always_runs():
    deal = gas_plant(variable_cost=-900, power={"min": 170, "max": 420})
    deal = deal.replace(risk={"paths": 600, "alpha": 0.05, "position": -2, "holding_days": 3})
    result = swingdesk.risk(deal)
    output = -2 * 0.9 * 48 * 420
    used = np.repeat([output / 0.56, output * 0.36], 2)
    assert result.fuel_hedge["expected"].to_numpy() == pytest.approx(-used)
    assert result.fuel_hedge["volume"].to_numpy() == pytest.approx(-used)
    assert result.linked_deltas["delta"].to_numpy() == pytest.approx(-used, rel=0.03)
    assert result.volume_delta == pytest.approx(2 * output)
    assert result.hedge["volume"].sum() == pytest.approx(2 * output)
    left = result.distribution["deviation"]
    assert left["volume"] == pytest.approx(0, abs=1e-9 * left["none"])
    at_risk = result.value_at_risk["seller"]
    assert at_risk["volume"] == pytest.approx(0, abs=1e-9 * at_risk["none"])
    open_fuel = swingdesk.risk(deal.replace(risk=deal.risk.replace(hedge_fuel=False)))
    assert open_fuel.fuel_hedge.empty
    assert open_fuel.distribution.loc["forward", "deviation"] > 0.1 * left["none"]


def test_the_paths_of_risk_earn_the_value_and_every_control_runs(tmp_path):
    risk = {"paths": 400, "alpha": 0.1, "lot": 5, "minimise": "avar"}
    result = swingdesk.risk(gas_plant(**HOURS).replace(risk=risk))
    profits = result.profits
    assert profits["lots"].mean() == pytest.approx(result.value, abs=4 * profits["lots"].std() / 20)
    assert profits["lots"].std() < 0.6 * profits["none"].std()
    swingdesk.save(result, tmp_path / "risk.html", greeks=False, swing_hedge=True, search=True)
    assert "To sell of carbon" in (tmp_path / "risk.html").read_text()


@pytest.mark.parametrize("hours", [9, 24, 48, 72])
def test_a_running_deal_goes_on_from_the_age_of_its_pause_and_its_hours(hours):
    deal = gas_plant(model=CERTAIN, engine={"refinement": 0.1}, **SURE, **HOURS)
    deal = deal.replace(valuation_date=DAYS.start, market=deal.market.replace(rate=0))
    whole, curve = swingdesk.value(deal), deal.market.curve.to_numpy()
    volumes = whole.schedule["intrinsic_volume"]
    rest = swingdesk.value(deal.replace(taken=volumes[:hours]))
    done = hours // 24 * 24
    past = deal.replace(delivery=DAYS, plant=deal.plant.replace(min_up_hours=0))
    earned = audited(past, curve, np.where(np.arange(96) < done, volumes, 0))
    assert rest.value + earned == pytest.approx(whole.value)


def test_a_backtest_pays_the_real_price_for_all_fuel_and_a_nomination_is_its_first_day():
    rng = np.random.default_rng(0)
    real = pd.Series(rng.uniform(20, 30, 7), pd.date_range(end=DATES[-1], periods=7))
    deal = gas_plant(carbon=SURE["carbon"], **HOURS).replace(trading={"fuel": real})
    spots = deal.market.curve + rng.normal(0, 6, 96)
    result, moves = swingdesk.backtest(deal, spots), np.repeat(real[3:].to_numpy() - 25, 24)
    for profit, name in (("realised", "volume"), ("hindsight", "hindsight_volume")):
        volumes = result.schedule[name].to_numpy()
        assert getattr(result, profit) == pytest.approx(audited(deal, spots, volumes, moves))
    assert 0 < result.realised <= result.hindsight
    first = swingdesk.nominate(deal, spots[:24]).volumes.to_numpy()
    assert first.any()
    assert ((first == 0) | (first >= data_sheet(deal).low)).all()


def test_a_book_reads_rows_of_starts_and_a_table_of_power(tmp_path):
    (tmp_path / "book.csv").write_text(f"file\n{REFERENCE / 'plant-ccgt.toml'}\n")
    book = swingdesk.book(tmp_path / "book.csv", workers=1, store=False)
    assert book.total == pytest.approx(3214447.8)


@pytest.mark.parametrize("running", [False, True])
def test_forced_outages_say_what_they_leave_out_and_which_limit_allows_for_them(running):
    """Each planned MWh earns 30, and nine in ten are delivered."""
    terms = {"power": {"max": 100}, "min_up_hours": 0, "min_down_hours": 0, "start_cost": 0}
    terms |= {"forced_outage_rate": 0.1, "energy": {"max": 900}}
    deal = plant_deal(DAYS, np.full(96, 100.0), CERTAIN, **terms)
    if running:
        taken = pd.Series(0.0, DAYS.starts[:24])
        deal = deal.replace(valuation_date=DAYS.start, taken=taken)
    result = swingdesk.value(deal)
    assert (result.value, result.deltas["delta"].sum()) == pytest.approx((30 * 810, 810))
    for notes in (result.notes, swingdesk.risk(deal).notes):
        assert any("the risk is understated" in note for note in notes)
        assert any("bounds are too low wherever it binds: give 1000 " in note for note in notes)
    delivered = swingdesk.value(deal.replace(plant=deal.plant.replace(energy={"max": 1000})))
    assert delivered.value == pytest.approx(30 * 900)
