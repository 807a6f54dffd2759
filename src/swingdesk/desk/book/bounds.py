"""Bounds on a sum of deals.

Deals share random numbers, so their sampling errors are not independent. A sum's bounds hold
whenever those of all its deals do. So each of n sampled deals enters with bounds that fail at most
1/n as often as its own (Bonferroni's inequality), which is valid for any dependence.

A deal's result keeps its bounds for n = 1, 2, 4, …, so a stored one serves a book of any size.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import withheld
from swingdesk.desk.valuation import Valuation
from swingdesk.engines.bounds import Bounds

BOUNDS = ("lower", "upper", "confidence")

_DOUBLINGS = 20  # enough for a million deals
_LEAST_CHANCE = 1e-15  # below it, one less the chance rounds to one


def bounds_record(result: Valuation) -> dict[str, Any]:
    """As plain JSON. `levels` are those of `HeldBounds`, for one long contract."""
    with withheld() as warnings:
        own = result.bounds
    if result.engine == "intrinsic" or own.confidence == 1:  # nothing was sampled
        levels = [[own.lower, own.upper, 0.0]]
    else:
        levels = [[own.lower, own.upper, 1 - own.confidence]]
        while len(levels) <= _DOUBLINGS and (chance := levels[-1][2] / 2) >= _LEAST_CHANCE:
            wider = result._sampled_bounds(1 - chance)
            levels.append([wider.lower, wider.upper, chance])
    if not np.isfinite(levels).all():
        raise ArithmeticError("a bound is not a finite number.")
    return {"confidence": own.confidence, "levels": levels, "warnings": warnings}


class HeldBounds(NamedTuple):
    """The bounds on a position in one deal."""

    levels: Floats
    """Rows of lower bound, upper bound and the chance that they fail, which halves row by row."""
    confidence: float
    """Of the first row."""

    @classmethod
    def of(cls, record: dict[str, Any], position: float) -> Self:
        levels = np.array(record["levels"])
        levels[:, :2] = position * (levels[:, :2] if position >= 0 else levels[:, 1::-1])
        return cls(levels, record["confidence"])


def bounds_on_sum(deals: Sequence[HeldBounds]) -> Bounds:
    """At the lowest confidence that any of the deals asks for."""
    sampled = sum(bool(deal.levels[0, 2]) for deal in deals)
    halvings = max(sampled - 1, 0).bit_length()
    rows = np.array([deal.levels[min(halvings, len(deal.levels) - 1)] for deal in deals])
    lower, upper, chance = map(math.fsum, rows.T)
    return Bounds(lower, upper, min(round(1 - chance, 14), *(deal.confidence for deal in deals)))
