"""The kernels of `allowances.py`: a day's recursion under a charge on each allowance.

A table's allowances count what the minimum up time still forces as used already. `charges` and
allowances are for energy, starts and running periods, in that order.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES
from swingdesk.solvers.commitment.energy_grid import Factored, gather
from swingdesk.solvers.commitment.modes import MODE, Day, Machine, forced_periods
from swingdesk.solvers.commitment.recursion import (
    Charges,
    Tables,
    close,
    follow,
    mode_value,
    recur,
    tables_for,
)


@inlined
def _owed(machine: Machine, charges: Charges, mode: int, left: int) -> float:
    """The charge on the forced rest of a run."""
    return (charges[0] * machine.low + charges[2]) * forced_periods(machine, mode, left)


@inlined
def _solve(
    machine: Machine, day: Day, charges: Charges, left: int, closing: Floats, tables: Tables
) -> None:
    for mode in range(machine.off + 1, machine.off + machine.up):
        closing[0, mode] -= _owed(machine, charges, mode, left)
    close(machine, closing, tables)
    recur(machine, day, charges, tables)


@kernel
def priced_back(machine: Machine, days: Day, charges: Floats, later: Floats, left: int) -> Floats:
    """The values before a stage from those `later`, both (rows, points, modes).

    `charges` is (rows, points, 3), and `left` counts the periods after the stage.
    """
    (rows, points, modes), periods = later.shape, len(days.high)
    values, closing, tables = (
        np.empty_like(later),
        np.empty((1, modes)),
        tables_for(machine, periods, 1),
    )
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        for point in range(points):
            own = charges[row, point, 0], charges[row, point, 1], charges[row, point, 2]
            for mode in range(modes):
                closing[0, mode] = later[row, point, mode]
            _solve(machine, day, own, left, closing, tables)
            for mode in range(modes):
                value = mode_value(machine, day, tables, 0, 0, mode)
                values[row, point, mode] = value + _owed(machine, own, mode, left + periods)
    return values


@kernel
def priced_dispatch(
    machine: Machine,
    days: Day,
    charges: Floats,
    later: tuple[Factored, Ints, Floats],
    states: Floats,
    limits: Floats,
    left: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of a `Move` from `states` (paths, 4): the mode, and what is used of the `limits`.

    `charges` is (paths, 3). `later` is the continuation value, the points around each state and
    their weights, both (paths, corners).
    """
    (paths, periods), modes = days.margins.shape, machine.up + machine.off
    volumes, cash, worth = np.zeros((paths, periods)), np.empty(paths), np.empty(paths)
    continuation, points, weights = later
    moved, tables = states.copy(), tables_for(machine, periods, 1)
    near, closing = np.empty(modes + 2 * LANES), np.empty((1, modes))
    for path in range(paths):
        day = Day(days.margins[path], days.costs[path % len(days.costs)], *days[2:])
        own, opening = (
            (charges[path, 0], charges[path, 1], charges[path, 2]),
            int(states[path, MODE]),
        )
        closing[:] = 0.0
        for corner in range(points.shape[1]):
            gather(continuation, path, points[path, corner] * modes, modes, near, 0)
            for mode in range(modes):
                closing[0, mode] += weights[path, corner] * near[mode]
        _solve(machine, day, own, left, closing, tables)
        room = limits[0] - states[path, 1], limits[1] - states[path, 2], limits[2] - states[path, 3]
        cash[path], mode, used = follow(
            machine, day, tables, own[0], (opening, 0, left), room, volumes[path]
        )
        worth[path] = cash[path] + closing[0, mode] + _owed(machine, own, opening, left + periods)
        moved[path, MODE] = mode
        for at in range(3):
            moved[path, 1 + at] += used[at]
            worth[path] -= own[at] * used[at]
    return volumes, cash, moved, worth
