"""Upper bounds under limits on energy that hold for continuous output, in two ways.

On a lattice. Choose a step δ that divides the full output, and count the minimum output as the
whole steps within it, with outputs between in proportion. Cash stays true and counted energy is
never more than the real one, so no schedule is lost. All moves now end on whole steps, so between
two of them the best value is convex in energy, and lies below its chord: the sweep is a ceiling.

By tangents, where that lattice is too large. The charge is made linear in energy, which only
changes the margins, and the limits are priced by a multiplier λ. Every λ gives a ceiling. It is
close if the tangents touch near the energies that hindsight reaches. So they touch at the
policy's own energy, less that of a run for each further start in hand.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, kernel
from swingdesk.base.limits import require_memory
from swingdesk.contracts.plant.commitment import values_back
from swingdesk.contracts.plant.energy_grid import EnergyGrid, Frame, read
from swingdesk.contracts.plant.modes import ENERGY, MODE, STARTS
from swingdesk.contracts.plant.sweep import sweep_back, value_at
from swingdesk.contracts.plant.unit import Unit
from swingdesk.contracts.problem import Hindsight

_PROHIBITIVE = 1e200  # a fine that makes the minimum firm
_MOST_STEPS = 60  # in a period's full output
_UNDERCOUNT = 0.01  # of the full output: the most by which the minimum may be rounded down
_RUNS = (0.0, 0.5, 1.0)  # what a start in hand may stand for, in shortest runs at full output
_GOLDEN = (5**0.5 - 1) / 2


def sweep_effort(grid: EnergyGrid, stage: int) -> float:
    """Rough nanoseconds for one row of `sweep_back`."""
    unit, rules, rungs = grid.unit, grid.rules, grid.swept(stage)
    moves = (unit.left(stage) - unit.left(stage + 1)) * (rules.up + 2)
    each = 12 + rungs * (0.3 + 0.05 * (rules.high - rules.low) / grid.spacing)
    return unit.layers(stage) * (moves * each + 2.0 * unit.modes * rungs)


def lattice_for(unit: Unit, nanoseconds: float) -> EnergyGrid | None:
    """The coarsest lattice that counts energy closely, if one path takes no longer than given."""
    rules = unit.rules
    smallest = min(rules.least or math.inf, rules.most)
    for steps in range(1, _MOST_STEPS + 1):
        step = rules.high / steps
        low = step * math.floor(rules.low / step + 1e-12)
        lost = max(rules.low - low, 0.0)
        rounding = max(-rules.most % step if rules.most < math.inf else 0, rules.least % step)
        close = rounding <= 0.002 * smallest or steps > _MOST_STEPS // 3
        # A minimum must be eased by all that could go uncounted, so it needs a closer count.
        if close and lost <= _UNDERCOUNT * (rules.low / 4 if rules.least else rules.high):
            break
    else:
        return None
    share = lost / rules.low if lost else 0.0
    least = rules.least - min(share * rules.least, lost * unit.periods) - rules.slack / 2
    counted = rules._replace(
        low=low,
        least=step * max(math.floor((least + rules.slack) / step), 0),
        most=step * math.ceil(rules.most / step - 1e-9) if rules.most < math.inf else math.inf,
    )
    grid = EnergyGrid(unit, counted, step, _PROHIBITIVE)
    effort = sum(sweep_effort(grid, stage) for stage in range(unit.timeline.stages))
    return grid if effort <= nanoseconds else None


@kernel
def _charge(values: Floats, fine: Frame, charges: Floats, coarse: Frame) -> None:
    """Both are by layer, mode and rung."""
    first, step = (fine.origin - coarse.origin) / coarse.spacing, fine.spacing / coarse.spacing
    for k in range(values.shape[0]):
        for mode in range(values.shape[1]):
            own, row = values[k, mode], charges[k, mode]
            for rung in range(fine.rungs):
                own[rung] -= value_at(row, 0, coarse.rungs, first + rung * step)


def on_lattice(lattice: EnergyGrid, grid: EnergyGrid, stages: Iterable[Hindsight]) -> Floats:
    """`Problem.best_penalised`, for surprises by path, layer, mode and rung of `grid`."""
    unit, values = lattice.unit, list[Floats]()

    def step_back(task: tuple[Hindsight, int]) -> None:
        known, path = task
        stage, periods = known.stage, unit.timeline.chosen(known.stage)
        frames = lattice.frame(stage), lattice.frame(stage + 1)
        margins, costs = (
            unit.margins(periods, known.prices[path : path + 1]),
            unit.switching(periods),
        )
        rungs = lattice.swept(stage)
        found = sweep_back(unit.rules, lattice.rules, frames, rungs, margins, costs, values[path])
        _charge(found[0], frames[0], np.array(known.surprises[path], order="C"), grid.frame(stage))
        values[path] = found

    for known in stages:
        paths = len(known.prices)
        if not values:
            cells = unit.layers(0) * unit.modes * float(lattice.counts.max())
            require_memory(paths * cells, "The plant's upper bound", "Lower engine.upper_paths")
            values = [lattice.final_values(1)] * paths
        in_parallel(step_back, [(known, path) for path in range(paths)])
    owed = lattice.rules.low * min(max(unit.opening - unit.rules.down, 0), unit.periods)
    rung = round(owed / lattice.spacing) - round(lattice.frame(0).origin / lattice.spacing)
    return np.array([table[0, -1, unit.opening, max(rung, 0)] for table in values])


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A stage's charge: `levels[run, path, layer, mode]` + `slopes[path]` × the energy so far."""

    stage: int
    margins: Floats
    levels: Floats
    slopes: Floats


def _tangent(grid: EnergyGrid, known: Hindsight, runs: Floats) -> _Tangent:
    """`runs` are energies that a start in hand may stand for."""
    unit, frame, rules = grid.unit, grid.frame(known.stage), grid.rules
    energies, modes = known.states[:, ENERGY], known.states[:, MODE].astype(np.int64)
    owed = rules.low * np.clip(np.arange(unit.modes) - rules.down, 0, frame.left)
    in_hand = rules.starts - rules.spent * known.states[:, STARTS].astype(np.int64)
    # Without a start, energy is worth nothing, and hindsight could keep it free of charge.
    own = known.surprises[np.arange(len(modes)), np.clip(in_hand, 1, frame.layers - 1), modes]
    # A chord over one run, since the slope between two rungs wavers with the runs that fit.
    reach, centre = max(rules.high * rules.up / 2, frame.spacing), energies + owed[modes]
    lower, upper = centre - reach, np.minimum(centre + reach, rules.most)
    lower = np.minimum(np.maximum(lower, 0), upper - frame.spacing)
    slopes = (read(frame, own, upper) - read(frame, own, lower)) / (upper - lower)

    further = np.arange(frame.layers) - np.minimum(in_hand, frame.layers - 1)[:, None]
    touches = np.clip(energies[:, None] - runs[:, None, None] * further, 0, rules.most)[..., None]
    levels = [
        read(frame, known.surprises, at + owed) - slopes[:, None, None] * at for at in touches
    ]
    margins = unit.margins(unit.timeline.chosen(known.stage), known.prices)
    return _Tangent(known.stage, margins, np.array(levels), slopes)


def by_tangents(grid: EnergyGrid, stages: Iterable[Hindsight]) -> Floats:
    """As `on_lattice`. Without limits on energy it is exact."""
    unit, rules = grid.unit, grid.rules
    runs = rules.high * rules.up * np.array(_RUNS if unit.limited and rules.spent else [0.0])
    tangents = [_tangent(grid, known, runs) for known in stages]
    found = np.array([_priced(unit, tangents, run) for run in range(len(runs))])
    # The other paths choose a path's charge: its own choice would see the future.
    chosen = (found.sum(axis=1, keepdims=True) - found).argmin(axis=0)
    return np.asarray(found[chosen, np.arange(len(chosen))])


def _priced(unit: Unit, tangents: list[_Tangent], run: int) -> Floats:
    """By path, the lowest ceiling over the multipliers."""
    rules, paths = unit.rules, len(tangents[0].slopes)

    def ceiling(multipliers: Floats) -> Floats:
        values, charge = np.zeros((paths, 1, unit.modes)), multipliers
        for known in tangents:
            costs = unit.switching(unit.timeline.chosen(known.stage))
            margins, layers = known.margins - charge[:, None], unit.layers(known.stage)
            values = values_back(rules, margins, costs, values, layers) - known.levels[run]
            charge = charge + known.slopes
        limits = np.where(multipliers > 0, rules.most, rules.least)
        return np.asarray(values[:, -1, unit.opening] + multipliers * limits)

    best = ceiling(np.zeros(paths))
    if not unit.limited:
        return best
    widest = sum(np.abs(known.slopes) for known in tangents) + np.max(
        [np.abs(known.margins).max(axis=1, initial=0) for known in tangents], axis=0
    )
    widest += (unit.start_costs.max() + unit.stop_costs.max()) / rules.high
    outer, far = -widest * (rules.least > 0), widest * (rules.most < math.inf)
    inner = far + _GOLDEN * (outer - far)
    lowest = ceiling(inner)
    for _ in range(26):  # a golden section, with `inner` nearer to `outer` than to `far`
        tried = outer + _GOLDEN * (far - outer)
        found = ceiling(tried)
        better = found < lowest
        outer, far = np.where(better, inner, tried), np.where(better, far, outer)
        kept, lowest = np.where(better, tried, inner), np.minimum(found, lowest)
        nearer = np.abs(kept - outer) <= np.abs(kept - far)
        outer, far, inner = np.where(nearer, outer, far), np.where(nearer, far, outer), kept
    return np.minimum(best, lowest)
