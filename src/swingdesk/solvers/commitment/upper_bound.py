"""An upper bound under limits on energy that holds for continuous output, on a lattice.

Choose a step δ that divides the full output, and count the minimum and any derated output as the
whole steps within it, with outputs between in proportion. Cash stays true and counted energy is
never more than the real one, so no schedule is lost. All moves now end on whole steps, so between
two of them the best value is convex in energy, and lies below its chord: the sweep is an upper
bound.
"""

import math
from collections.abc import Iterable

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, kernel
from swingdesk.base.limits import require_memory
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, Frame, value_at
from swingdesk.solvers.commitment.sweep import sweep_back
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.problem import Hindsight

_PROHIBITIVE = 1e200  # a penalty that makes the minimum firm
_MOST_STEPS = 60  # in a period's full output
_UNDERCOUNT = 0.01  # of the full output: the most by which the minimum may be rounded down


def lattice_for(unit: Unit, most_states: float) -> EnergyGrid | None:
    """The coarsest lattice that counts energy closely, unless it has too many states over all
    periods."""
    machine = unit.machine
    smallest = min(machine.least or math.inf, machine.most)
    ends = np.append(machine.low, np.unique(unit.counted_high))
    for steps in range(1, _MOST_STEPS + 1):
        step = machine.high / steps
        low = step * math.floor(machine.low / step + 1e-12)
        lost = max(float((ends - step * np.floor(ends / step + 1e-12)).max()), 0.0)
        lost *= lost > 1e-12 * step
        rounding = max(-machine.most % step if machine.most < math.inf else 0, machine.least % step)
        close = rounding <= 0.002 * smallest or steps > _MOST_STEPS // 3
        # A minimum must be eased by all that could go uncounted, so it needs a closer count.
        if close and lost <= _UNDERCOUNT * (machine.low / 4 if machine.least else machine.high):
            break
    else:
        return None
    share = lost / machine.low if lost and machine.least else 0.0
    least = machine.least - min(share * machine.least, lost * unit.periods) - machine.slack / 2
    counted = machine._replace(
        low=low,
        least=step * max(math.floor((least + machine.slack) / step), 0),
        most=step * math.ceil(machine.most / step - 1e-9) if machine.most < math.inf else math.inf,
    )
    grid = EnergyGrid(unit, counted, step, _PROHIBITIVE, whole=True)
    states = sum(
        unit.length(stage) * unit.layers(stage) * unit.hour_layers(stage) * grid.swept(stage)
        for stage in range(unit.timeline.stages)
    )
    return grid if unit.modes * states <= most_states else None


@kernel
def _charge(values: Floats, fine: Frame, charges: Floats, coarse: Frame) -> None:
    """Subtract `charges` on the `coarse` grid from `values`. Both are (layers, modes, points)."""
    first, step = (fine.origin - coarse.origin) / coarse.spacing, fine.spacing / coarse.spacing
    for k in range(values.shape[0]):
        for mode in range(values.shape[1]):
            own, row = values[k, mode], charges[k, mode]
            for point in range(fine.points):
                own[point] -= value_at(row, 0, coarse.points, first + point * step)


def on_lattice(lattice: EnergyGrid, grid: EnergyGrid, stages: Iterable[Hindsight]) -> Floats:
    """`Problem.best_penalised`, for increments by path, layer, mode and point of `grid`."""
    unit, values = lattice.unit, list[Floats]()

    def step_back(task: tuple[Hindsight, int]) -> None:
        known, path = task
        stage, periods = known.stage, unit.timeline.chosen(known.stage)
        frames = lattice.frame(stage), lattice.frame(stage + 1)
        days, spans = unit.days(periods, known.prices[path : path + 1]), lattice.spans[periods]
        points = lattice.swept(stage)
        found = sweep_back(unit.machine, lattice.machine, frames, points, days, spans, values[path])
        _charge(found[0], frames[0], np.array(known.increments[path], order="C"), grid.frame(stage))
        values[path] = found

    for known in stages:
        paths = len(known.prices)
        if not values:
            cells = unit.layers(0) * unit.hour_layers(0) * unit.modes * float(lattice.counts.max())
            require_memory(paths * cells, "The plant's upper bound", "Lower engine.upper_paths")
            values = [lattice.final_values(1)] * paths
        in_parallel(step_back, [(known, path) for path in range(paths)])
    owed = lattice.machine.low * unit.forced_periods
    point = round(owed / lattice.spacing) - round(lattice.frame(0).origin / lattice.spacing)
    return np.array([table[0, -1, unit.opening, max(point, 0)] for table in values])
