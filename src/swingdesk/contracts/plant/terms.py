"""The terms of a thermal plant, as they stand on its data sheet."""

from typing import Self

import numpy as np
import pandas as pd
from pydantic import StrictBool, field_validator, model_validator

from swingdesk.base.errors import number
from swingdesk.base.terms import Count, NonNegative, Terms
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.plant.clauses import IDLING, plant_rules
from swingdesk.contracts.plant.fuel import Carbon, Commodity, Fuel
from swingdesk.contracts.plant.pauses import ByPause, Rows
from swingdesk.contracts.rules import Rules
from swingdesk.files.dated import Dated
from swingdesk.files.entry import Varying


def _in_order(least: float, most: float | None) -> None:
    if most is not None and least > most:
        raise ValueError(f"min {number(least)} is above max {number(most)}. Swap or correct them.")


class Power(Terms):
    """The output of a running plant, in MW."""

    min: NonNegative = 0.0
    max: Dated
    """Zero is a planned outage, in which the plant is off."""

    @field_validator("min", mode="before")
    @classmethod
    def _constant(cls, given: object) -> object:
        if not isinstance(given, int | float | np.number):
            raise ValueError("must be one number: a plant's least power cannot vary over time.")
        return given

    @property
    def full(self) -> float:
        """The highest `max`."""
        return float(np.max(self.max))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.full <= 0:
            raise ValueError(f"max is at most {number(self.full)}. Give a power above zero.")
        _in_order(self.min, self.full)
        return self


class Energy(Terms):
    """Firm limits on the output over the whole delivery, in MWh."""

    min: NonNegative = 0.0
    max: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _in_order(self.min, self.max)
        return self


class Starts(Terms):
    max: Count
    """Over the whole delivery."""


class RunningHours(Terms):
    max: NonNegative
    """Over the whole delivery, at any load."""


class Initial(Terms):
    """The plant just before delivery."""

    running: StrictBool
    hours: NonNegative | None = None
    """For how long it has been running or off; by default long enough to switch, or to be cold."""


class Plant(Contract):
    """A unit that is off or runs between two powers, and sells at the spot price."""

    power: Power
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    start_cost: ByPause = 0.0
    """Paid in the first period of a run. Rows give it by the hours off before."""
    start_fuel: ByPause = 0.0
    """Units of `fuel` that a start burns, with their carbon. It can have rows too."""
    stop_cost: Varying = 0.0
    """Paid in the first period of a pause."""
    variable_cost: Varying = 0.0
    """Per MWh, on top of any `fuel` and `carbon`."""
    no_load_cost: Varying = 0.0
    """Per hour of running, at any load."""
    no_load_fuel: NonNegative = 0.0
    """The same in units of `fuel`, on top of its `heat_rate`."""
    forced_outage_rate: NonNegative = 0.0
    """The chance that a period is lost to a breakdown, whatever the prices. A lost period earns
    and pays nothing. The schedule goes on as planned, and the limits count it in full."""
    initial: Initial | None = None
    """By default the plant is off, cold and free to start."""
    energy: Energy | None = None
    starts: Starts | None = None
    running_hours: RunningHours | None = None
    fuel: Fuel | None = None
    carbon: Carbon | None = None

    def rules(self, setting: Setting) -> Rules:
        return plant_rules(self, setting)

    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.initial is None:
            notes.append("The plant is off and free to start. Set plant.initial to change that.")
        cold = self.initial is None or not (self.initial.running or self.initial.hours is not None)
        if cold and self.start_thresholds():
            notes.append("Its first start is cold. Set plant.initial.hours to change that.")
        if self.least_power() != self.power.min:
            notes.append(
                f"plant.power.min is 0, so the plant idles at {self.least_power():.3g} MW. Its "
                "output then shows when it runs."
            )
        return tuple(notes)

    def scope(self) -> tuple[str, ...]:
        if not (rate := self.forced_outage_rate):
            return ()
        notes = [
            f"Forced outages take {100 * rate:g}% off all cash, deltas and hedges. Volumes, "
            "starts and schedules are as planned. Breakdowns are not simulated, so the value and "
            "its bounds leave out restarts and imbalance costs, and the risk is understated."
        ]
        energy = self.energy or Energy()
        limits = {
            "energy.max": (energy.max, "too low"),
            "energy.min": (energy.min, "too high"),
            "running_hours.max": (self.running_hours and self.running_hours.max, "too low"),
        }
        notes += [
            f"plant.{key} counts planned periods, lost or not. If only what is delivered counts, "
            f"the value and its bounds are {effect} wherever it binds: give "
            f"{number(round(limit / (1 - rate), 1))} to allow for the expected outages."
            for key, (limit, effect) in limits.items()
            if limit
        ]
        return tuple(notes)

    def _rows(self) -> dict[str, Rows]:
        given = {"start_cost": self.start_cost, "start_fuel": self.start_fuel}
        return {key: rows for key, rows in given.items() if isinstance(rows, tuple)}

    def start_thresholds(self) -> list[float]:
        """The hours off from which a start costs or burns another amount."""
        return [hours for rows in self._rows().values() for hours, _ in rows[1:]]

    def fuel_line(self) -> tuple[float, float]:
        """Units of fuel for an hour at no load, and for each MWh on top; zeros without `fuel`."""
        if self.fuel is None:
            return 0.0, 0.0
        no_load, heat_rate = self.fuel.line(self.power.min, self.power.full)
        return no_load + self.no_load_fuel, heat_rate

    def least_power(self) -> float:
        """`power.min`, or a trace above zero where it matters whether an idle plant runs."""
        costs = np.max(self.no_load_cost) or self.no_load_fuel or self.start_thresholds()
        limits = self.running_hours or np.min(self.power.max) == 0
        return self.power.min or (IDLING * self.power.full if costs or limits else 0.0)

    def commodities(self) -> dict[str, tuple[Commodity, float]]:
        """What the plant buys, by key, with the amount that one more MWh takes."""
        bought: dict[str, tuple[Commodity, float]] = {}
        heat_rate = self.fuel_line()[1]
        if self.fuel is not None:
            bought["fuel"] = self.fuel, heat_rate
        if self.carbon is not None:
            share = heat_rate / self.fuel.stated_heat_rate if self.fuel else 1.0
            bought["carbon"] = self.carbon, share * self.carbon.intensity
        return bought

    @field_validator("start_cost", "start_fuel", "stop_cost", "no_load_cost")
    @classmethod
    def _not_negative(cls, given: ByPause) -> ByPause:
        if np.min(given) < 0:
            when = f" on {given.idxmin()}" if isinstance(given, pd.Series) else ""
            raise ValueError(f"falls to {number(np.min(given))}{when}. Give zero or more.")
        return given

    @field_validator("forced_outage_rate")
    @classmethod
    def _a_fraction(cls, given: float) -> float:
        if given >= 1:
            raise ValueError(f"is {number(given)}. Give a fraction below one: 0.04 for 4%.")
        return given

    @model_validator(mode="after")
    def _every_pause_has_a_row(self) -> Self:
        for key, rows in self._rows().items():
            if rows[0][0] > self.min_down_hours:
                raise ValueError(
                    f"{key} begins at {number(rows[0][0])} hours off, but min_down_hours allows a "
                    "start before that. Add a row for 0 hours."
                )
        return self

    @model_validator(mode="after")
    def _fuel_is_stated_once(self) -> Self:
        for key in ("start_fuel", "no_load_fuel"):
            if self.fuel is None and np.max(getattr(self, key)):
                raise ValueError(
                    f"{key} needs a fuel table with its price. Add one, or give it in money as "
                    f"{key.replace('fuel', 'cost')}."
                )
        if self.no_load_fuel and self.fuel and self.fuel.efficiency:
            raise ValueError(
                "no_load_fuel and fuel.efficiency both say what part load loses. Remove one."
            )
        self.fuel_line()  # refuses efficiencies that do not fit the powers
        return self

    @model_validator(mode="after")
    def _possible_correlations(self) -> Self:
        if self.carbon is None:
            return self
        between = self.carbon.fuel_correlation
        if self.fuel is None:
            if between:
                raise ValueError("carbon.fuel_correlation needs a fuel table. Add or remove it.")
            return self
        fuel, carbon = self.fuel.correlation, self.carbon.correlation
        room = ((1 - fuel**2) * (1 - carbon**2)) ** 0.5
        if abs(between - fuel * carbon) > room + 1e-12:
            raise ValueError(
                f"fuel.correlation {number(fuel)} and carbon.correlation {number(carbon)} rule "
                f"out carbon.fuel_correlation {number(between)}. Give one from "
                f"{fuel * carbon - room:.4f} to {fuel * carbon + room:.4f}."
            )
        return self
