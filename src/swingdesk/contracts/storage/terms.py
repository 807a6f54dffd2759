"""The terms of a storage contract, as they stand on a term sheet."""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    StrictBool,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from swingdesk.base.errors import number
from swingdesk.base.terms import Count, Date, NonNegative, Number, Positive, Terms
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.payment import Payment
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.storage.clauses import INVENTORY, storage_rules
from swingdesk.delivery.timeline import Reveal
from swingdesk.files.entry import Varying


def _number_or_percent(given: object, handler: ValidatorFunctionWrapHandler) -> object:
    if isinstance(given, str) and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", given):
        return given
    if isinstance(given, str) and "%" in given:
        raise ValueError(f'is {given!r}. Write a percentage of zero or more, such as "62.5%".')
    return handler(given)


if TYPE_CHECKING:
    NumberOrPercent = float | str
else:
    NumberOrPercent = Annotated[
        NonNegative, WrapValidator(_number_or_percent), PlainSerializer(lambda given: given)
    ]
Ratchets = tuple[tuple[NumberOrPercent, NumberOrPercent], ...]


def _amount(given: float | str, whole: float) -> float:
    return float(given.strip()[:-1]) / 100 * whole if isinstance(given, str) else given


def _check_ratchets(ratchets: Ratchets) -> None:
    in_percent = {isinstance(level, str) for level, _ in ratchets if level != 0}
    if len(in_percent) > 1:
        raise ValueError("ratchets has both volumes and percentages. Give all inventories alike.")
    levels = [_amount(level, 1) for level, _ in ratchets]
    if not levels or levels[0] != 0 or any(a >= b for a, b in pairwise(levels)):
        raise ValueError(
            "the inventories of ratchets must start at 0 and rise, as in "
            "[[0, 1.0], [60000, 0.7]]. Correct them."
        )
    if (largest := max(_amount(share, 1) for _, share in ratchets)) > 1:
        raise ValueError(
            f"ratchets has a share of {number(largest)}. Give fractions of rate: 0.7 for 70%."
        )


class RatchetChange(Terms):
    date: Date
    """The first delivery day on which these ratchets replace the ones before."""
    ratchets: Ratchets

    @model_validator(mode="after")
    def _usable(self) -> Self:
        _check_ratchets(self.ratchets)
        return self


class Direction(Terms):
    """Injection or withdrawal. Amounts are changes of the inventory."""

    rate: Varying
    """The most in a day. An hour has a 24th of it."""
    ratchets: Ratchets | None = None
    """Rows of an inventory and the share of `rate` that applies from that inventory upwards.
    An inventory such as "60%" is of the capacity."""
    ratchet_changes: tuple[RatchetChange, ...] = ()
    interpolate: StrictBool = False
    """Whether the share moves in a straight line from row to row instead of in steps."""
    monthly_max: Varying | None = None
    """The most in a calendar month. A table has a row for each month."""
    cost: Varying = 0.0
    """Per unit moved."""
    loss: Varying = 0.0
    """Fuel, as a fraction of the amount moved: bought on top, or taken from what is sold."""

    def ratchet_tables(self, capacity: float) -> dict[str, list[tuple[float, float]]]:
        """By key, in order of time: the rows of a volume and a fraction."""
        tables = {} if self.ratchets is None else {"ratchets": self.ratchets}
        for count, change in enumerate(self.ratchet_changes, start=1):
            tables[f"ratchet_changes[{count}]"] = change.ratchets
        return {
            key: [(_amount(level, capacity), _amount(share, 1)) for level, share in rows]
            for key, rows in tables.items()
        }

    @model_validator(mode="after")
    def _usable_ratchets(self) -> Self:
        if self.ratchets is not None:
            _check_ratchets(self.ratchets)
        elif self.interpolate and not self.ratchet_changes:
            raise ValueError("has interpolate but no ratchets. Add them, or remove it.")
        for earlier, later in pairwise(change.date for change in self.ratchet_changes):
            if later <= earlier:
                raise ValueError(
                    f"ratchet_changes has {later} after {earlier}. Give each date once, in order."
                )
        return self


class Fees(Terms):
    """Paid whatever the holder does. Each accrues by the day."""

    daily: Varying = 0.0
    monthly: NonNegative = 0.0
    """For each calendar month."""
    annual: NonNegative = 0.0
    """For each contract year."""


class Band(Terms):
    """Firm limits on the inventory at one time."""

    min: NonNegative | None = None
    max: NonNegative | None = None


class Gate(Band):
    date: Date
    """The delivery day at whose end the limits apply."""


class Corridor(Terms):
    """Firm limits on the inventory at the end of every period."""

    min: Varying | None = None
    max: Varying | None = None


class Storage(Contract):
    """The right to buy into an inventory and to sell out of it, both at the spot price."""

    inventory_key: ClassVar[str] = INVENTORY

    capacity: Positive
    opening: NonNegative = 0.0
    """The inventory as delivery starts. It belongs to the holder."""
    closing: Band | None = None
    """A number or a range; by default the opening inventory, unless there is a `closing_price`."""
    closing_price: Number | None = None
    """What each unit that is left earns, with the last day's trades."""
    injection: Direction
    withdrawal: Direction
    decay: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The fraction of the inventory that is lost in a day."""
    inflow: Varying | None = None
    """What arrives in a day at no cost. With it, any amount can be spilled."""
    spread: Varying = 0.0
    """Between the bid and the ask for spot. Each unit bought or sold pays half of it."""
    fees: Fees | None = None
    inventory: Corridor = Corridor()
    gates: tuple[Gate, ...] = ()
    notice: Annotated[Count, Field(le=1_000_000)] = 0
    """A period's volume is chosen on what was known this many periods earlier."""
    reveal: Reveal = "day"
    """Whether prices become known a day at a time or period by period."""
    payment: Payment | None = None
    """When trades and costs are paid for; by default on their own day."""

    @property
    def directions(self) -> dict[str, Direction]:
        return {"injection": self.injection, "withdrawal": self.withdrawal}

    @property
    def closes_as_it_opens(self) -> bool:
        return self.closing is None and self.closing_price is None

    def rules(self, setting: Setting) -> Rules:
        return storage_rules(self, setting)

    def notes(self) -> tuple[str, ...]:
        note = (
            f"The storage closes with its opening inventory, {number(self.opening)}. Set "
            "storage.closing to change that."
        )
        if self.closing is None and self.closing_price is not None:
            return ("The storage can close with any inventory. Set storage.closing to limit it.",)
        return (note,) if self.closes_as_it_opens and self.opening else ()

    @field_validator("spread")
    @classmethod
    def _a_cost(cls, given: Varying) -> Varying:
        if np.min(given) < 0:
            raise ValueError(f"falls to {number(np.min(given))}. Give the ask less the bid.")
        return given

    @model_validator(mode="after")
    def _no_price_for_spill(self) -> Self:
        if self.inflow is not None and (self.closing_price or 0) < 0:
            raise ValueError(
                "closing_price is negative, but with an inflow what is left can be spilled. Give "
                "zero or more."
            )
        return self

    @field_validator("closing", mode="before")
    @classmethod
    def _one_level(cls, given: object) -> object:
        return {"min": given, "max": given} if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _within_capacity(self) -> Self:
        amounts = {"opening": self.opening}
        for name, flow in self.directions.items():
            for key, rows in flow.ratchet_tables(self.capacity).items():
                amounts[f"the last inventory in {name}.{key}"] = rows[-1][0]
        for name, amount in amounts.items():
            if amount > self.capacity:
                raise ValueError(
                    f"{name} is {number(amount)}, above the capacity of {number(self.capacity)}. "
                    "Give both in the same unit."
                )
        return self
