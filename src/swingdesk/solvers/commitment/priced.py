"""A day's schedule under a charge on each allowance: the step forward of `allowances.py`.

The charges are the continuation value's slopes. They are taken where the day is likely to end. If
they differ where that schedule ends, they are taken there, and then between the two ends. The best
of these schedules is kept.
"""

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.plant.clauses import ON
from swingdesk.solvers.commitment.allowance_grid import AllowanceGrid, read_at, reader_for
from swingdesk.solvers.commitment.energy_grid import Factored
from swingdesk.solvers.commitment.modes import BARRED, MODE, Day, Machine, forced_periods
from swingdesk.solvers.commitment.recursion import Amounts, Tables, close, follow, recur, tables_for

_SETTLED = 0.02  # of the mean margin: charges that move by less would change little


@inlined
def _left(machine: Machine, room: Amounts, used: Amounts, mode: int, periods: int) -> Amounts:
    """As the grid counts it, in a mode with so many `periods` to go."""
    owed = forced_periods(machine, mode, periods)
    runs = room[1] - used[1] + (mode >= machine.off)
    return room[0] - used[0] - owed * machine.low, runs, room[2] - used[2] - owed


@inlined
def _close(machine: Machine, charges: Amounts, left: int, closing: Floats, tables: Tables) -> None:
    """A run that outlasts the day is charged for its forced rest, and not yet for its start."""
    for mode in range(machine.off, machine.off + machine.up):
        forced = forced_periods(machine, mode, left)
        closing[0, mode] += charges[1] - (charges[0] * machine.low + charges[2]) * forced
    close(machine, closing, tables)


@kernel
def priced_dispatch(
    machine: Machine,
    grid: AllowanceGrid,
    days: Day,
    later: Factored,
    states: Floats,
    limits: Amounts,
    left: int,
) -> tuple[Floats, Floats, Floats, Floats, Flags]:
    """The fields of a `Move` from `states` (paths, 4), with `left` periods after the stage; and the
    paths that come within a run of one of the `limits`, where a charge is a poor guide."""
    (paths, periods), reader = days.margins.shape, reader_for(grid, machine.up + machine.off)
    volumes, cash, worth = np.zeros((paths, periods)), np.empty(paths), np.full(paths, -np.inf)
    moved, near_limit, tried = states.copy(), np.empty(paths, np.bool_), np.empty(periods)
    tables, run = tables_for(machine, periods, 1), max(machine.up, 2)
    for path in range(paths):
        day = Day(days.margins[path], days.costs[path % len(days.costs)], *days[2:])
        opening, settled, ran = int(states[path, MODE]), 0.0, 0.0
        room = limits[0] - states[path, 1], limits[1] - states[path, 2], limits[2] - states[path, 3]
        ends = _left(machine, room, (0.0, 0.0, 0.0), opening, left + periods)
        # Starts are whole, so one costs the slope halfway to the next.
        charges = read_at(machine, grid, later, path, (ends[0], ends[1] - 0.5, ends[2]), reader)
        for t in range(periods):
            settled += _SETTLED * machine.high * abs(day.margins[t]) / periods
            ran += (day.margins[t] - charges[0]) * day.high[t] > day.costs[t, ON] + charges[2]
        by_start, ends = charges[1], (ends[0] - ran * machine.high, ends[1], ends[2] - ran)
        charges = read_at(machine, grid, later, path, ends, reader)
        for attempt in range(3):
            _close(machine, (charges[0], by_start, charges[2]), left, reader.values, tables)
            recur(machine, day, (charges[0], by_start if room[1] else -BARRED, charges[2]), tables)
            state = opening, 0, left
            earned, mode, used = follow(machine, day, tables, charges[0], state, room, tried)
            before, ends = ends, _left(machine, room, used, mode, left)
            slopes = read_at(machine, grid, later, path, ends, reader)
            if not earned + reader.values[0, mode] <= worth[path]:
                cash[path], worth[path] = earned, earned + reader.values[0, mode]
                moved[path, MODE] = mode
                for at in range(3):
                    moved[path, 1 + at] = states[path, 1 + at] + used[at]
                for t in range(periods):
                    volumes[path, t] = tried[t]
                scant = ends[0] < run * machine.high or ends[2] < run or 0 < used[1] == room[1]
                near_limit[path] = scant and (used[2] > 0 or not left)
            moves = abs(slopes[0] - charges[0]) * machine.high + abs(slopes[2] - charges[2])
            if moves <= settled:
                break
            if attempt == 1:
                between = (ends[0] + before[0]) / 2, ends[1], (ends[2] + before[2]) / 2
                slopes = read_at(machine, grid, later, path, between, reader)
            charges = slopes
    return volumes, cash, moved, worth, near_limit
