"""A plant under several maxima at once, of energy, starts and running hours; or with many starts.

A grid with a point for each start and hour would be too large. But over many days the value is
smooth in what is left of each allowance, so a few points do. Within a day it is taken as straight:
its slopes are charges for each MWh, start and running period, under which `recursion.py` finds the
schedule. No schedule passes a limit, and the upper bound holds whatever the grid.
"""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.solvers.commitment.known import BestSchedules
from swingdesk.solvers.commitment.modes import MODE
from swingdesk.solvers.commitment.priced import priced_back, priced_dispatch
from swingdesk.solvers.commitment.tangents import Tangent, least_over_charges
from swingdesk.solvers.commitment.unit import Unit, forced, most_starts
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, Sampling

_CELLS = 24, 7, 5  # along each axis, for one, two and three allowances
_FEW_DAYS = 4
_PROHIBITIVE = 1e4  # times all that a day could earn


class AllowanceProblem(Problem):
    """A state is the mode, and the energy, starts and running periods used.

    A table is by what is left of each, and then by mode. An axis without a limit has one point.
    """

    rough = True
    sampling = Sampling(accuracy=0.015)

    def __init__(self, unit: Unit, refinement: float = 1.0) -> None:
        """For a unit with no minimum energy."""
        super().__init__(unit.rules)
        self.unit, self._known, machine = unit, BestSchedules(unit.on_hours()), unit.machine
        self._machine = machine._replace(starts=0, spent=0)
        starts = machine.starts if machine.spent else math.inf
        self._limits = np.array([machine.most, starts, machine.hours])
        self._limited = np.flatnonzero(np.isfinite(self._limits)).tolist()
        self._per_period = np.array([machine.low, 0.0, 1.0])
        day = self.timeline.delivery.periods_per_day
        # About the most that a day uses. A narrower cell would make the step unstable.
        self._daily = np.array([day * machine.high, min(most_starts(machine, day), 2), day])
        cells = max(round(_CELLS[len(self._limited) - 1] * refinement**0.5), 2)
        left = np.maximum(self._left(0, self.start(1))[0], [machine.high, 1, 1])
        self._axes = [_axis(*pair, cells) for pair in zip(left, self._daily, strict=True)]
        self._shape = tuple(map(len, self._axes))
        if (left < _FEW_DAYS * self._daily).any():
            self.notes = (
                "One of plant.energy, plant.starts and plant.running_hours lasts only a few days. "
                "With several such limits the value can be well below the best: read the bounds.",
            )

    def size(self, stage: int) -> int:
        return math.prod(self._shape) * self.unit.modes if stage else 1

    def start(self, paths: int) -> Floats:
        return np.tile([float(self.unit.opening), 0.0, 0.0, 0.0], (paths, 1))

    def _owed(self, stage: int, modes: Ints) -> Floats:
        return np.outer(forced(self._machine, modes, self.unit.left(stage)), self._per_period)

    def _left(self, stage: int, states: Floats) -> Floats:
        owed = self._owed(stage, states[:, MODE].astype(np.int64))
        return np.asarray(self._limits - states[:, 1:] - owed)

    def _corners(self, left: Floats) -> tuple[Ints, Floats, Floats]:
        """By path and corner: its point, its weight, and that weight's slope in each allowance."""
        sides = np.array(list(product((0, 1), repeat=len(self._limited))))
        places = np.zeros((3, len(left), len(sides)), np.int64)
        weights, slopes = np.ones(places.shape), np.zeros(places.shape)
        for at, side in zip(self._limited, sides.T, strict=True):
            axis = self._axes[at]
            cell = np.clip(axis.searchsorted(left[:, at, None]) - 1, 0, len(axis) - 2)
            width = axis[cell + 1] - axis[cell]
            share = (left[:, at, None] - axis[cell]) / width
            places[at], slopes[at] = cell + side, (2 * side - 1) / width
            weights[at] = np.where(side, share, 1 - share)
        slopes *= weights[[1, 2, 0]] * weights[[2, 0, 1]]
        points = np.asarray(np.ravel_multi_index(tuple(places), self._shape), np.int64)
        return points, weights.prod(axis=0), slopes

    def _charges(self, values: Floats) -> Floats:
        """By row, point and allowance, from the `values` by row and point of a running plant."""
        values, charges = values.reshape(-1, *self._shape), np.zeros((len(values), *self._shape, 3))
        for at in self._limited:
            slopes = _slopes(np.moveaxis(values, 1 + at, -1), self._axes[at], self._daily[at])
            charges[..., at] = np.moveaxis(slopes, -1, 1 + at)
        return charges

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        unit, machine, rows = self.unit, self._machine, len(prices)
        days = unit.days(self.timeline.chosen(stage), prices)
        later = np.ascontiguousarray(continuation).reshape(rows, -1, unit.modes)
        charges = self._charges(later[..., machine.off])
        stake = machine.high * np.abs(days.margins).sum(axis=1).max() + unit.dearest_run
        for at in self._limited:  # where nothing is left
            dear = _PROHIBITIVE * stake / (machine.high, 1, 1)[at]
            np.moveaxis(charges[..., at], 1 + at, 0)[0] = dear
        values = priced_back(
            machine, days, charges.reshape(rows, -1, 3), later, unit.left(stage + 1)
        )
        return values.reshape(rows, -1) if stage else values[:, -1, unit.opening, None]

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        unit, machine, rows = self.unit, self._machine, len(prices)
        points, weights, _ = self._corners(self._left(stage, states))
        running = continuation.blend.of(continuation.table[:, machine.off :: unit.modes].copy())
        around = self._charges(running).reshape(rows, -1, 3)[np.arange(rows)[:, None], points]
        days, charges = (
            unit.days(self.timeline.chosen(stage), prices),
            np.einsum("pc,pca->pa", weights, around, order="C"),
        )
        later, states = (continuation.factored(), points, weights), np.ascontiguousarray(states)
        left = unit.left(stage + 1)
        return Move(*priced_dispatch(machine, days, charges, later, states, self._limits, left))

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1:
            return self._known.upper_bounds(prices)
        days, levels = self.unit.days(slice(None), prices), np.zeros((len(prices), 1, 1))
        return self._upper_bounds([Tangent(days, levels, np.zeros((len(prices), 3)))])

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return self._upper_bounds([self._tangent(known) for known in stages])

    def _tangent(self, known: Hindsight) -> Tangent:
        """The charge's tangent plane at the policy's own allowances."""
        unit, stage, states = self.unit, known.stage, known.states
        days, paths = unit.days(self.timeline.chosen(stage), known.prices), np.arange(len(states))
        levels, slopes = np.zeros((len(paths), unit.modes)), np.zeros((len(paths), 3))
        if stage:
            points, weights, rises = self._corners(self._left(stage, states))
            around = known.increments.reshape(len(paths), -1, unit.modes)[paths[:, None], points]
            slopes = -np.einsum("apc,pc->pa", rises, around[..., self._machine.off])
            owed = self._owed(stage, np.arange(unit.modes))
            levels = np.einsum("pc,pcm->pm", weights, around) + slopes @ owed.T
        own = levels[paths, states[:, MODE].astype(np.int64)] + (slopes * states[:, 1:]).sum(axis=1)
        return Tangent(days, (levels + (known.increment - own)[:, None])[:, None], slopes)

    def _upper_bounds(self, tangents: list[Tangent]) -> Floats:
        return least_over_charges(self._machine, self.unit.opening, tangents, self._limits)


def _axis(left: float, daily: float, cells: int) -> Floats:
    """Points that lie closer where little is left, since the value bends most there."""
    if left == math.inf:
        return np.zeros(1)
    cells = int(np.clip(left // daily, 1, cells))
    steps, first = np.arange(cells + 1.0), min(daily, left)
    return np.asarray(
        first * steps + (left - first * cells) * steps * (steps - 1) / (cells * (cells - 1) or 1)
    )


def _slopes(values: Floats, axis: Floats, daily: float) -> Floats:
    """By point on the last axis: the slope over what a day uses below it, or above the first.

    The slope of the whole cell would blur the value. It is corrected by the lesser curvature at the
    cell's two ends, which keeps kinks from ringing (Osher and Shu's second-order ENO scheme).
    """
    widths = np.diff(axis)
    chords = np.diff(values) / widths
    if len(widths) > 1:
        bends = np.diff(chords) / (widths[1:] + widths[:-1])
        lower, upper = (
            bends[..., np.r_[0, : len(widths) - 1]],
            bends[..., np.r_[: len(widths) - 1, -1]],
        )
        chords += np.minimum(np.maximum(lower, upper), 0) * np.maximum(widths - daily, 0)
    return np.maximum(chords[..., np.r_[0, : len(widths)]], 0)
