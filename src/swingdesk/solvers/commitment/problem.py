"""A plant as a decision problem. A grid state is its starts and running hours in hand, its mode
and its energy."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.rules import Rules
from swingdesk.models.process import Process
from swingdesk.solvers.commitment.allowances import AllowanceProblem, several_limits
from swingdesk.solvers.commitment.dispatch import dispatch
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, read
from swingdesk.solvers.commitment.known import BestSchedules
from swingdesk.solvers.commitment.modes import Day
from swingdesk.solvers.commitment.recursion import dispatch_freely, values_back
from swingdesk.solvers.commitment.sweep import sweep_back
from swingdesk.solvers.commitment.tangents import by_tangents
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.commitment.upper_bound import lattice_for, on_lattice
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, UnacceptedError

_FEW_RUNS, _MOST_GENERAL = 4, 2e5  # shortest runs at full output; modes over all periods
_MOST_STATES, _MOST_WITH_HOURS = 1.5e6, 8e5  # over all stages: with layers for starts, and hours
_CELLS, _ALL_CELLS = 4000, 20_000  # of a stage's table and of all, from which the points follow
_FEWEST_POINTS = 32
_COARSE = 2  # periods of full output between two points, from which a grid shows no single run
_MANY_RUNS = 12  # shortest runs at full output, from which the value is smooth in a maximum
_LATTICE_STATES = 4e8, 5e6  # of the upper bound, over all periods: usually, and if smooth


def plant_problem(rules: Rules, process: Process, refinement: float) -> Problem:
    """Raises `UnacceptedError` for other rules, and where the general solver is better."""
    given = Unit.of(rules)
    machine, unit = given.machine, given.on_hours()
    # With few runs the value jumps where one more fits, and an even grid blurs those jumps.
    few = machine.low > 0 and machine.most <= _FEW_RUNS * machine.up * machine.high
    few &= bool(np.ptp(unit.timeline.chosen_at))  # a single choice needs no grid
    states = unit.periods * unit.modes * unit.layers(0) * unit.hour_layers(0)
    if few and states <= _MOST_GENERAL and not process.with_strike_moves:
        raise UnacceptedError(rules.stocks[0].key)
    problem = PlantProblem.of(unit, process, refinement)
    return AllowanceProblem(unit, refinement) if problem.is_better_priced else problem


class PlantProblem(Problem):
    """The exact problem. Its subclasses in `papers` allow only some of a day's schedules."""

    def __init__(self, unit: Unit, refinement: float = 1.0, penalty: float = 0.0) -> None:
        """`penalty` is per MWh short of a minimum: more than producing it is likely to lose."""
        super().__init__(unit.rules)
        self.unit, self.refinement, self.rough = unit, refinement, unit.limited
        self.grid = EnergyGrid.of(unit, refinement * self._points(), penalty)
        self._known = BestSchedules(unit)
        if unit.limited:
            self.sampling = replace(self.sampling, most_fitting_paths=1000)
        if unit.machine.hours < np.inf:
            self.sampling = replace(several_limits(unit), upper_paths=16)

    @classmethod
    def of(cls, unit: Unit, process: Process, refinement: float) -> "PlantProblem":
        penalty = 0.0
        if unit.machine.least:  # a forced MWh's likely loss, with its share of a start and a stop
            margins = unit.rules.margins(process.simulate(32, np.random.default_rng(0)))
            switching = unit.dearest_run / unit.machine.high
            penalty = float(max(-np.quantile(margins, 0.01), 0) + 2 * margins.std() + switching)
        return cls(unit, refinement, penalty)

    def for_sampling(self, accuracy: float) -> Problem:
        other, finer = copy(self), float(np.clip(self.sampling.accuracy / accuracy, 1, 8))
        points = finer * self.refinement * self._points()
        other.grid = EnergyGrid.of(self.unit, points, self.grid.penalty)
        return other

    def _points(self) -> float:
        layers, modes = self.unit.layers(0) * self.unit.hour_layers(0), self.unit.modes
        if self._is_smooth:
            return max(min(_CELLS, _ALL_CELLS / self.timeline.stages) / modes, _FEWEST_POINTS)
        return float(np.clip(_CELLS / (modes * layers), max(100 / layers, _FEWEST_POINTS), 800))

    @property
    def _is_smooth(self) -> bool:
        """Whether the only limit is a maximum that allows many runs."""
        machine = self.unit.machine
        many = machine.most >= _MANY_RUNS * machine.up * machine.high
        return many and not (machine.least or machine.spent or machine.hours < np.inf)

    @property
    def is_better_priced(self) -> bool:
        """Whether its grid is too large, or so coarse that charges on the limits do as well."""
        machine, states = self.unit.machine, sum(map(self.size, range(self.timeline.stages)))
        if machine.hours < np.inf:  # the tangents of this grid know no hours
            return states > _MOST_WITH_HOURS or self._lattice is None
        if machine.spent:
            return states > _MOST_STATES and not machine.least
        coarse = self.grid.spacing >= _COARSE * machine.high
        return self.unit.limited and self._is_smooth and coarse

    @cached_property
    def _lattice(self) -> EnergyGrid | None:
        return lattice_for(self.unit, _LATTICE_STATES[self._is_smooth] * self.refinement)

    def _shape(self, stage: int) -> tuple[int, ...]:
        layers = self.unit.layers(stage) * self.unit.hour_layers(stage)
        return layers, self.unit.modes, int(self.grid.counts[stage])

    def size(self, stage: int) -> int:
        return int(np.prod(self._shape(stage))) if stage else 1

    def start(self, paths: int) -> Floats:
        return self.unit.opening_states(paths)

    def final_values(self, rows: int) -> Floats:
        return self.grid.final_values(rows).reshape(rows, -1)

    def _tables(self, stage: int, values: Floats) -> Floats:
        """Rows of this problem's states, by layer, mode and point."""
        return np.ascontiguousarray(values).reshape(len(values), *self._shape(stage))

    def _values_back(self, stage: int, days: Day, continuation: Floats) -> Floats:
        unit, grid, later = self.unit, self.grid, self._tables(stage + 1, continuation)
        if not unit.limited:
            free = np.zeros((len(later), 3))
            return values_back(unit.machine, days, free, later[..., 0], unit.layers(stage))
        frames = grid.frame(stage), grid.frame(stage + 1)
        spans = grid.spans[self.timeline.chosen(stage)]
        return sweep_back(unit.machine, unit.machine, frames, grid.swept(stage), days, spans, later)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        unit = self.unit
        days = unit.days(self.timeline.chosen(stage), prices)
        values = self._values_back(stage, days, continuation).reshape(len(prices), -1)
        if stage:
            return values
        opening = self._tables(0, values)[:, -1, unit.opening]
        owed = np.array(unit.forced_periods * unit.machine.low)
        return read(self.grid.frame(0), opening, owed)[:, None]

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        unit, periods, states = self.unit, self.timeline.chosen(stage), np.ascontiguousarray(states)
        days = unit.days(periods, prices)
        if not unit.limited:
            later, layers = self._tables(stage + 1, continuation.full())[..., 0], unit.layers(stage)
            return Move(*dispatch_freely(unit.machine, days, later, layers, states))
        spacing = min(self.grid.spacing, unit.machine.high * unit.per_hour)
        after, orders = self.grid.frame(stage + 1), np.argsort(-days.margins, axis=1)
        outputs, *rest = dispatch(
            unit.machine, after, spacing, days, orders, continuation.factored(), states
        )
        return Move(unit.volumes(periods, days.margins, outputs), *rest)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        return self._known.upper_bounds(prices)

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        def spread(known: Hindsight) -> Hindsight:
            shape = len(known.prices), *PlantProblem._shape(self, known.stage)
            if known.stage == 0:
                return replace(
                    known, increments=np.broadcast_to(known.increments[..., None, None], shape)
                )
            return replace(known, increments=self._tables(known.stage, known.increments))

        if not self.unit.limited:
            return self._exactly(map(spread, stages))
        if self._lattice is None:
            return by_tangents(self.grid, map(spread, stages))
        return on_lattice(self._lattice, self.grid, map(spread, stages))

    def _exactly(self, stages: Iterable[Hindsight]) -> Floats:
        """`best_penalised` without a grid."""
        unit, values = self.unit, None
        for known in stages:
            days, paths = (
                unit.days(self.timeline.chosen(known.stage), known.prices),
                len(known.states),
            )
            later = np.zeros((paths, 1, unit.modes)) if values is None else values
            free = np.zeros((paths, 3))
            values = values_back(unit.machine, days, free, later, unit.layers(known.stage))
            values -= known.increments[..., 0]
        assert values is not None
        return values[:, -1, unit.opening]

    def moves(self, stage: int) -> float:
        unit = self.unit
        if unit.limited:
            return super().moves(stage)
        return 300.0 + unit.layers(stage) * (2 * unit.length(stage) + unit.modes)
