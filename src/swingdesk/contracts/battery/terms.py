"""The terms of a battery, as they stand on its data sheet and its warranty."""

from typing import ClassVar, Self

from pydantic import model_validator

from swingdesk.base.errors import number
from swingdesk.base.terms import Fraction, NonNegative, Positive, Terms
from swingdesk.contracts.battery.clauses import CHARGE, battery_rules
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.rules import Rules
from swingdesk.files.entry import Varying


class Cycles(Terms):
    """The most MWh delivered, over `energy`. A table has a row for each day or contract year."""

    daily: Varying | None = None
    annual: Varying | None = None
    """Contract years count from the start of delivery."""
    total: NonNegative | None = None


class Battery(Contract):
    """Charges and discharges at day-ahead prices, never both in one period."""

    inventory_key: ClassVar[str] = CHARGE

    power: Varying
    """MW at the grid, either way. Zero is an outage."""
    energy: Positive
    """The MWh that it can deliver when it is full."""
    efficiency: Fraction = 1.0
    """Of a round trip: charging 1 MWh stores this much."""
    cycles: Cycles = Cycles()
    wear_cost: Varying = 0.0
    """Per MWh delivered."""
    opening: NonNegative = 0.0
    """The MWh stored as delivery starts."""
    closing: NonNegative | None = None
    """The MWh stored as delivery ends; by default `opening`."""

    def rules(self, setting: Setting) -> Rules:
        return battery_rules(self, setting)

    def scope(self) -> tuple[str, ...]:
        scope = (
            "The battery earns from the day-ahead market alone. Reserve and continuous intraday "
            "revenues are left out."
        )
        lossless = "The battery has no losses. Set battery.efficiency to change that."
        return (scope,) if "efficiency" in self.model_fields_set else (scope, lossless)

    @model_validator(mode="after")
    def _within_energy(self) -> Self:
        for key in ("opening", "closing"):
            if (stored := getattr(self, key) or 0) > self.energy:
                raise ValueError(
                    f"{key} is {number(stored)}, above the energy of {number(self.energy)}. Give "
                    "both in MWh."
                )
        return self
