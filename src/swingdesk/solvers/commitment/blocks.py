"""The step back of `allowances.py`, in blocks of periods that use one cell of its grid at most.

Within a block the value is taken as straight in each allowance. A point's slopes are then charges
for each MWh, start and running period, and the recursion of `recursion.py` runs on eight points at
once. Scratch arrays are by period, as `recursion.Tables`, and then by lane.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, add, load, maximum, multiply_add, splat, store, subtract
from swingdesk.contracts.plant.clauses import ON, START, STOP
from swingdesk.solvers.commitment.allowance_grid import AllowanceGrid
from swingdesk.solvers.commitment.modes import BARRED, Day, Machine, forced_periods, warm
from swingdesk.solvers.commitment.recursion import Amounts


@inlined
def _slopes(grid: AllowanceGrid, at: int, values: Floats, prohibitive: float, out: Floats) -> None:
    """Fill a row of `out` (3, points) with the slopes of `values` in one allowance, over what a
    block uses below each point. Where nothing is left, running costs a `prohibitive` amount.

    The slope of the whole cell would blur the value. It is corrected by the curvature at the cell's
    two ends, but by no more than twice the lesser, which keeps kinks from ringing.
    """
    (_, starts, hours), count, axis = grid.counts, grid.counts[at], grid.axes[at]
    stride = (starts * hours, hours, 1)[at]
    for line in range(0, grid.counts[0] * starts * hours, count * stride):
        for first in range(line, line + stride):
            out[2 if at else 0, first], lower = prohibitive, 0.0
            chord = (values[first + stride] - values[first]) / axis[1]
            for place in range(1, count):
                point, following, upper = first + place * stride, 0.0, lower
                if place + 1 < count:
                    rise = values[point + stride] - values[point]
                    following = rise / (axis[place + 1] - axis[place])
                    upper = (following - chord) / (axis[place + 1] - axis[place - 1])
                lower = lower if place > 1 else upper
                bend = min(max((lower + 2 * upper) / 3, 2 * lower, 2 * upper), 0.0)
                beyond = max(axis[place] - axis[place - 1] - grid.uses[at], 0.0)
                out[at, point], chord, lower = max(chord + bend * beyond, 0.0), following, upper


@inlined
def _block(
    machine: Machine,
    day: Day,
    periods: tuple[int, int, int],
    charges: Floats,
    values: Floats,
    point: int,
    scratch: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Step eight points of `values` (modes, points) back, under `charges` (3, points).

    `periods` are the block's first, its length and the periods after it.
    """
    (first, count, left), (totals, on, off, warmer), width = periods, scratch, values.shape[1]
    by_energy, by_start = load(charges, point), load(charges, width + point)
    by_hour, total = load(charges, 2 * width + point), splat(0.0)
    by_forced = multiply_add(by_energy, splat(machine.low), by_hour)
    for t in range(count):
        if day.high[first + t] > 0:
            margin = subtract(splat(day.margins[first + t]), by_energy)
            base = add(total, subtract(splat(-day.costs[first + t, ON]), by_hour))
            full = multiply_add(margin, splat(day.high[first + t]), base)
            total = maximum(full, multiply_add(margin, splat(machine.low), base))
        store(totals, (t + 1) * LANES, total)
    for t in range(count + 1, count + machine.up + 1):
        store(totals, t * LANES, total)
    for mode in range(machine.off):
        store(off, (count + mode) * LANES, load(values, mode * width + point))
    for wait in range(machine.up):
        owed = splat(-float(forced_periods(machine, machine.off + wait, left)))
        closing = load(values, (machine.off + wait) * width + point)
        store(on, (count + wait) * LANES, multiply_add(by_forced, owed, add(closing, by_start)))
    for t in range(count + machine.off if warm(machine) else 0):
        store(warmer, t * LANES, splat(BARRED))

    for t in range(count - 1, -1, -1):
        at, before = t * LANES, load(totals, t * LANES)
        best, ended = load(off, at + machine.off * LANES), at + machine.up * LANES
        if warm(machine):
            best = maximum(best, load(warmer, at + machine.off * LANES))
        best = add(best, splat(-day.costs[first + t, STOP]))
        if day.high[first + t] > 0:
            kept = add(load(totals, at + LANES), load(on, at + LANES))
            best = maximum(best, subtract(kept, before))
        store(on, at, best)
        started = subtract(add(load(totals, ended), load(on, ended)), add(before, by_start))
        cold = add(started, splat(-day.costs[first + t, START]))
        store(off, at, maximum(load(off, at + LANES), cold))
        for mode in range(1, warm(machine) + 1):
            offer = add(started, splat(-day.costs[first + t, day.kinds[mode]]))
            store(warmer, at + mode * LANES, maximum(load(warmer, at + mode * LANES), offer))

    for mode in range(machine.off):
        best = load(off, mode * LANES)
        if warm(machine):
            best = maximum(best, load(warmer, mode * LANES))
        store(values, mode * width + point, best)
    for wait in range(machine.up):
        owed = splat(float(forced_periods(machine, machine.off + wait, left + count)))
        forced = subtract(add(load(totals, wait * LANES), load(on, wait * LANES)), by_start)
        store(values, (machine.off + wait) * width + point, multiply_add(by_forced, owed, forced))


@kernel
def blocks_back(
    machine: Machine, grid: AllowanceGrid, days: Day, prohibitive: Amounts, later: Floats, left: int
) -> Floats:
    """The values before a stage from those `later`, both (rows, points, modes).

    `prohibitive` are the charges where nothing is left. `left` counts the periods after the stage.
    """
    (rows, points, modes), periods = later.shape, len(days.high)
    width = -(-points // LANES) * LANES
    values, charges = np.zeros((modes, width)), np.zeros((3, width))
    found, work = np.empty_like(later), np.zeros((4, (periods + modes + 1) * LANES))
    scratch, running = (work[0], work[1], work[2], work[3]), values[machine.off]
    blocks = -(-periods // grid.block)
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        for point in range(points):
            for mode in range(modes):
                values[mode, point] = later[row, point, mode]
        for block in range(blocks, 0, -1):
            first, stop = (block - 1) * periods // blocks, block * periods // blocks
            for at in (0, 2, 1):  # a lack of starts overrules the charge on hours
                if grid.counts[at] > 1:
                    _slopes(grid, at, running, prohibitive[at], charges)
            span = first, stop - first, left + periods - stop
            for point in range(0, points, LANES):
                _block(machine, day, span, charges, values, point, scratch)
        for point in range(points):
            for mode in range(modes):
                found[row, point, mode] = values[mode, point]
    return found
