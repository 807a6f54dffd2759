"""Deals whose values are known from separately written programs."""

import pytest
from deals import REFERENCE

import swingdesk

VALUES = {
    "black-100-rights": 442.05927,
    "black-50-to-100-rights": 229.70962,
    "take-or-pay-year": 2683.3245,
    "take-or-pay-month": 65.323668,
    "put-negative-prices": 2378.2465,
    "penalties": 535.78196,
    "day-ahead-notice": 169.73832,
    "meinshausen-hambly-1": 4.771893,
    "meinshausen-hambly-10": 37.397171,
    "meinshausen-hambly-100": 245.66432,
    "meinshausen-hambly-100-weekends": 259.35755,
    "spikes-31-days": 1.7928,
}


@pytest.mark.parametrize("name", VALUES)
def test_the_default_engine_is_right_to_four_digits(name):
    result = swingdesk.value(swingdesk.load(REFERENCE / f"{name}.toml"))
    assert result.value == pytest.approx(VALUES[name], rel=1e-4)


@pytest.mark.parametrize(
    "name",
    ["take-or-pay-month", "put-negative-prices", "penalties", "day-ahead-notice", "spikes-31-days"],
)
def test_regression_bounds_hold_the_known_value(name):
    settings = {"kind": "lsmc", "paths": 1000, "upper_paths": 200, "fitting_paths": 1500}
    if "spikes" in name:  # a few paths with a large spike make most of the gap
        settings["upper_paths"] = 800
    bounds = swingdesk.value(
        swingdesk.load(REFERENCE / f"{name}.toml", {"engine": settings})
    ).bounds
    assert bounds.lower <= VALUES[name] <= bounds.upper
    assert bounds.upper - bounds.lower < (0.04 if "spikes" in name else 0.003) * VALUES[name]


def test_an_hourly_year_on_real_prices(market_data, run, tmp_path):
    history = [
        f'{{ file = "{(market_data / name).as_posix()}", column = "Deutschland/Luxemburg" }}'
        for name in ("smard_de_hourly_2023_2024.csv", "smard_de_hourly_2025_2026feb.csv")
    ]
    (tmp_path / "quotes.csv").write_text("product,profile,price\nCal-27,base,86\nCal-27,peak,90\n")
    (tmp_path / "deal.toml").write_text(f"""
        format = 1
        valuation_date = 2026-12-18
        delivery = {{ start = 2027-01-01, end = 2027-12-31, period = "hour", timezone = "CET" }}
        swing = {{ strike = 95, power.max = 20, total = {{ min = 60000, max = 70000 }} }}
        market = {{ quotes = "quotes.csv", history = [{", ".join(history)}] }}
        model.kind = "one-factor"
    """)
    result = run("value", tmp_path / "deal.toml", "--json").json
    assert result["model"]["distribution"] == "normal"
    assert result["intrinsic"] < result["bounds"]["lower"] <= result["value"]
    assert result["value"] <= result["bounds"]["upper"] < 1.003 * result["bounds"]["lower"]
    assert 60000 < result["expected_volume"] < 70000
    # Undiscounted and normal, a price move is worth the volume that it meets.
    assert sum(result["deltas"].values()) == pytest.approx(result["expected_volume"])
