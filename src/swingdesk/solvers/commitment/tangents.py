"""An upper bound under limits on energy, for where the lattice of `upper_bound.py` is too large.

The charge is made linear in energy, which only changes the margins, and the limits are priced by a
multiplier λ. Every λ gives an upper bound. It is close if the tangents touch near the energies that
hindsight reaches. So they touch at the policy's own energy, less that of a run for each further
start in hand.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, read
from swingdesk.solvers.commitment.modes import ENERGY, MODE, STARTS, Day
from swingdesk.solvers.commitment.recursion import values_back
from swingdesk.solvers.commitment.unit import Unit, forced
from swingdesk.solvers.problem import Hindsight

_RUNS = (0.0, 0.5, 1.0)  # what a start in hand may stand for, in shortest runs at full output
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class _Tangent:
    """A stage's charge: `levels[run, path, layer, mode]` + `slopes[path]` × the energy so far."""

    stage: int
    days: Day
    levels: Floats
    slopes: Floats


def _tangent(grid: EnergyGrid, known: Hindsight, runs: Floats) -> _Tangent:
    """`runs` are energies that a start in hand may stand for."""
    unit, frame, machine = grid.unit, grid.frame(known.stage), grid.machine
    energies, modes = known.states[:, ENERGY], known.states[:, MODE].astype(np.int64)
    owed = machine.low * forced(machine, np.arange(unit.modes), frame.left)
    in_hand = machine.starts - machine.spent * known.states[:, STARTS].astype(np.int64)
    # Without a start, energy is worth nothing, and hindsight could keep it free of charge.
    own = known.increments[np.arange(len(modes)), np.clip(in_hand, 1, frame.layers - 1), modes]
    # A chord over one run, since the slope between two points wavers with the runs that fit.
    reach, centre = max(machine.high * machine.up / 2, frame.spacing), energies + owed[modes]
    lower, upper = centre - reach, np.minimum(centre + reach, machine.most)
    lower = np.minimum(np.maximum(lower, 0), upper - frame.spacing)
    slopes = (read(frame, own, upper) - read(frame, own, lower)) / (upper - lower)

    further = np.arange(frame.layers) - np.minimum(in_hand, frame.layers - 1)[:, None]
    touches = np.clip(energies[:, None] - runs[:, None, None] * further, 0, machine.most)[..., None]
    levels = [
        read(frame, known.increments, at + owed) - slopes[:, None, None] * at for at in touches
    ]
    days = unit.days(unit.timeline.chosen(known.stage), known.prices)
    return _Tangent(known.stage, days, np.array(levels), slopes)


def by_tangents(grid: EnergyGrid, stages: Iterable[Hindsight]) -> Floats:
    """`Problem.best_penalised`, for increments as in `on_lattice`."""
    unit, machine = grid.unit, grid.machine
    runs = machine.high * machine.up * np.array(_RUNS if machine.spent else [0.0])
    tangents = [_tangent(grid, known, runs) for known in stages]
    found = np.array([_priced(unit, tangents, run) for run in range(len(runs))])
    # The other paths choose a path's charge: its own choice would see the future.
    chosen = (found.sum(axis=1, keepdims=True) - found).argmin(axis=0)
    return np.asarray(found[chosen, np.arange(len(chosen))])


def _priced(unit: Unit, tangents: list[_Tangent], run: int) -> Floats:
    """By path, the lowest upper bound over the multipliers."""
    machine, paths = unit.machine, len(tangents[0].slopes)

    def upper_bound(multipliers: Floats) -> Floats:
        values, charge = np.zeros((paths, 1, unit.modes)), multipliers
        for known in tangents:
            layers = unit.layers(known.stage)
            values = values_back(machine, known.days, charge, values, layers) - known.levels[run]
            charge = charge + known.slopes
        limits = np.where(multipliers > 0, machine.most, machine.least)
        return np.asarray(values[:, -1, unit.opening] + multipliers * limits)

    best = upper_bound(np.zeros(paths))
    widest = sum(np.abs(known.slopes) for known in tangents) + np.max(
        [np.abs(known.days.margins).max(axis=1, initial=0) for known in tangents], axis=0
    )
    widest += unit.dearest_run / machine.high
    outer, far = -widest * (machine.least > 0), widest * (machine.most < math.inf)
    inner = far + _GOLDEN * (outer - far)
    lowest = upper_bound(inner)
    for _ in range(26):  # a golden section, with `inner` nearer to `outer` than to `far`
        tried = outer + _GOLDEN * (far - outer)
        found = upper_bound(tried)
        better = found < lowest
        outer, far = np.where(better, inner, tried), np.where(better, far, outer)
        kept, lowest = np.where(better, tried, inner), np.minimum(found, lowest)
        nearer = np.abs(kept - outer) <= np.abs(kept - far)
        outer, far, inner = np.where(nearer, outer, far), np.where(nearer, far, outer), kept
    return np.minimum(best, lowest)
