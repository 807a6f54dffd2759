"""The recursion of `recursion.py`, for all grid points of energy at once.

Each value is now a function of energy, linear between the points. A running period takes the best
output between the two powers, which is one of them or lands on a point. A start moves up by all the
energy that it commits, and the periods that it forces by the output above the minimum. A forced run
no longer has one gain, so each of the `up` runs under way keeps its own row.

Starts and running periods in hand are layers. A start takes the periods that it forces at once.

A row holds the values at all points. All rows lie in one flat array, `work`. Each is followed by
cells set to `BARRED`, so that a move beyond the maximum energy is never the best.
"""

import math
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, add, load, maximum, multiply_add, splat, store
from swingdesk.contracts.plant.clauses import ON, START, STOP
from swingdesk.solvers.commitment.energy_grid import Frame, layer_of
from swingdesk.solvers.commitment.modes import BARRED, Day, Machine, warm


class RowLayout(NamedTuple):
    """Where the rows lie in `work`: each layer has those of on, of off, of the starts if some are
    warm, one for a pause, and those of the forced runs."""

    periods: int
    stride: int
    rows: int
    low: float
    """The minimum output, in points."""


@inlined
def _snapped(points: float) -> float:
    nearest = math.floor(points + 0.5)
    return float(nearest) if abs(points - nearest) < 1e-9 else points


@inlined
def layout_for(machine: Machine, spacing: float, periods: int, points: int) -> RowLayout:
    barred = int((machine.high + machine.low * machine.up) / spacing) + 2
    stride = ((points + barred) // LANES + 2) * LANES
    rows = (3 if warm(machine) else 2) * periods + 2 * machine.up + machine.off + 1
    return RowLayout(periods, stride, rows, _snapped(machine.low / spacing))


@inlined
def on_row(layout: RowLayout, layer: int, t: int) -> int:
    return (layer * layout.rows + t) * layout.stride


@inlined
def off_row(machine: Machine, layout: RowLayout, layer: int, t: int) -> int:
    return on_row(layout, layer, layout.periods + machine.up + t)


@inlined
def started_row(machine: Machine, layout: RowLayout, layer: int, t: int) -> int:
    return off_row(machine, layout, layer, layout.periods + machine.off + t)


@inlined
def closing_row(machine: Machine, layout: RowLayout, layer: int, mode: int) -> int:
    if mode < machine.off:
        return off_row(machine, layout, layer, layout.periods + mode)
    return on_row(layout, layer, layout.periods + mode - machine.off)


@inlined
def _forced_row(machine: Machine, layout: RowLayout, layer: int, free_at: int) -> int:
    return on_row(layout, layer + 1, -1 - free_at % machine.up)


@inlined
def best_move(
    work: Floats,
    points: int,
    target: int,
    source: int,
    move: tuple[float, float, float, float],
    rival: int,
    rival_cash: float,
) -> None:
    """Row `target` becomes the better of row `rival` and a move up into row `source`.

    `move` is the least points moved, the span of further ones, the cash, and that of the span.
    """
    shift, span, cash, extra = move
    end = _snapped(shift + span)
    near, far = int(shift), int(end)
    near_share, far_share = splat(shift - near), splat(end - far)
    near_rest, far_rest = splat(1 - (shift - near)), splat(1 - (end - far))
    rate = extra / span if span > 0 else 0.0
    near_cash, far_cash, other_cash = splat(cash), splat(cash + extra), splat(rival_cash)
    inner = far + (1 if end > far else 0)
    for point in range(0, points, LANES):
        at = source + point
        lowest = multiply_add(near_rest, load(work, at + near), near_cash)
        lowest = multiply_add(near_share, load(work, at + near + 1), lowest)
        highest = multiply_add(far_rest, load(work, at + far), far_cash)
        highest = multiply_add(far_share, load(work, at + far + 1), highest)
        best = maximum(maximum(lowest, highest), add(load(work, rival + point), other_cash))
        for step in range(near + 1, inner):
            best = maximum(best, add(load(work, at + step), splat(cash + rate * (step - shift))))
        store(work, target + point, best)


@inlined
def _force(
    work: Floats, points: int, target: int, source: int, span: float, cash: float, extra: float
) -> None:
    """`best_move` for a forced period, whose minimum is counted. Most of the time goes here."""
    far, base = int(span), splat(cash)
    share, rest, far_cash = splat(span - far), splat(1 - (span - far)), splat(cash + extra)
    rate = extra / span if far else 0.0
    for point in range(0, points, LANES):
        cells, gained = load(work, source + point), cash
        best = add(cells, base)
        for step in range(1, far + 1):
            cells, gained = load(work, source + point + step), gained + rate
            best = maximum(best, add(cells, splat(gained)))
        highest = multiply_add(rest, cells, far_cash)
        highest = multiply_add(share, load(work, source + point + far + 1), highest)
        store(work, target + point, maximum(best, highest))


@inlined
def _pause_row(
    machine: Machine,
    layout: RowLayout,
    work: Floats,
    points: int,
    day: Day,
    at: tuple[int, int, int],
) -> int:
    """The row of a pause's values. `at` is the layer, the period and the mode."""
    layer, t, mode = at
    cold, started = (
        off_row(machine, layout, layer, t + mode),
        started_row(machine, layout, layer, t),
    )
    first, stop = max(mode - warm(machine), 0), min(mode, layout.periods - t)
    if first >= stop:
        return cold
    target = started_row(machine, layout, layer, layout.periods)
    for point in range(0, points, LANES):
        best = load(work, cold + point)
        for ahead in range(first, stop):
            cash = splat(-day.costs[t + ahead, day.kinds[mode - ahead]])
            best = maximum(best, add(load(work, started + ahead * layout.stride + point), cash))
        store(work, target + point, best)
    return target


@kernel
def sweep(
    machine: Machine,
    layout: RowLayout,
    work: Floats,
    frame: Frame,
    day: Day,
    spans: Floats,
    earliest: Ints,
) -> None:
    """Fill the rows of every period in `work`, from those of the modes in which the stage closes.

    It works on the layers and points of `frame`. `spans` (periods,) are the points from the minimum
    output to the maximum. Each layer is left out before its `earliest` period.
    """
    points, counts_hours = frame.points, int(machine.hours < math.inf)
    for t in range(layout.periods - 1, -1, -1):
        cash, span = day.margins[t] * machine.low - day.costs[t, ON], _snapped(spans[t])
        extra = day.margins[t] * max(day.high[t] - machine.low, 0.0)
        forced = min(machine.up, frame.left - t)
        for k in range(frame.starts * frame.hours):
            if t < earliest[k]:
                continue
            starts, hours = divmod(k, frame.hours)
            row, lowest = (
                _forced_row(machine, layout, k, t),
                _forced_row(machine, layout, k, machine.up - 1),
            )
            for free_at in range(t + 1, t + machine.up + 1):
                row += (machine.up - 1) * layout.stride if row == lowest else -layout.stride
                fresh = free_at == t + 1 or t == layout.periods - 1
                source = on_row(layout, k, free_at) if fresh else row
                _force(work, points, row, source, span, cash, extra)
            running, idle = on_row(layout, k, t), off_row(machine, layout, k, t)
            paused = _pause_row(machine, layout, work, points, day, (k, t + 1, machine.off - 1))
            may_run = day.high[t] > 0 and hours >= counts_hours
            move = layout.low, span, cash if may_run else BARRED, extra
            kept = on_row(layout, k - counts_hours * may_run, t + 1)
            best_move(work, points, running, kept, move, paused, -day.costs[t, STOP])
            may_start = starts >= machine.spent and hours >= counts_hours * forced
            taken = machine.spent * frame.hours + counts_hours * forced
            run = _forced_row(machine, layout, k - taken * may_start, t + machine.up)
            shift, fee = layout.low * forced, 0.0 if may_start else BARRED
            if warm(machine):
                started = started_row(machine, layout, k, t)
                best_move(work, points, started, run, (shift, 0.0, fee, 0.0), run, BARRED)
            move = shift, 0.0, fee - day.costs[t, START], 0.0
            best_move(work, points, idle, run, move, idle + layout.stride, 0.0)


@inlined
def lay(work: Floats, row: int, points: int, later: Floats, before: Frame, after: Frame) -> None:
    """Copy a later stage's points to a row that is numbered as this stage's are."""
    offset = round((after.origin - before.origin) / after.spacing)
    below, within = min(offset, points), min(offset + after.points, points)
    for point in range(below):
        work[row + point] = later[0] - after.penalty * after.spacing * (offset - point)
    target = work[row + below : row + within]
    for point in range(len(target)):
        target[point] = later[point]
    for point in range(within, points):
        work[row + point] = later[after.points - 1]


@kernel
def sweep_back(
    machine: Machine,
    counted: Machine,
    frames: tuple[Frame, Frame],
    points: int,
    days: Day,
    spans: Floats,
    later: Floats,
) -> Floats:
    """The values before a stage from those `later`, both (rows, layers, modes, points).

    Outputs earn as in `machine`, and use up energy as in `counted` and the `spans` of `sweep`.
    """
    (before, after), (rows, periods) = frames, days.margins.shape
    layout = layout_for(counted, before.spacing, periods, points)
    layers = before.starts * before.hours
    work = np.full(layers * layout.rows * layout.stride, BARRED)
    values = np.empty((rows, layers, machine.up + machine.off, before.points))
    swept = Frame(before.origin, before.spacing, points, *before[3:])
    earliest = np.zeros(layers, np.int64)
    for row in range(rows):
        for k in range(layers):
            closing = later[row, layer_of(after, k // before.hours, k % before.hours)]
            for mode in range(values.shape[2]):
                first = closing_row(machine, layout, k, mode)
                lay(work, first, points, closing[mode], before, after)
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        sweep(machine, layout, work, swept, day, spans, earliest)
        for k in range(layers):
            for mode in range(values.shape[2]):
                if mode < machine.off:
                    first = _pause_row(machine, layout, work, before.points, day, (k, 0, mode))
                elif mode == machine.off or periods == 0:
                    first = on_row(layout, k, mode - machine.off)
                else:
                    first = _forced_row(machine, layout, k, mode - machine.off)
                found, target = work[first : first + before.points], values[row, k, mode]
                for point in range(before.points):
                    target[point] = found[point]
    return values
