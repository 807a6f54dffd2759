"""Deal files, fitted models and book results of `format = 1` keep opening, with their meaning."""

import tomllib
from pathlib import Path

import pytest
from deals import swing_deal

import swingdesk
from swingdesk.desk.book.store import Store

STORED = Path(__file__).parent / "stored"
VALUES = {
    "swing": (33 - 31) * (300 - 48),
    "storage": 200 * (30 - 0.1) - 100 * (30 * 1.01 + 0.25),
    "plant": 10_000 * (100 - 3 - 2 * 30 - 0.4 * 75) - 12_000,
}


@pytest.mark.parametrize("contract", VALUES)
def test_a_stored_deal_keeps_its_value(contract):
    deal = swingdesk.load(STORED / f"{contract}.toml")
    assert swingdesk.value(deal).value == pytest.approx(VALUES[contract])


@pytest.mark.parametrize(
    ("kind", "volatility"),
    [("one-factor", 11.344), ("multi-factor", 11.207), ("hourly", 7.951), ("spikes", 8.75)],
)
def test_a_stored_fit_needs_no_history_and_implies_the_same_volatility(kind, volatility):
    table = tomllib.loads((STORED / "models" / f"{kind}.toml").read_text())["model"]
    fitted = swingdesk.fit(swing_deal(28, lead=29, period="hour", curve=90.0, model=table))
    assert fitted.model.parameters() == table
    implied = fitted.implied_volatilities["normal_volatility"].item()
    assert implied == pytest.approx(volatility, rel=0.03 if kind == "spikes" else 1e-4)  # sampled


def test_a_stored_book_result_opens():
    (file,) = (STORED / "book").glob("*/*.json")
    result = Store(STORED / "book").get(file.stem)
    assert (result["value"], result["deltas"]) == (VALUES["swing"], [[-252, 0, -252, 0]])
