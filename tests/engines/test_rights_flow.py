"""The compiled deltas of the commonest swing, against a fine general lattice and against bumps."""

import numpy as np
import pandas as pd
import pytest

import swingdesk
from swingdesk.engines.lattice import policy as lattice
from swingdesk.engines.lattice import rights_value

DAYS = pd.date_range("2027-01-01", "2027-04-30")
CURVE = pd.Series(30 + 4 * np.cos(np.arange(len(DAYS)) / 19) - 2 * (DAYS.day_of_week > 4), DAYS)
MODELS = {
    "black": {"distribution": "lognormal", "mean_reversion": 0, "volatility": 0.5},
    "slow": {"distribution": "lognormal", "mean_reversion": 6, "volatility": 0.8},
    "fast": {"distribution": "normal", "mean_reversion": 120, "volatility": 90},
}
SWINGS = {
    "most": {"total": {"max": 333}},
    "both": {"total": {"min": 505, "max": 818}, "volume": {"min": 2, "max": 10}},
    "firm": {"total": {"min": 400, "max": 400}, "side": "put"},
    "free": {"notice": 2},
    "least": {"total": {"min": 707}},
    "penalties": {"total": {"min": 505, "max": 643, "penalty_below": 2.5, "penalty_above": 1.5}},
    "beyond": {"total": {"min": 90, "max": 238, "penalty_above": 3}},
    "short": {"total": {"min": 811, "penalty_below": 1}},
}


def valued(model, swing, curve=CURVE, refinement=1, date="2026-12-01"):
    deal = swingdesk.Deal(
        valuation_date=date,
        delivery={"start": "2027-01-01", "end": "2027-04-30", "period": "day", "timezone": "UTC"},
        swing={"strike": 30, "volume": {"max": 10}} | SWINGS[swing],
        market={"curve": curve, "rate": 0.05},
        model={"kind": "one-factor"} | MODELS[model],
        engine={"refinement": refinement},
    )
    return swingdesk.value(deal)


@pytest.mark.parametrize("swing", SWINGS)
@pytest.mark.parametrize("model", MODELS)
def test_volumes_and_deltas_match_a_finer_general_lattice(model, swing, monkeypatch):
    quick = valued(model, swing)
    assert quick._policy._quick.expectations() is not None
    monkeypatch.setattr(lattice, "rights_value", lambda *_: None)
    columns = ["expected_volume", "delta"]
    fine = valued(model, swing, refinement=2)
    assert quick.value == pytest.approx(fine.value, rel=1e-4)
    # A month holds up to 310 units.
    assert quick.months[columns].to_numpy() == pytest.approx(
        fine.months[columns].to_numpy(), abs=0.15
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_delta_is_the_slope_of_the_value_from_the_first_delivery_day(model):
    bump = 0.02 * (DAYS.month == 2)
    down, level, up = (
        valued(model, "both", CURVE + n * bump, date="2027-01-01") for n in (-1, 0, 1)
    )
    assert level.deltas["delta"].iloc[1] == pytest.approx((up.value - down.value) / 0.04, abs=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_a_firm_total_is_taken_on_every_path(model):
    assert valued(model, "firm").expected_volume == pytest.approx(400, abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("total", [{"max": 2400}, {"min": 3000.5, "max": 4100}, {"min": 5700}])
def test_days_of_23_and_25_hours_agree_with_the_general_lattice(model, total, monkeypatch):
    deal = swingdesk.Deal(
        valuation_date="2027-03-01",
        delivery={"start": "2027-03-10", "end": "2027-11-10", "period": "day", "timezone": "CET"},
        swing={"strike": 30, "power": {"max": 1}, "total": total},
        market={"curve": 30, "rate": 0.02},
        model={"kind": "one-factor"} | MODELS[model],
    )
    quick = swingdesk.value(deal)
    assert any(part.stages is not None for part in quick._policy._quick._parts)
    assert (quick.schedule["expected_volume"] <= deal.delivery.hours + 1e-3).all()
    monkeypatch.setattr(lattice, "rights_value", lambda *_: None)
    general = swingdesk.value(deal.replace(engine={"refinement": 1.5}))
    assert quick.value == pytest.approx(general.value, rel=5e-5)
    assert quick.expected_volume == pytest.approx(general.expected_volume, rel=1e-3)


def test_choices_too_many_to_keep_go_to_the_general_lattice(monkeypatch):
    kept = valued("fast", "both")
    monkeypatch.setattr(rights_value, "_MOST_NOTED", 0)
    general = valued("fast", "both")
    assert general._policy._quick.expectations() is None
    assert general.value == kept.value
    assert general.expected_volume == pytest.approx(kept.expected_volume, abs=0.15)
