"""Enge's tables, swing caps, the policy search and a plant's swing hedge."""

import datetime as dt
import runpy
from pathlib import Path

import numpy as np
import pytest
from deals import QUICK, REFERENCE, one_factor, swing_deal
from plants import HOURLY, calendar, plant_deal

import swingdesk

THESIS = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "risk_tables.py"))
STEPS = one_factor(840.4435589428267, 20.602583428068396)  # ln S′ = 0.1 ln S + 0.5 ε
FEW = {"paths": 1500, "alpha": 0.05}


def rights(count, days=40, paths=4000, **terms):
    deal = swing_deal(days, curve=1.0, strike=0.0, model=STEPS, total={"max": count}, **terms)
    return deal.replace(risk={"paths": paths, "alpha": 0.05, "products": "delivery"})


def test_table_3_2_comes_out_but_for_its_three_slips():
    misprints = {
        (printed, round(float(ours), 3))
        for name, row in THESIS["closed_forms"]().items()
        for ours, printed in zip(row, THESIS["TWO_DAYS"][name], strict=True)
        if round(ours, 3) != printed
    }
    assert misprints == {(-2.418, -2.478), (-3.704, -3.754), (7.195, 7.194)}


def test_a_row_of_tables_3_4_to_3_9_is_within_the_published_noise():
    found = THESIS["delta_figures"](360, 1, 4000)
    published = list(map(float, THESIS["DELTAS"][360, 1].split()))
    assert found[0] == pytest.approx(142.641, rel=1e-4)
    assert found[1:4] == pytest.approx(published[1:4], rel=0.05)
    assert found[4:10] == pytest.approx(published[4:10], rel=0.15)
    assert found[10:] == pytest.approx(published[10:], rel=0.01)


def test_caps_help_the_seller_of_one_right_and_the_band_is_what_the_policy_does():
    result = swingdesk.risk(rights(1))
    caps, gains = result.caps, result.caps.policies.loc["capped"]
    assert gains["seller_efficient"]
    assert gains["value"] < result.value
    assert 0 <= caps.r1 < 0.05  # today's price says almost nothing of later ones
    # With a right left on the last day but one, it would earn the last day's price.
    last = np.exp(1.645 * 0.5 - 0.125)
    assert caps.band["upper"].iloc[-2] == pytest.approx(last, rel=0.25)
    assert caps.band["lower"].iloc[-2] == pytest.approx(1, abs=0.02)
    assert caps.band["upper"].iloc[-1] == np.inf


def test_a_right_that_swings_both_ways_has_a_band_on_each_side_of_the_strike():
    deal = swing_deal(3, lead=20, volume={"min": 1, "max": 5}, rights={"max": 1, "base": 3})
    band = swingdesk.risk(deal.replace(risk=FEW)).caps.band
    assert len(band) == 6
    assert (band["upper"].iloc[::2] < 30).all()
    assert (band["lower"].iloc[1::2] > 30).all()


def test_caps_are_reported_as_inefficient_for_many_rights():
    capped = swingdesk.risk(rights(20)).caps.policies.loc["capped"]
    assert not capped["buyer_efficient"]
    assert not capped["seller_efficient"]
    assert capped["buyer_gain"] < -10 * capped["buyer_gain_standard_error"]


@pytest.mark.parametrize("period", ["day", "hour"])
def test_a_right_for_every_period_is_never_capped(period):
    caps = swingdesk.risk(rights(72, 3, 1000, period=period)).caps
    assert caps.profits["capped"].to_numpy() == pytest.approx(caps.profits["risk-neutral"])


@pytest.mark.parametrize(("count", "gains"), [(1, True), (10, None), (20, False)])
def test_the_search_is_never_worse_than_the_risk_neutral_policy(count, gains):
    policies = swingdesk.risk(rights(count, 20, 3000)).search.policies
    for side in ("buyer", "seller"):
        row = policies.loc[f"best for the {side}"]
        assert row[f"{side}_gain"] >= -2 * row[f"{side}_gain_standard_error"] - 1e-9
        assert row["value"] <= policies["value"].iloc[0] + 3 * row["value_standard_error"] + 1e-9
    assert gains is None or policies.loc["best for the seller", "seller_efficient"] == gains


def plant(**terms):
    deal = swing_deal(4, lead=8, period="hour", model=one_factor(200, 200, "normal"), engine=QUICK)
    return deal.replace(swing=None, plant={"variable_cost": 30.0} | terms, risk=FEW)


def test_a_swing_hedges_a_fully_flexible_plant_perfectly():
    hedge = swingdesk.risk(plant(power={"max": 50})).swing_hedge
    found = hedge.hedges
    assert hedge.distance == pytest.approx(0, abs=1e-6)
    assert found.loc["forward", "deviation"] > 1000
    for name in ("volume rule", "spot deltas", "full search"):
        assert found.loc[name, ["rights", "size"]].tolist() == pytest.approx([96, 50])
        assert found.loc[name, "deviation"] < 1e-6


@pytest.mark.filterwarnings("ignore:the swing chosen")
def test_a_swing_takes_most_of_a_limited_plants_risk():
    deal = plant(power={"min": 20, "max": 50}, min_up_hours=6, start_cost=300, energy={"max": 2400})
    found = swingdesk.risk(deal).swing_hedge.hedges
    assert found.loc["volume rule", ["rights", "size"]].tolist() == [(2400 - 20 * 48) // 30, 30]
    assert found.loc["full search", "rights"] == pytest.approx(48, abs=6)
    assert found.loc["full search", "deviation"] < 0.3 * found.loc["forward", "deviation"]


def limited(days, first):
    delivery = calendar(days, start=dt.date(2027, 3, first))
    small = {"paths": 32, "fitting_paths": 300, "refinement": 0.4}
    deal = plant_deal(
        delivery, None, HOURLY, small, lead=10, energy={"max": 160 * delivery.periods}
    )
    return swingdesk.risk(deal.replace(risk=FEW | {"paths": 1000}))


def test_spot_deltas_come_near_the_search_under_a_limit_on_energy():
    assert abs(limited(4, first=1).swing_hedge.distance) < 0.1


def test_a_weekend_needs_no_blocks_and_a_notable_distance_gets_a_warning():
    with pytest.warns(swingdesk.InputWarning, match="more risk than the full search"):
        assert limited(2, first=6).swing_hedge.distance > 0.1


def test_certain_prices_leave_a_swing_nothing_to_hedge():
    with pytest.raises(swingdesk.InputError, match="prices are certain"):
        _ = swingdesk.risk(plant(power={"max": 50}).replace(model=one_factor(0, 0))).swing_hedge


def test_a_plants_fuel_is_part_of_its_risk():
    fuel = {"price": 10.0, "heat_rate": 2, "volatility": 2.0, "correlation": 0.6}
    deal = plant(power={"max": 50}, variable_cost=-100.0, fuel=fuel)  # it always runs
    result = swingdesk.risk(deal.replace(risk=FEW | {"paths": 4000, "hedge_fuel": False}))
    own = swingdesk.value(deal).simulate(4000).profits.std()
    assert result.distribution.loc["none", "deviation"] == pytest.approx(own, rel=0.05)
    a_days_move = 96 * 50 * 20 * 2.0 / 365**0.5
    assert result.value_at_risk.loc["volume", "seller"] == pytest.approx(
        1.645 * a_days_move, rel=0.1
    )


def test_plants_must_agree_on_how_fuel_and_carbon_move_together():
    fuel = {"price": 10.0, "heat_rate": 2, "volatility": 0.5}
    carbon = {"price": 20.0, "intensity": 0.4, "volatility": 0.5}
    deals = (
        plant(power={"max": 50}, fuel=fuel, carbon=carbon | {"fuel_correlation": c})
        for c in (0, 0.9)
    )
    with pytest.raises(swingdesk.InputError, match="fuel_correlation: is 0"):
        swingdesk.risk(*deals)


def test_the_command_shows_each_control(run):
    few = ("--no-greeks", "--set", "risk={ paths = 300, alpha = 0.1 }")
    swing = REFERENCE / "take-or-pay-month.toml", "--set", "swing.total={ max = 10 }"
    swing += ("--set", "swing.volume={ max = 10 }", "--caps", "--search", *few)
    assert {"r1", "band", "policies"} == set(run("risk", *swing, "--json").json["caps"])
    assert all(words in run("risk", *swing).out for words in ("EaR-efficient", "R¹"))
    days = swingdesk.load(REFERENCE / "plant.toml").delivery.start + dt.timedelta(3)
    unit = REFERENCE / "plant.toml", "--swing-hedge", "--set", f"delivery.end={days}", *few
    unit += "--set", "model.volatility=100"
    assert "full search" in run("risk", *unit).out
    assert len(run("risk", *unit, "--json").json["swing_hedge"]["hedges"]) == 5
