"""A plant under maxima of energy, starts and running hours that allow many runs.

A grid with a point for each start and hour would be too large. But over many days the value is
smooth in what is left of each allowance, so a few points do. Its slopes are charges for each MWh,
start and running period, under which `recursion.py` finds a schedule. A day that comes close to a
limit is dispatched on an exact grid instead. No schedule passes a limit, and the upper bound holds
whatever the grid.
"""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.solvers.commitment.allowance_grid import allowance_grid, values_at
from swingdesk.solvers.commitment.blocks import blocks_back
from swingdesk.solvers.commitment.day_grid import DayGrid
from swingdesk.solvers.commitment.known import BestSchedules
from swingdesk.solvers.commitment.modes import MODE
from swingdesk.solvers.commitment.priced import priced_dispatch
from swingdesk.solvers.commitment.tangents import Tangent, least_over_charges
from swingdesk.solvers.commitment.unit import Unit, forced
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, Sampling

_PROHIBITIVE = 1e4  # times all that a day could earn
_ONE_LIMIT = Sampling(
    most_fitting_paths=360, upper_paths=64, upper_branches=16, delta_room=0.5, fewest_rows=128
)
_FEW_RUNS = 6  # shortest runs, or half days if those are longer
_YEAR = 8760  # periods


def several_limits(unit: Unit) -> Sampling:
    """With hours beside energy, a day near the limits is so much work that a short delivery gets no
    more paths than a year."""
    room = min(unit.periods / _YEAR, 1.0) if unit.machine.hours < math.inf else 1.0
    return replace(
        _ONE_LIMIT, accuracy=0.01, most_fitting_paths=500, room=room, delta_room=room / 2
    )


class AllowanceProblem(Problem):
    """A state is the mode, and the energy, starts and running periods used."""

    rough = anchors_charges = True

    def __init__(self, unit: Unit, refinement: float = 1.0) -> None:
        """For a unit with no minimum energy."""
        super().__init__(unit.rules)
        self.unit, self._known, machine = unit, BestSchedules(unit), unit.machine
        self._machine, self._refinement = machine._replace(starts=0, spent=0), refinement
        starts = machine.starts if machine.spent else math.inf
        self._limits = np.array([machine.most, starts, machine.hours])
        self._limited = np.flatnonzero(np.isfinite(self._limits))
        self.sampling = _ONE_LIMIT if len(self._limited) == 1 else several_limits(unit)
        day, left = self.timeline.delivery.periods_per_day, self._left(0, self.start(1))[0]
        self.grid = allowance_grid(machine, left, day, refinement)
        run = max(machine.up, day // 2)
        scarce = left < _FEW_RUNS * np.array([run * machine.high, 1, run])
        if scarce.any() and len(self._limited) > 1:
            self.notes = (
                "One of plant.energy, plant.starts and plant.running_hours allows only a few runs, "
                "but an exact grid would be too large. The value can be well below the best: read "
                "the bounds.",
            )

    def for_sampling(self, accuracy: float) -> Problem:
        finer = float(np.clip(self.sampling.accuracy / accuracy, 1, 4))
        other = copy(self)
        other.grid = AllowanceProblem(self.unit, finer * self._refinement).grid
        return other

    def size(self, stage: int) -> int:
        return math.prod(self.grid.counts) * self.unit.modes if stage else 1

    def moves(self, stage: int) -> float:
        return self.size(stage) * (1.0 + self.unit.length(stage))

    def start(self, paths: int) -> Floats:
        return self.unit.opening_states(paths)

    def _owed(self, stage: int, modes: Ints) -> Floats:
        """By mode and allowance: how much more the grid counts as used than has been."""
        machine = self._machine
        periods = forced(machine, modes, self.unit.left(stage))
        return np.column_stack([machine.low * periods, -1.0 * (modes >= machine.off), periods])

    def _left(self, stage: int, states: Floats) -> Floats:
        owed = self._owed(stage, states[:, MODE].astype(np.int64))
        return np.asarray(self._limits - states[:, 1:] - owed)

    def _read(self, table: ContinuationValue, lefts: Floats) -> Floats:
        """By path, place and mode, for `lefts` by path, place and allowance."""
        return values_at(self._machine, self.grid, table.factored(), np.ascontiguousarray(lefts))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        unit, machine, rows = self.unit, self._machine, len(prices)
        days = unit.days(self.timeline.chosen(stage), prices)
        later = np.ascontiguousarray(continuation).reshape(rows, -1, unit.modes)
        stake = machine.high * np.abs(days.margins).sum(axis=1).max() + unit.dearest_run
        dear = _PROHIBITIVE * float(stake)
        values = blocks_back(
            machine, self.grid, days, (dear / machine.high, dear, dear), later, unit.left(stage + 1)
        ).reshape(rows, -1)
        if stage:
            return values
        opening = self._left(0, self.start(rows))[:, None]
        return self._read(ContinuationValue.of(values), opening)[..., unit.opening]

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        unit, periods, states = self.unit, self.timeline.chosen(stage), np.ascontiguousarray(states)
        days, limits = unit.days(periods, prices), tuple(self._limits.tolist())
        later, left = continuation.factored(), unit.left(stage + 1)
        *move, near = priced_dispatch(self._machine, self.grid, days, later, states, limits, left)
        if near.any():
            exact = DayGrid(unit, stage, self._limits)
            for rows in exact.batches(np.flatnonzero(near)):
                later_values = self._read(continuation.part(rows), exact.lefts(states[rows]))
                found = exact.dispatch(days, rows, states[rows], later_values)
                for whole, part in zip(move, found, strict=True):
                    whole[rows] = part
        return Move(unit.volumes(periods, days.margins, move[0]), *move[1:])

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1 or self._limited.tolist() == [0]:
            return self._known.upper_bounds(prices)
        days, levels = self.unit.days(slice(None), prices), np.zeros((len(prices), 1, 1))
        return self._upper_bounds([Tangent(days, levels, np.zeros((len(prices), 3)))])

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return self._upper_bounds([self._tangent(known) for known in stages])

    def _tangent(self, known: Hindsight) -> Tangent:
        """The charge as a plane through the policy's own allowances, with the slopes of chords."""
        unit, stage, states = self.unit, known.stage, known.states
        days, paths = unit.days(self.timeline.chosen(stage), known.prices), np.arange(len(states))
        modes = states[:, MODE].astype(np.int64)
        levels, slopes = np.zeros((len(paths), unit.modes)), np.zeros((len(paths), 3))
        if stage:
            # Without a run the value is zero, which says nothing of the states that have one.
            table, least = ContinuationValue.of(known.increments), np.array([0.0, 1.0, 0.0])
            left = np.maximum(self._left(stage, states), least)
            for at in self._limited:
                axis = self.grid.axes[at, : self.grid.counts[at]]
                reach = np.maximum(np.interp(left[:, at], axis, np.gradient(axis)) / 2, axis[1])
                ends = np.repeat(left[:, None], 2, axis=1)
                ends[..., at] = (ends[..., at] + np.outer(reach, [-1, 1])).clip(least[at], axis[-1])
                chord = self._read(table, ends)[paths, :, modes]
                slopes[:, at] = -(np.diff(chord) / np.diff(ends[..., at]))[:, 0]
            owed = self._owed(stage, np.arange(unit.modes))
            levels = self._read(table, left[:, None])[:, 0] + slopes @ owed.T
        own = levels[paths, modes] + (slopes * states[:, 1:]).sum(axis=1)
        return Tangent(days, (levels + (known.increment - own)[:, None])[:, None], slopes)

    def _upper_bounds(self, tangents: list[Tangent]) -> Floats:
        return least_over_charges(self.unit, self._machine, tangents, self._limits)
