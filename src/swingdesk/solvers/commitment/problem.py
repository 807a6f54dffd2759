"""A plant as a decision problem. A grid state is its starts in hand, its mode and its energy."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.rules import Rules
from swingdesk.models.process import Process
from swingdesk.solvers.commitment.allowances import AllowanceProblem
from swingdesk.solvers.commitment.blocks import blocks_back
from swingdesk.solvers.commitment.dispatch import dispatch
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, read
from swingdesk.solvers.commitment.known import BestSchedules
from swingdesk.solvers.commitment.modes import Day
from swingdesk.solvers.commitment.recursion import dispatch_freely, values_back
from swingdesk.solvers.commitment.smooth import dispatch_smoothly
from swingdesk.solvers.commitment.sweep import sweep_back
from swingdesk.solvers.commitment.tangents import by_tangents
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.commitment.upper_bound import lattice_for, on_lattice
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, UnacceptedError

_FEW_RUNS, _MOST_GENERAL = 4, 2e5  # shortest runs at full output; modes over all periods
_MOST_STATES = 1.5e6  # over all stages, with a layer for each number of starts
_CELLS, _ALL_CELLS = 4000, 20_000  # of a stage's table and of all, from which the points follow
_FEWEST_POINTS = 32
_COARSE = 2  # periods of full output between two points, from which a grid shows no single run
_BLOCK = 4  # the fewest periods for which `blocks_back` is quicker than the sweep
_MANY_RUNS = 12  # shortest runs at full output, from which tangents are as close as the lattice
_LATTICE_NANOSECONDS = 2.5e8, 3e6  # for one path of the upper bound: usually, and if smooth


def plant_problem(rules: Rules, process: Process, refinement: float) -> Problem:
    """Raises `UnacceptedError` for other rules, and where the general solver is better."""
    unit = Unit.of(rules)
    machine, problem = unit.machine, PlantProblem.of(unit.on_hours(), process, refinement)
    both = problem.unit.machine.hours < np.inf
    # With few runs the value jumps where one more fits, and an even grid blurs those jumps.
    few = machine.low > 0 and machine.most <= _FEW_RUNS * machine.up * machine.high
    few &= bool(np.ptp(unit.timeline.chosen_at))  # a single choice needs no grid
    states = unit.periods * unit.modes * unit.layers(0) * (machine.hours + 1 if both else 1)
    if (few or both) and states <= _MOST_GENERAL and not process.with_strike_moves:
        raise UnacceptedError(rules.stocks[0].key)
    large = machine.spent and sum(map(problem.size, range(unit.timeline.stages))) > _MOST_STATES
    return AllowanceProblem(unit, refinement) if both or (large and not machine.least) else problem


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
        layers, modes = self.unit.layers(0), self.unit.modes
        if self._is_smooth:
            return max(min(_CELLS, _ALL_CELLS / self.timeline.stages) / modes, _FEWEST_POINTS)
        return float(np.clip(_CELLS / (modes * layers), max(100 / layers, _FEWEST_POINTS), 800))

    @property
    def _is_smooth(self) -> bool:
        """Whether the only limit is a maximum that allows many runs."""
        machine = self.unit.machine
        many = machine.most >= _MANY_RUNS * machine.up * machine.high
        return many and not (machine.least or machine.spent)

    def _is_coarse(self, periods: float) -> bool:
        """Whether it is smooth, and a cell holds the full output of so many periods."""
        return self._is_smooth and self.grid.spacing >= periods * self.unit.machine.high

    def _shape(self, stage: int) -> tuple[int, ...]:
        return self.unit.layers(stage), self.unit.modes, int(self.grid.counts[stage])

    def size(self, stage: int) -> int:
        return int(np.prod(self._shape(stage))) if stage else 1

    def start(self, paths: int) -> Floats:
        return np.tile([float(self.unit.opening), 0.0, 0.0], (paths, 1))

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
        if self._is_coarse(max(unit.machine.up * unit.machine.low / unit.machine.high, _BLOCK)):
            return blocks_back(unit.machine, frames, grid.swept(stage), days, later[:, 0])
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
        smooth = self._is_coarse(_COARSE)
        outputs, *rest = (self._smoothly if smooth else self._swept)(
            stage, days, states, continuation
        )
        return Move(unit.volumes(periods, days.margins, outputs), *rest)

    def _swept(
        self, stage: int, days: Day, states: Floats, continuation: ContinuationValue
    ) -> tuple[Floats, ...]:
        machine, after = self.unit.machine, self.grid.frame(stage + 1)
        spacing = min(self.grid.spacing, machine.high * self.unit.per_hour)
        orders = np.argsort(-days.margins, axis=1)
        return dispatch(machine, after, spacing, days, orders, continuation.factored(), states)

    def _smoothly(
        self, stage: int, days: Day, states: Floats, continuation: ContinuationValue
    ) -> tuple[Floats, ...]:
        machine, after = self.unit.machine, self.grid.frame(stage + 1)
        found = dispatch_smoothly(machine, after, days, continuation.factored(), states)
        if len(rows := np.flatnonzero(found[-1])):
            costs = days.costs[rows] if len(days.costs) > 1 else days.costs
            days = days._replace(margins=days.margins[rows], costs=costs)
            swept = self._swept(stage, days, states[rows], continuation.part(rows))
            for whole, part in zip(found[:-1], swept, strict=True):
                whole[rows] = part
        return found[:-1]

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
        lattice = lattice_for(self.unit, _LATTICE_NANOSECONDS[self._is_smooth] * self.refinement)
        if lattice is None:
            return by_tangents(self.grid, map(spread, stages))
        return on_lattice(lattice, self.grid, map(spread, stages))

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
