"""An upper bound under limits, for where the lattice of `upper_bound.py` is too large.

The charge is made linear in energy, starts and running hours, which only changes the margins and
the costs. The limits are priced by multipliers, and any multipliers give an upper bound. It is
close if the tangents touch near the amounts that hindsight reaches, so they touch at the policy's.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.minimum import ConvexSearch
from swingdesk.solvers.commitment.energy_grid import EnergyGrid, read
from swingdesk.solvers.commitment.modes import ENERGY, MODE, STARTS, Day, Machine
from swingdesk.solvers.commitment.recursion import values_back
from swingdesk.solvers.commitment.unit import Unit, forced
from swingdesk.solvers.problem import Hindsight

_RUNS = (0.0, 0.5, 1.0)  # what a start in hand may stand for, in shortest runs at full output
_GOLDEN = (5**0.5 - 1) / 2
_MOST_CUTS, _ACCURACY = 30, 1e-4  # the second of the limits' worth at a typical margin
_STEP = 1e-6  # of a typical multiplier, for its slope


@dataclass(frozen=True, eq=False)
class Tangent:
    """A stage's prices, and its charge: `levels` + `slopes` × the amounts used so far."""

    days: Day
    levels: Floats
    """By path, starts in hand and mode."""
    slopes: Floats
    """By path: for energy, starts and running periods."""


def _charged(machine: Machine, opening: int, tangents: list[Tangent], charges: Floats) -> Floats:
    """By path, the best schedule's cash after the `tangents`, last first, and further `charges`."""
    values = np.zeros((len(charges), 1, machine.up + machine.off))
    for known in tangents:
        values = values_back(machine, known.days, charges, values, known.levels.shape[1])
        values -= known.levels
        charges = charges + known.slopes
    return values[:, -1, opening]


def _tangents(grid: EnergyGrid, known: Hindsight, runs: Floats) -> list[Tangent]:
    """One for each of the `runs`: the energy that a further start in hand stands for."""
    unit, frame, machine = grid.unit, grid.frame(known.stage), grid.machine
    energies, modes = known.states[:, ENERGY], known.states[:, MODE].astype(np.int64)
    owed, paths = (
        machine.low * forced(machine, np.arange(unit.modes), frame.left),
        np.arange(len(modes)),
    )
    in_hand = machine.starts - machine.spent * known.states[:, STARTS].astype(np.int64)
    # Without a start, energy is worth nothing, and hindsight could keep it free of charge.
    own = known.increments[paths, np.clip(in_hand, 1, frame.starts - 1), modes]
    # A chord over one run, since the slope between two points wavers with the runs that fit.
    reach, centre = max(machine.high * machine.up / 2, frame.spacing), energies + owed[modes]
    lower, upper = centre - reach, np.minimum(centre + reach, machine.most)
    lower = np.minimum(np.maximum(lower, 0), upper - frame.spacing)
    slopes = (read(frame, own, upper) - read(frame, own, lower)) / (upper - lower)

    layer, found = np.minimum(in_hand, frame.starts - 1), []
    days = unit.days(unit.timeline.chosen(known.stage), known.prices)
    for run in runs:
        further = np.arange(frame.starts) - layer[:, None]
        at = np.clip(energies[:, None] - run * further, 0, machine.most)[..., None]
        levels = read(frame, known.increments, at + owed)
        # The policy's own increment is closer than the table's, and leaves the gap less noise.
        levels += (known.increment - levels[paths, layer, modes])[:, None, None]
        found.append(
            Tangent(days, levels - slopes[:, None, None] * at, np.outer(slopes, [1, 0, 0]))
        )
    return found


def by_tangents(grid: EnergyGrid, stages: Iterable[Hindsight]) -> Floats:
    """`Problem.best_penalised`, for increments as in `on_lattice`."""
    machine = grid.machine
    runs = machine.high * machine.up * np.array(_RUNS if machine.spent else [0.0])
    by_run = zip(*(_tangents(grid, known, runs) for known in stages), strict=True)
    found = np.array([_least_over_one_charge(grid.unit, machine, list(own)) for own in by_run])
    # The other paths choose a path's charge: its own choice would see the future.
    chosen = (found.sum(axis=1, keepdims=True) - found).argmin(axis=0)
    return np.asarray(found[chosen, np.arange(len(chosen))])


def _least_over_one_charge(unit: Unit, machine: Machine, tangents: list[Tangent]) -> Floats:
    """By path, the lowest upper bound over the multipliers of energy, which can be negative."""

    def upper_bound(multipliers: Floats) -> Floats:
        best = _charged(machine, unit.opening, tangents, np.outer(multipliers, [1.0, 0, 0]))
        return np.asarray(
            best + multipliers * np.where(multipliers > 0, machine.most, machine.least)
        )

    widest = sum(np.abs(known.slopes[:, 0]) for known in tangents) + np.max(
        [np.abs(known.days.margins).max(axis=1, initial=0) for known in tangents], axis=0
    )
    widest += unit.dearest_run / machine.high
    outer, far = -widest * (machine.least > 0), widest * (machine.most < math.inf)
    inner = far + _GOLDEN * (outer - far)
    lowest = upper_bound(inner)
    for _ in range(20):  # a golden section, with `inner` nearer to `outer` than to `far`
        tried = outer + _GOLDEN * (far - outer)
        found = upper_bound(tried)
        better = found < lowest
        outer, far = np.where(better, inner, tried), np.where(better, far, outer)
        kept, lowest = np.where(better, tried, inner), np.minimum(found, lowest)
        nearer = np.abs(kept - outer) <= np.abs(kept - far)
        outer, far, inner = np.where(nearer, outer, far), np.where(nearer, far, outer), kept
    return np.minimum(upper_bound(0 * widest), lowest)


def least_over_charges(
    unit: Unit, machine: Machine, tangents: list[Tangent], limits: Floats
) -> Floats:
    """By path, the lowest upper bound under maxima of energy, starts and running periods."""
    limited = np.flatnonzero(np.isfinite(limits))
    if limited.tolist() == [0]:
        return _least_over_one_charge(unit, machine, tangents)
    margin = float(np.mean(np.abs(np.hstack([known.days.margins for known in tangents])))) or 1.0
    units = margin * np.array([1, machine.high * max(machine.up, 4), machine.high])[limited]
    money = float(units @ np.maximum(limits[limited], 1))

    def upper_bound(trials: Floats) -> Floats:
        charges = np.zeros((len(trials), 3))
        charges[:, limited] = trials * units
        refunds = charges[:, limited] @ limits[limited]
        return np.asarray(_charged(machine, unit.opening, tangents, charges) + refunds) / money

    searches = [ConvexSearch(np.full(len(limited), np.inf), _ACCURACY) for _ in tangents[0].slopes]
    going = set(range(len(searches)))
    for _ in range(_MOST_CUTS):
        trials = np.array([search.trial for search in searches])
        values = upper_bound(trials)
        slopes = [
            (upper_bound(trials + step) - values) / _STEP for step in _STEP * np.eye(len(limited))
        ]
        going = {n for n in going if not searches[n].cut(values[n], np.transpose(slopes)[n])}
        if not going:
            break
    return np.array([money * search.least for search in searches])
