"""Hot, warm and cold starts: amounts that depend on how long the plant has been off.

A pause's age is the number of periods that it has lasted. Ages at which a start costs the same
form a tier, and each tier is one kind of move.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import WrapValidator

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number
from swingdesk.base.terms import LARGEST
from swingdesk.files.entry import Varying

Rows = tuple[tuple[float, float], ...]
"""Hours off, and the amount from then on."""

_ROUNDING = 1e-9  # of a period


def _is_amount(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) <= LARGEST


def _from_rows(given: object, handler: Any) -> Any:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        return handler(given)
    pairs = all(isinstance(row, list | tuple) and len(row) == 2 for row in given)
    if not (given and pairs and all(_is_amount(x) for row in given for x in row)):
        raise InputError(
            "write its rows as hours off and the amount from then on, none below zero: "
            "[[0, 9000], [8, 16000], [48, 30000]]."
        )
    for (earlier, _), (later, _) in pairwise(given):
        if later <= earlier:
            raise InputError(
                f"has a row for {number(later)} hours off after one for {number(earlier)}. Each "
                "row starts with its hours, which must rise."
            )
    return tuple((float(hours), float(amount)) for hours, amount in given)


# As `Varying`, or rows.
if TYPE_CHECKING:
    ByPause = float | Rows | pd.Series[float]
else:
    ByPause = Annotated[Varying, WrapValidator(_from_rows)]


def whole_periods(hours: float, each: float) -> int:
    """The periods that it takes to cover a time."""
    return math.ceil(max(hours / each - _ROUNDING, 0))


@dataclass(frozen=True, eq=False)
class Tiers:
    """The coldest comes first."""

    ages: Ints
    """By tier: the youngest age in it. The last is the minimum pause."""
    hours: Floats
    """By period and tier: hours off that select the right row for a start there."""

    @classmethod
    def of(
        cls, rows: Iterable[float], down: int, each: float, count: int, opening: tuple[int, float]
    ) -> Self:
        """`rows` are the hours at which an amount changes. `opening` is the age and the true hours
        of the pause in which delivery begins, or zeros.

        Those hours need not be whole periods, so that pause can pass a row one period before or
        after the others do. The age between is then a tier of its own.
        """
        (age, hours_off), edges = opening, {down}
        for hours in rows:
            usual, to_go = whole_periods(hours, each), whole_periods(hours - hours_off, each)
            edges.add(usual)
            if age and (to_go or age < usual):
                edges.add(age + to_go)
        # Only the opening pause can grow older than the delivery is long.
        ages = np.unique(np.clip(list(edges), down, count + 1))[::-1]
        table, periods = np.tile(ages * each, (count, 1)), np.arange(max(down - age, 0), count)
        tiers = cls(ages, table)
        if age:
            table[periods, tiers.at(age + periods)] = hours_off + periods * each
        return tiers

    def at(self, ages: Ints) -> Ints:
        """The tier of each age."""
        return np.searchsorted(-self.ages, -ages)

    def amounts(self, rows: Rows) -> Floats:
        """By period and tier. The first row also covers any shorter pause."""
        hours, amounts = np.transpose(rows)
        return np.asarray(amounts[hours[1:].searchsorted(self.hours + _ROUNDING, side="right")])
