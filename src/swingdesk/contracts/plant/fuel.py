"""What a plant burns and emits, and the prices that it pays for both."""

from typing import Self

import numpy as np
from pydantic import model_validator

from swingdesk.base.errors import number
from swingdesk.base.terms import Correlation, Fraction, NonNegative, Positive, Terms
from swingdesk.files.dated import Dated


class Commodity(Terms):
    """A lognormal price that the plant pays, with one mean-reverting factor."""

    price: Dated
    """The forward price for each delivery day."""
    volatility: NonNegative
    """A fraction per √year. With zero the price is certain."""
    mean_reversion: NonNegative = 0.0
    """Per year."""
    correlation: Correlation = 0.0
    """Of its daily moves with those of the forward price of power for the rest of delivery."""

    @model_validator(mode="after")
    def _lognormal(self) -> Self:
        if self.volatility and np.min(self.price) <= 0:
            raise ValueError(
                f"price falls to {number(np.min(self.price))}, but with a volatility it is "
                "lognormal. Keep it above zero, or set volatility = 0."
            )
        return self


class Efficiency(Terms):
    """MWh of power from one MWh of fuel. Between the two loads, fuel is linear in output."""

    min_load: Fraction
    """At `power.min`."""
    full_load: Fraction
    """At the highest `power.max`."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_load > self.full_load:
            raise ValueError(
                f"min_load {number(self.min_load)} is above full_load {number(self.full_load)}, "
                "but part load loses efficiency. Swap or correct them."
            )
        return self


class Fuel(Commodity):
    heat_rate: Positive | None = None
    """Units of fuel for one more MWh of power: 2 at 50% efficiency, if fuel is priced per MWh."""
    efficiency: Efficiency | None = None
    """In place of `heat_rate`, for a fuel that is priced per MWh."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.heat_rate is None) == (self.efficiency is None):
            raise ValueError(
                "needs exactly one of heat_rate and efficiency = { min_load, full_load }."
            )
        return self

    @property
    def stated_heat_rate(self) -> float:
        """The fuel behind the MWh to which `Carbon.intensity` refers."""
        return 1 / self.efficiency.full_load if self.efficiency else self.heat_rate or 0.0

    def line(self, least: float, most: float) -> tuple[float, float]:
        """The fuel for an hour at no load, and for each MWh on top, given both loads in MW."""
        if self.efficiency is None or self.efficiency.min_load == self.efficiency.full_load:
            return 0.0, self.stated_heat_rate
        if not 0 < least < most:
            raise ValueError(
                f"fuel.efficiency is for two loads, but power runs from {number(least)} to "
                f"{number(most)}. Give a power.min above zero and below power.max, or a heat_rate."
            )
        at_least, at_most = least / self.efficiency.min_load, most / self.efficiency.full_load
        if at_least >= at_most:
            raise ValueError(
                f"fuel.efficiency has the plant burn {number(at_least)} MWh an hour at "
                f"{number(least)} MW, but only {number(at_most)} at {number(most)} MW. Raise "
                "min_load."
            )
        slope = (at_most - at_least) / (most - least)
        return at_least - slope * least, slope


class Carbon(Commodity):
    intensity: Positive
    """Tonnes for one MWh of power, at the heat rate or at full load. Other fuel emits pro rata."""
    fuel_correlation: Correlation = 0.0
