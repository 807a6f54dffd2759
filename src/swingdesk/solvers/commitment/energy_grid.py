"""The grid of energy on which a plant's value tables are kept.

A table's energy counts what the minimum up time still forces as produced already. Every grid point
up to the maximum is then feasible in every mode, and no move may cross the maximum. Points are
counted back from it, or from the minimum if that is the only limit. A stage keeps those that can be
reached and on which a limit can still bind.

A minimum is a penalty on each MWh short, so that tables stay finite. The penalty only steers the
policy: the dispatch itself never lets the minimum be missed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined
from swingdesk.base.simd import LANES, add, load, multiply_add, splat, store
from swingdesk.solvers.commitment.modes import Machine
from swingdesk.solvers.commitment.unit import Unit

_SPARE = 6  # points beyond a day's reach, since interpolation spreads a little further
_FINEST = 0.25  # of a period's full output

Factored = tuple[Ints, Floats, Floats]
"""From `ContinuationValue.factored`."""


class Frame(NamedTuple):
    """One stage's grid points, for the kernels."""

    origin: float
    """The energy of the first."""
    spacing: float
    points: int
    starts: int
    hours: int
    """Layer k × `hours` + h has k starts and h running periods in hand. Without a limit on one of
    them, its count here is one."""
    penalty: float
    """For each MWh below the first point."""
    left: int
    """The periods to go."""


@dataclass(frozen=True, eq=False)
class EnergyGrid:
    unit: Unit
    machine: Machine
    """By which energy is counted: the unit's own, except for an upper bound."""
    spacing: float
    penalty: float
    whole: bool = False
    """Whether each period's most output is counted as the whole points within it."""

    @classmethod
    def of(cls, unit: Unit, points: float, penalty: float) -> Self:
        """With about `points` a stage at most, spaced by a power of two of a period's output."""
        machine = unit.machine
        if not unit.limited:
            return cls(unit, machine, machine.high, 0.0)
        finest = _FINEST if machine.low and not unit.counts_hours else 1
        grid = cls(unit, machine, machine.high * finest, penalty)
        while grid.counts.mean() > max(points, 12):
            grid = cls(unit, machine, 2 * grid.spacing, penalty)
        return grid

    @cached_property
    def top(self) -> int:
        """The number of the last point, where point 0 is at or below no energy at all."""
        return math.ceil(self._anchor / self.spacing - 1e-9)

    @property
    def _anchor(self) -> float:
        return self.machine.most if self.machine.most < math.inf else self.machine.least

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        """The first and last point on entering each stage, and after the last."""
        machine, done = self.machine, self.unit.timeline.chosen_offsets
        zero = self.top - self._anchor / self.spacing
        binds_from = (machine.least or self._anchor) - machine.high * (self.unit.periods - done)
        reached = (machine.high * done + machine.low * machine.up) / self.spacing
        spread = 3 * np.sqrt(done * min(machine.high / self.spacing, 0.25))
        first = np.floor(zero + binds_from / self.spacing).astype(np.int64) - 2
        last = np.ceil(zero + reached + spread).astype(np.int64) + 1
        return np.maximum(first, 0), np.minimum(last, self.top)

    @cached_property
    def counts(self) -> Ints:
        return self._ends[1] - self._ends[0] + 1

    def frame(self, stage: int) -> Frame:
        origin = self._anchor - (self.top - int(self._ends[0][stage])) * self.spacing
        penalty = self.penalty if self.machine.least > 0 else 0.0
        points, unit = int(self.counts[stage]), self.unit
        layers = unit.layers(stage), unit.hour_layers(stage)
        return Frame(origin, self.spacing, points, *layers, penalty, unit.left(stage))

    def energies(self, stage: int) -> Floats:
        frame = self.frame(stage)
        return frame.origin + frame.spacing * np.arange(frame.points, dtype=float)

    def swept(self, stage: int) -> int:
        """The points that a stage works on: its own, and those that a day can reach from them."""
        machine, periods = self.machine, self.unit.length(stage)
        reach = (
            math.ceil((periods * machine.high + machine.up * machine.low) / self.spacing) + _SPARE
        )
        count = int(self.counts[stage]) + reach
        to_maximum = self.top - int(self._ends[0][stage]) + 1
        return min(count, to_maximum) if machine.most < math.inf else count

    @cached_property
    def spans(self) -> Floats:
        """By period: the points from the least output to the most."""
        high = self.unit.counted_high / self.spacing
        high = np.floor(high + 1e-9) if self.whole else high
        return np.asarray(np.maximum(high - self.machine.low / self.spacing, 0.0))

    def final_values(self, rows: int) -> Floats:
        """By row, layer, mode and point."""
        short = np.maximum(self.machine.least - self.energies(self.unit.timeline.stages), 0)
        penalties = self.penalty * np.where(short > self.machine.slack, short, 0)
        return np.tile(-penalties, (rows, 1, self.unit.modes, 1))


@inlined
def layer_of(frame: Frame, starts: int, hours: int) -> int:
    """For so many in hand. More than the frame has are of no use."""
    return min(starts, frame.starts - 1) * frame.hours + min(hours, frame.hours - 1)


@inlined
def value_at(values: Floats, first: int, points: int, place: float) -> float:
    """Between the `points` that begin at `first`, and flat outside them."""
    place = min(max(place, 0.0), points - 1.0)
    point = int(place)
    below = values[first + point]
    return float(below + (place - point) * (values[first + min(point + 1, points - 1)] - below))


@inlined
def worth_at(values: Floats, row: int, frame: Frame, energy: float) -> float:
    """`value_at` an energy, with the penalty below the first point."""
    above = energy - frame.origin
    penalty = frame.penalty * min(above, 0.0)
    return value_at(values, row, frame.points, above / frame.spacing) + penalty


@inlined
def gather(
    continuation: Factored, path: int, column: int, count: int, near: Floats, at: int
) -> None:
    """Copy `count` columns of a path's continuation value to `near`, and up to a vector more."""
    rows, weights, table = continuation
    line, width, taps = min(path, len(rows) - 1), table.shape[1], weights.shape[1]
    done = 0
    while count - done > 2 * LANES and column + done + 3 * LANES <= width:
        a = b = c = splat(0.0)  # three vectors share each weight
        for tap in range(taps):
            weight, first = splat(weights[path, tap]), rows[line, tap] * width + column + done
            a = multiply_add(weight, load(table, first), a)
            b = multiply_add(weight, load(table, first + LANES), b)
            c = multiply_add(weight, load(table, first + 2 * LANES), c)
        store(near, at + done, a)
        store(near, at + done + LANES, b)
        store(near, at + done + 2 * LANES, c)
        done += 3 * LANES
    for step in range(done, count, LANES):
        first = column + step
        if first + LANES > width:
            for cell in range(step, count):
                near[at + cell] = blended(rows, weights, table, path, column + cell)
            break
        even = odd = splat(0.0)  # two sums, since each addition would wait for the one before
        for tap in range(0, taps, 2):
            cells = load(table, rows[line, tap] * width + first)
            even = multiply_add(splat(weights[path, tap]), cells, even)
            if tap + 1 < taps:
                cells = load(table, rows[line, tap + 1] * width + first)
                odd = multiply_add(splat(weights[path, tap + 1]), cells, odd)
        store(near, at + step, add(even, odd))


def read(frame: Frame, tables: Floats, energies: Floats) -> Floats:
    """Tables by point on the last axis, at `energies` of the shape of the others; flat outside."""
    places = np.clip((energies - frame.origin) / frame.spacing, 0, frame.points - 1)
    lower = np.broadcast_to(places.astype(np.int64), tables.shape[:-1])[..., None]
    below = np.take_along_axis(tables, lower, -1)[..., 0]
    above = np.take_along_axis(tables, np.minimum(lower + 1, frame.points - 1), -1)[..., 0]
    return np.asarray(below + (places - lower[..., 0]) * (above - below))
