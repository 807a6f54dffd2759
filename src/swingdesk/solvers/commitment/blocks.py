"""The step back on a coarse grid, in blocks of periods that use about one cell of energy.

Within a block the value is straight in energy, so each point's slope is a charge for each MWh, and
the recursion of `recursion.py` runs on eight points at once. This interpolates once a block, where
`sweep.py` does so every period, and so blurs the value less.

Scratch arrays are by period, as `recursion.Tables`, and then by lane.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, add, load, maximum, multiply_add, splat, store
from swingdesk.contracts.plant.clauses import ON, START, STOP
from swingdesk.solvers.commitment.energy_grid import Frame
from swingdesk.solvers.commitment.modes import BARRED, Day, Machine, committed, warm
from swingdesk.solvers.commitment.sweep import lay

_PROHIBITIVE = 1e4  # times the largest margin


@inlined
def _slopes(values: Floats, row: int, points: int, spacing: float, use: float, out: Floats) -> None:
    """By point, the charge for the next `use` MWh, corrected as in `allowances.py`."""
    share, before = max(1 - use / spacing, 0.0) / 2, np.inf
    for point in range(points - 1):
        own = values[row + point] - values[row + point + 1]
        after = values[row + point + 1] - values[row + point + 2] if point + 2 < points else np.inf
        bend = min(own - before if point else np.inf, after - own)
        out[point] = max(own - (share * bend if 0 < bend < np.inf else 0.0), 0.0) / spacing
        before = own


@inlined
def _block(
    machine: Machine,
    day: Day,
    periods: tuple[int, int, int],
    slopes: Floats,
    values: Floats,
    point: int,
    scratch: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Step eight points of `values` (modes, points) back. `periods` are the block's first, its
    length and the periods after it."""
    (first, count, left), (totals, on, off, warmer), width = periods, scratch, values.shape[1]
    charge, minus, total = load(slopes, point), splat(-1.0), splat(0.0)
    for t in range(count):
        if day.high[first + t] > 0:
            margin = multiply_add(minus, charge, splat(day.margins[first + t]))
            base = add(total, splat(-day.costs[first + t, ON]))
            full = multiply_add(margin, splat(day.high[first + t]), base)
            total = maximum(full, multiply_add(margin, splat(machine.low), base))
        store(totals, (t + 1) * LANES, total)
    for t in range(count + 1, count + machine.up + 1):
        store(totals, t * LANES, total)
    for mode in range(machine.off):
        store(off, (count + mode) * LANES, load(values, mode * width + point))
    for wait in range(machine.up):
        owed = splat(-committed(machine, machine.off + wait, left))
        closing = load(values, (machine.off + wait) * width + point)
        store(on, (count + wait) * LANES, multiply_add(charge, owed, closing))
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
            best = maximum(best, multiply_add(minus, before, kept))
        store(on, at, best)
        started = multiply_add(minus, before, add(load(totals, ended), load(on, ended)))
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
        owed = splat(committed(machine, machine.off + wait, left + count))
        forced = add(load(totals, wait * LANES), load(on, wait * LANES))
        store(values, (machine.off + wait) * width + point, multiply_add(charge, owed, forced))


@kernel
def blocks_back(
    machine: Machine, frames: tuple[Frame, Frame], points: int, days: Day, later: Floats
) -> Floats:
    """The values before a stage from those `later`, both (rows, modes, points), under a maximum
    energy alone. It works on so many `points`, and the last of them can produce nothing."""
    (before, after), (rows, periods), modes = frames, days.margins.shape, later.shape[1]
    longest, width = max(int(before.spacing / machine.high), 1), (points // LANES + 1) * LANES
    values, slopes = np.zeros((modes, width)), np.zeros(width)
    cells, work = values.reshape(-1), np.zeros((4, (periods + modes + 1) * LANES))
    found, scratch = np.empty((rows, modes, before.points)), (work[0], work[1], work[2], work[3])
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        for mode in range(modes):
            lay(cells, mode * width, points, later[row, mode], before, after)
        dearest = 1.0
        for margin in day.margins:
            dearest = max(dearest, abs(margin))
        for stop in range(periods, 0, -longest):
            count = min(longest, stop)
            _slopes(
                cells, machine.off * width, points, before.spacing, count * machine.high, slopes
            )
            slopes[points - 1] = _PROHIBITIVE * dearest
            block = stop - count, count, after.left + periods - stop
            for point in range(0, points, LANES):
                _block(machine, day, block, slopes, values, point, scratch)
        for mode in range(modes):
            for point in range(before.points):
                found[row, mode, point] = values[mode, point]
    return found
