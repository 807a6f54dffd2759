"""A plant as a decision problem. A grid state is its starts in hand, its mode and its energy."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel
from swingdesk.base.errors import warn
from swingdesk.base.limits import require_memory
from swingdesk.contracts.rules import Rules
from swingdesk.models.process import Process
from swingdesk.solvers.commitment.dispatch import dispatch
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, read
from swingdesk.solvers.commitment.modes import Day
from swingdesk.solvers.commitment.recursion import dispatch_freely, values_back
from swingdesk.solvers.commitment.search import best_dispatch
from swingdesk.solvers.commitment.sweep import sweep_back
from swingdesk.solvers.commitment.tangents import by_tangents
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.commitment.upper_bound import lattice_for, on_lattice
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem

_FEW_RUNS, _MOST_GENERAL = 4, 2e5  # shortest runs at full output; modes over all periods
_CELLS = 4000  # of a stage's table, from which its points follow
_PARTIAL_SCHEDULES = 5e7  # that the search for the best schedule may keep, over all periods
_LATTICE_NANOSECONDS = 2.5e8  # for one path of the upper bound
_NOTABLE_GAP = 1e-4  # of the value: a search cut short by more than this is reported


class PlantProblem(Problem):
    """The exact problem. Its subclasses in `papers` allow only some of a day's schedules."""

    def __init__(self, unit: Unit, refinement: float = 1.0, penalty: float = 0.0) -> None:
        """`penalty` is per MWh short of a minimum: more than producing it is likely to lose."""
        super().__init__(unit.rules)
        self.unit, self.refinement, self.rough = unit, refinement, unit.limited
        self.grid = EnergyGrid.of(unit, refinement * self._points(), penalty)
        periods = unit.periods + unit.modes
        require_memory(
            3.0 * periods * unit.layers(0),
            f"Counting {unit.machine.starts:,} starts over {unit.periods:,} periods",
            "Shorten the delivery",
        )
        self._upper_bounds: dict[bytes, float] = {}

    @property
    def has_few_runs(self) -> bool:
        """Whether the energy allows so few runs that the general solver is worth its time.

        The value jumps where one more run fits, and this solver's even grid blurs those jumps.
        """
        unit, machine = self.unit, self.unit.machine
        few = machine.low > 0 and machine.most <= _FEW_RUNS * machine.up * machine.high
        few &= not unit.counts_hours  # each hour is a grid point
        few &= bool(np.ptp(self.timeline.chosen_at))  # a single choice needs no grid
        return few and unit.periods * unit.modes * unit.layers(0) <= _MOST_GENERAL

    @classmethod
    def of(cls, rules: Rules, process: Process, refinement: float) -> "PlantProblem":
        """Raises `UnacceptedError` for rules of another kind."""
        unit, penalty = Unit.of(rules), 0.0
        if unit.machine.least:  # a forced MWh's likely loss, with its share of a start and a stop
            margins = rules.margins(process.simulate(32, np.random.default_rng(0)))
            switching = unit.dearest_run / unit.machine.high
            penalty = float(max(-np.quantile(margins, 0.01), 0) + 2 * margins.std() + switching)
        return cls(unit, refinement, penalty)

    def _points(self) -> float:
        layers = self.unit.layers(0)
        return float(np.clip(_CELLS / (self.unit.modes * layers), max(100 / layers, 32), 800))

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
            free = np.zeros(len(later))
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
        after, orders = self.grid.frame(stage + 1), np.argsort(-days.margins, axis=1)
        outputs, *rest = dispatch(
            unit.machine,
            after,
            self._dispatch_spacing,
            days,
            orders,
            continuation.factored(),
            states,
        )
        return Move(unit.volumes(periods, days.margins, outputs), *rest)

    @property
    def _dispatch_spacing(self) -> float:
        """The grid's own, or an hour at full power if that is less."""
        return min(self.grid.spacing, self.unit.machine.high * self.unit.per_hour)

    def _search(self, prices: Floats, schedules: float) -> tuple[float, float, Floats]:
        unit, day = self.unit, self.unit.whole(prices)
        order = np.argsort(-day.margins, kind="stable")
        stake = unit.machine.high * float(np.abs(day.margins).sum()) + unit.dearest_run
        widest = int(schedules / max(unit.periods, 100))
        cash, most, outputs = best_dispatch(unit.machine, day, order, unit.opening, stake, widest)
        return cash, most, unit.volumes(slice(None), day.margins, outputs)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        cash, upper_bound, volumes = self._search(prices, _PARTIAL_SCHEDULES)
        self._upper_bounds = {prices.tobytes(): upper_bound}
        if upper_bound > cash + _NOTABLE_GAP * abs(cash):
            warn(
                f"too many schedules earn nearly the same to try them all. The best one found "
                f"earns {cash:,.2f}, and none earns more than {upper_bound:,.2f}."
            )
        return cash, volumes

    def best_in_hindsight(self, prices: Floats) -> Floats:
        def upper_bound(row: Floats) -> float:
            known = self._upper_bounds.get(row.tobytes())
            return (
                self._search(row, _PARTIAL_SCHEDULES / len(prices))[1] if known is None else known
            )

        return np.array(in_parallel(upper_bound, prices))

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
        lattice = lattice_for(self.unit, _LATTICE_NANOSECONDS * self.refinement)
        if lattice is None:
            return by_tangents(self.grid, map(spread, stages))
        return on_lattice(lattice, self.grid, map(spread, stages))

    def _exactly(self, stages: Iterable[Hindsight]) -> Floats:
        """`best_penalised` without a grid."""
        unit, values = self.unit, None
        for known in stages:
            days, paths = (
                unit.days(self.timeline.chosen(known.stage), known.prices),
                len(known.prices),
            )
            later = np.zeros((paths, 1, unit.modes)) if values is None else values
            values = values_back(
                unit.machine, days, np.zeros(paths), later, unit.layers(known.stage)
            )
            values -= known.increments[..., 0]
        assert values is not None
        return values[:, -1, unit.opening]
