"""A quick schedule for a day that ends far from the maximum energy.

There the continuation value is nearly straight in energy. Its slope is a charge for each MWh, under
which `recursion.py` finds the schedule. The slope is taken at the opening energy, then where that
schedule ends, and then between the two results. The best of these schedules is kept.
"""

import math

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES
from swingdesk.solvers.commitment.energy_grid import Factored, Frame, gather, worth_at
from swingdesk.solvers.commitment.modes import (
    ENERGY,
    MODE,
    STARTS,
    Day,
    Machine,
    can_close,
    committed,
)
from swingdesk.solvers.commitment.recursion import close, follow, recur, tables_for


@inlined
def _charge(
    machine: Machine, near: Floats, row: int, frame: Frame, ends: tuple[float, float]
) -> float:
    """What a MWh costs the future, between two energies and a period's output beyond them."""
    upper = min(max(ends) + machine.high, machine.most)
    lower = min(min(ends), upper - machine.high)
    return (worth_at(near, row, frame, lower) - worth_at(near, row, frame, upper)) / (upper - lower)


@kernel
def dispatch_smoothly(
    machine: Machine, after: Frame, days: Day, continuation: Factored, states: Floats
) -> tuple[Floats, Floats, Floats, Floats, Flags]:
    """The fields of a `Move` from `states` (paths, 3), under a maximum energy alone; and the
    paths that end within a run of it, whose moves must be found by `dispatch` instead."""
    (paths, periods), modes = days.margins.shape, machine.up + machine.off
    volumes, cash, worth = np.zeros((paths, periods)), np.empty(paths), np.full(paths, -np.inf)
    moved, near_limit, tried = states.copy(), np.empty(paths, np.bool_), np.empty(periods)
    widest = int(((periods + 1) * machine.high + machine.up * machine.low) / after.spacing) + 3
    pitch, run = widest + 2 * LANES, machine.high * max(machine.up, 4)
    near, closing, tables = (
        np.zeros(modes * pitch),
        np.zeros((1, modes)),
        tables_for(machine, periods, 1),
    )
    for path in range(paths):
        day = Day(days.margins[path], days.costs[path % len(days.costs)], *days[2:])
        opening, energy = int(states[path, MODE]), states[path, ENERGY]
        first = min(max(math.floor((energy - after.origin) / after.spacing), 0), after.points - 1)
        count, lowest = min(widest, after.points - first), after.origin + first * after.spacing
        seen = Frame(lowest, after.spacing, count, 1, after.penalty, after.left)
        for mode in range(modes):
            if can_close(machine, opening, mode, periods):
                gather(continuation, path, mode * after.points + first, count, near, mode * pitch)

        ends, charged, idle = (energy, energy), np.inf, False
        for attempt in range(3):
            charge = _charge(machine, near, machine.off * pitch, seen, ends)
            if abs(charge - charged) <= 1e-9 * abs(charge):
                break
            for mode in range(modes):
                if can_close(machine, opening, mode, periods):
                    at = (ends[0] + ends[1]) / 2 + committed(machine, mode, after.left)
                    closing[0, mode] = worth_at(near, mode * pitch, seen, at)
            close(machine, closing, tables)
            recur(machine, day, (charge, 0.0, 0.0), tables)
            room = machine.most - energy, np.inf, np.inf
            earned, mode, used = follow(
                machine, day, tables, charge, (opening, 0, after.left), room, tried
            )
            reached, charged = energy + used[0], charge
            later = worth_at(
                near, mode * pitch, seen, reached + committed(machine, mode, after.left)
            )
            if earned + later > worth[path]:
                cash[path], worth[path] = earned, earned + later
                moved[path, MODE], moved[path, ENERGY] = mode, reached
                moved[path, STARTS] = states[path, STARTS] + used[1]
                for t in range(periods):
                    volumes[path, t] = tried[t]
            if reached == ends[0]:
                idle = attempt == 0  # even at the lowest charge
                break
            ends = reached, reached if attempt == 0 else ends[0]

        mode, reached = int(moved[path, MODE]), moved[path, ENERGY]
        near_limit[path] = (
            not idle and reached + committed(machine, mode, after.left) + run > machine.most
        )
    return volumes, cash, moved, worth, near_limit
