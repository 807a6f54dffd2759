"""A battery's figures, in MW, MWh and cycles."""

from collections.abc import Iterator

import pandas as pd

from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.desk.deal import Deal
from swingdesk.reports.figures import Figure
from swingdesk.reports.page import Fact, Units


def cycle_fact(name: str, cycles: float, deal: Deal) -> Fact:
    daily = cycles / len(deal.delivery.days)
    return Fact(name, Figure(cycles, decimals=1), remark=f"{daily:.2f} a day")


def battery_facts(deal: Deal, value: float, schedule: pd.DataFrame, units: Units) -> Iterator[Fact]:
    """Of a valuation."""
    assert deal.battery is not None
    cycles = float(schedule["expected_cycles"].sum())
    yield Fact("Expected discharge", Figure(cycles * deal.battery.energy, decimals=0), "MWh")
    yield cycle_fact("Expected cycles", cycles, deal)
    if isinstance(power := deal.battery.power, float) and power:
        yearly = value / power * DAYS_PER_YEAR / len(deal.delivery.days)
        yield Fact("Value per MW and year", Figure(yearly, decimals=0), units.money)


def nominated_facts(deal: Deal, volumes: "pd.Series[float]") -> Iterator[Fact]:
    assert deal.battery is not None
    sold, bought = float(volumes.clip(lower=0).sum()), float((-volumes).clip(lower=0).sum())
    yield Fact("Discharge", Figure(sold, decimals=2), "MWh", headline=True)
    yield Fact("Charge", Figure(bought, decimals=2), "MWh", headline=True)
    yield Fact("Cycles", Figure(sold / deal.battery.energy, decimals=2), headline=True)
