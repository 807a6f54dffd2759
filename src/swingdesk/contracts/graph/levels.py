"""The volumes that a period offers, where no total has a say.

Take a set of levels that holds every limit and maps onto itself when shifted by the ramp.
Round each level of a schedule up or down to it, with one random number for all periods. That
keeps the order of any two levels a ramp apart, so it breaks no limit, and on average it changes
nothing. Hence the set loses no value, whatever the prices.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.swing.entitlement import Entitlement

ROUNDING = 1e-11  # of the largest amount in a comparison
_STEPS_WITHOUT_RAMP = 16  # across the limits, where the level may never change


def within_ramp(terms: Entitlement) -> Entitlement:
    """The same contract, with limits that a ramp can follow. They then imply its start."""
    if terms.span is None:
        return terms
    low, high = (terms.low / terms.span).tolist(), (terms.high / terms.span).tolist()
    if terms.ramp_start is not None:
        low[0] = max(low[0], terms.ramp_start - terms.ramp)
        high[0] = min(high[0], terms.ramp_start + terms.ramp)
    for periods, back in ((range(1, len(low)), -1), (range(len(low) - 2, -1, -1), 1)):
        for period in periods:
            low[period] = max(low[period], low[period + back] - terms.ramp)
            high[period] = min(high[period], high[period + back] + terms.ramp)
    return replace(terms, low=low * terms.span, high=np.maximum(low, high) * terms.span)


def distinct(amounts: Floats, tolerance: float) -> Floats:
    """Sorted, without those that differ from the one before only by rounding."""
    ordered = np.sort(amounts)
    return ordered.compress(np.diff(ordered, prepend=-np.inf) > tolerance)


def multiples(low: float, high: float, step: float, offsets: Floats) -> Floats:
    """Each of `offsets` plus whole steps, from `low` to `high` and a little beyond."""
    whole = np.arange(np.floor(low / step) - 1, np.ceil(high / step) + 1)
    return np.add.outer(whole * step, offsets % step).ravel()


@dataclass(frozen=True, eq=False)
class Levels:
    terms: Entitlement

    @cached_property
    def tight(self) -> Entitlement:
        return within_ramp(self.terms)

    @cached_property
    def span(self) -> Floats:
        return np.ones(len(self.terms.low)) if self.terms.span is None else self.terms.span

    @cached_property
    def tolerance(self) -> float:
        """Of one period's volume."""
        return ROUNDING * float(np.abs([self.tight.low, self.tight.high]).max()) or 1e-300

    @cached_property
    def width(self) -> float:
        """The most room that a period's level has."""
        return float(((self.tight.high - self.tight.low) / self.span).max())

    @cached_property
    def corners(self) -> Floats:
        """By period, the volumes at which a limit bites or one more right is needed."""
        terms, columns = self.terms, [self.tight.low, self.tight.high]
        if terms.rights is not None:
            base, most = terms.rights.base, terms.rights.per_period
            for used in range(min(int(most.max()), terms.rights.count) + 1):
                share = np.minimum(used, most) / np.maximum(most, 1)
                columns += [base + share * (limit - base) for limit in (terms.low, terms.high)]
        return np.asarray(np.clip(columns, columns[0], columns[1]).T)

    def rights_needed(self, period: int, volumes: Floats, slack: float = 0.0) -> Ints:
        """More than the contract has, for a volume that the period's rights cannot reach."""
        terms, rights = self.terms, self.terms.rights
        assert rights is not None
        base, most = rights.base[period], rights.per_period[period]
        reach = np.where(volumes > base, terms.high[period] - base, base - terms.low[period])
        apart = np.maximum(np.abs(volumes - base) - slack - 2 * self.tolerance, 0)
        share = apart / np.maximum(reach, self.tolerance)
        needed = np.ceil(np.minimum(share, 2) * max(most, 1)).astype(np.int64)
        return np.where(needed > most, rights.count + 1, needed)

    def step(self, parts: int) -> float:
        """The distance between levels that divides the ramp into `parts`."""
        return (self.terms.ramp or self.width / _STEPS_WITHOUT_RAMP or 1.0) / parts

    def offsets(self, parts: int) -> Floats:
        """The corners' distinct remainders after whole steps, the most frequent first."""
        step, tolerance = self.step(parts), self.tolerance / self.span.max()
        rests = ((self.corners / self.span[:, None]).ravel() + tolerance / 2) % step
        kinds = distinct(rests, tolerance)
        counts = np.bincount(np.searchsorted(kinds, rests, side="right") - 1)
        return np.asarray(kinds[np.argsort(-counts, kind="stable")] - tolerance / 2)

    def moves(self, parts: int, offsets: int) -> float:
        """Roughly how many moves all periods have, with so many offsets."""
        counts = (self.tight.high - self.tight.low) / self.span / self.step(parts) * offsets + 1
        near = np.minimum(counts, 2 * parts * offsets + 1 if self.terms.ramp else 1)
        rights = 1 if self.terms.rights is None else self.terms.rights.count + 1
        return float(counts @ near) * rights

    def inside(self, parts: int = 1, offsets: int | None = None) -> list[Floats]:
        """By period, the corners and the levels between them. With all offsets it is exact."""
        if self.terms.span is None:
            return self._by_period(np.empty(0))
        return self._by_period(self._grid(parts, self.offsets(parts)[:offsets]))

    def outside(self, parts: int) -> list[Floats]:
        """By period, even levels that reach the limits or go up to a step beyond."""
        grid, slack = self._grid(parts, self.offsets(parts)[:1]), self.slack(parts)
        first = np.searchsorted(grid, self.tight.low / self.span - slack)
        stop = np.searchsorted(grid, self.tight.high / self.span + slack)
        return [grid[a:b] * span for a, b, span in zip(first, stop, self.span, strict=True)]

    def slack(self, parts: int) -> float:
        """How far rounding to `outside` can move a level."""
        return self.step(parts) * (1 - 1e-7)

    def _grid(self, parts: int, offsets: Floats) -> Floats:
        low, high = (self.tight.low / self.span).min(), (self.tight.high / self.span).max()
        return np.sort(multiples(low, high + self.step(parts), self.step(parts), offsets))

    def _by_period(self, grid: Floats) -> list[Floats]:
        found: dict[tuple[bytes, float], Floats] = {}
        keys = [(row.tobytes(), span) for row, span in zip(self.corners, self.span, strict=True)]
        for key, corners in zip(keys, self.corners, strict=True):
            if key not in found:
                found[key] = among(corners, grid * key[1], self.tolerance)
        return [found[key] for key in keys]


def among(corners: Floats, grid: Floats, tolerance: float) -> Floats:
    """The corners, and the points of `grid` between them that are not corners already."""
    inner = grid[(grid > corners.min()) & (grid < corners.max())]
    apart = np.abs(inner[:, None] - corners).min(axis=1) > tolerance
    return distinct(np.concatenate([corners, inner[apart]]), tolerance)
