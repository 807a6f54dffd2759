"""The compiled deltas of the commonest swing, against a fine general lattice and against bumps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import swingdesk
from swingdesk.engines.lattice import policy as lattice
from swingdesk.engines.lattice import rights_value, settled_step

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


def year_under_fast_reversion(distribution, volatility, total):
    return swingdesk.Deal(
        valuation_date="2027-01-01",
        delivery={"start": "2027-01-01", "end": "2027-12-31", "period": "day", "timezone": "UTC"},
        swing={"strike": 31, "volume": {"max": 1}, "total": total},
        market={"curve": 30},
        model=swingdesk.OneFactor(
            distribution=distribution, mean_reversion=60, volatility=volatility
        ),
    )


@pytest.mark.parametrize(
    "total", [{"max": 40.3}, {"min": 0.6, "max": 31.8}, {"min": 90.7, "max": 120.2}]
)
@pytest.mark.parametrize("model", [("normal", 90), ("lognormal", 5)])
def test_fewer_nodes_and_shared_tables_keep_the_accuracy(model, total, monkeypatch):
    deal = year_under_fast_reversion(*model, total)
    quick = swingdesk.value(deal)
    assert quick._policy._quick._parts[-1].counts.ahead > 0
    monkeypatch.setattr(lattice, "rights_value", lambda *_: None)
    general = swingdesk.value(deal.replace(engine={"refinement": 1.5}))
    assert quick.value == pytest.approx(general.value, rel=5e-5)
    assert quick.deltas.to_numpy() == pytest.approx(general.deltas.to_numpy(), abs=0.02)


def test_the_settled_matrix_changes_no_number(monkeypatch):
    deal = year_under_fast_reversion("lognormal", 5, {"min": 20.5, "max": 40})
    quick = swingdesk.value(deal)
    applies, schedule = settled_step.SettledStep.of(*quick._policy._quick._grid)[0], quick.schedule
    assert 250 < applies.sum() < 364
    monkeypatch.setattr(settled_step, "_MOST_NODES", 0)
    plain = swingdesk.value(deal)
    assert quick.value == pytest.approx(plain.value, rel=1e-9)
    assert schedule.to_numpy() == pytest.approx(plain.schedule.to_numpy(), abs=1e-8)


@pytest.mark.parametrize(("side", "strike"), [("call", 22), ("call", 45), ("put", 30)])
def test_a_lattice_without_mean_reversion_is_right_out_to_its_ends(side, strike):
    """A martingale's rights are best used last, so they are a strip of Black options."""
    reference = Path(__file__).parents[1] / "reference" / "black-100-rights.toml"
    deal = swingdesk.load(reference, {"swing.side": side, "swing.strike": strike})
    spreads = 0.4 * np.sqrt(np.arange(266, 366) / 365)
    above = np.log(30 / strike) / spreads + spreads / 2
    calls = 30 * ndtr(above) - strike * ndtr(above - spreads)
    exact = (calls if side == "call" else calls - 30 + strike).sum()
    assert swingdesk.value(deal).value == pytest.approx(exact, rel=2e-5)
