"""Deal files of `format = 1` keep loading, and keep their meaning."""

from pathlib import Path

import pytest

import swingdesk

VALUES = {
    "swing": (33 - 31) * (300 - 48),
    "storage": 200 * (30 - 0.1) - 100 * (30 * 1.01 + 0.25),
    "plant": 10_000 * (100 - 3 - 2 * 30 - 0.4 * 75) - 12_000,
}


@pytest.mark.parametrize("contract", VALUES)
def test_a_stored_deal_keeps_its_value(contract):
    deal = swingdesk.load(Path(__file__).parent / "stored" / f"{contract}.toml")
    assert swingdesk.value(deal).value == pytest.approx(VALUES[contract])
