"""A day's schedule under limits on energy, from any energy and for any continuation value.

The sweep, on grid points around the path's own energy, says when to run. A switch is overruled if
it leaves no way to meet the limits. The running periods are then filled, best first, up to the
total that earns most with its continuation value, among those that can still meet the limits.
"""

import math

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES
from swingdesk.contracts.plant.clauses import ON
from swingdesk.solvers.commitment.energy_grid import Factored, Frame, gather, layer_of, worth_at
from swingdesk.solvers.commitment.modes import (
    BARRED,
    ENERGY,
    HOURS,
    MODE,
    STARTS,
    Day,
    Machine,
    can_close,
    committed,
    forced_periods,
    in_hand,
    may,
    miss,
    most_energy,
    move_cost,
    next_mode,
    switching_cost,
    warm,
    within_limits,
)
from swingdesk.solvers.commitment.sweep import (
    RowLayout,
    closing_row,
    layout_for,
    off_row,
    on_row,
    started_row,
    sweep,
)


@inlined
def _stretch(
    machine: Machine,
    ranked: tuple[Day, Ints],
    periods: tuple[int, int],
    energy: float,
    work: Floats,
    row: int,
    frame: Frame,
) -> tuple[float, float]:
    """The worth of running through `periods`, and the energy then. Their minimum is counted."""
    (day, order), (first, stop) = ranked, periods
    if energy > machine.most + machine.slack:
        return BARRED, energy
    base, cash, best, reached = 0.0, 0.0, worth_at(work, row, frame, energy), energy
    for place in range(1 if stop == first + 1 else len(order)):
        t = first if stop == first + 1 else order[place]
        if first <= t < stop:
            extra = min(day.high[t] - machine.low, machine.most - energy)
            base += day.margins[t] * machine.low - day.costs[t, ON]
            cash, energy = cash + day.margins[t] * extra, energy + extra
            worth = cash + worth_at(work, row, frame, energy)
            if worth > best:
                best, reached = worth, energy
    return base + best, reached


@inlined
def _pause(
    machine: Machine,
    layout: RowLayout,
    work: Floats,
    frame: Frame,
    day: Day,
    at: tuple[int, int, int],
    energy: float,
) -> float:
    """The worth of a pause. `at` is the layer, the period and the mode."""
    layer, t, mode = at
    best = worth_at(work, off_row(machine, layout, layer, t + mode), frame, energy)
    for ahead in range(max(mode - warm(machine), 0), min(mode, layout.periods - t)):
        started = worth_at(work, started_row(machine, layout, layer, t + ahead), frame, energy)
        best = max(best, started - switching_cost(machine, day, t + ahead, mode - ahead, True))
    return best


@kernel
def _commit(
    machine: Machine,
    layout: RowLayout,
    work: Floats,
    frame: Frame,
    ranked: tuple[Day, Ints],
    state: Floats,
    running: Flags,
) -> tuple[float, int]:
    """Choose when to run, by the swept `work`. Returns the cost of the moves, and the last layer.

    Fills `running` (periods,), and moves `state` (4,) on, but for its energy. `ranked` is the day
    and the order of its margins, best first.
    """
    day, mode, layer, paid = ranked[0], int(state[MODE]), frame.starts * frame.hours - 1, 0.0
    lowest = highest = state[ENERGY]
    energy = state[ENERGY] + committed(machine, mode, frame.left)
    if mode > machine.off:
        wait = mode - machine.off
        row = on_row(layout, layer, wait)
        _, energy = _stretch(machine, ranked, (0, wait), energy, work, row, frame)
    for t in range(layout.periods):
        was_on, left = mode >= machine.off, frame.left - t - 1
        (starts, hours), free = divmod(layer, frame.hours), may(machine, day, t, mode, 0, False)
        free_at = t + (1 if was_on else machine.up)
        needed = min(free_at - t, left + 1) if free and machine.hours < math.inf else 0
        run = may(machine, day, t, mode, starts, True) and hours >= needed
        if run and free:
            if_on, if_off = next_mode(machine, mode, True), next_mode(machine, mode, False)
            spent = needed + (0 if was_on else machine.spent * frame.hours)
            taken = energy + machine.low + committed(machine, if_on, left)
            row = on_row(layout, layer - spent, free_at)
            on, reached = _stretch(machine, ranked, (t, free_at), taken, work, row, frame)
            off = _pause(machine, layout, work, frame, day, (layer, t + 1, if_off), energy)
            switch = switching_cost(machine, day, t, mode, not was_on)
            run = on >= off - switch if was_on else on - switch > off
            held = mode, in_hand(machine, state), left
            run = within_limits(machine, day, t, (lowest, highest), held, run)
            if run:
                energy, layer = reached, layer - spent
                state[STARTS] += not was_on
        paid += move_cost(machine, day, t, mode, run)
        lowest, highest = lowest + run * machine.low, highest + run * day.high[t]
        running[t], mode = run, next_mode(machine, mode, run)
        state[HOURS] += run
    state[MODE] = mode
    return paid, layer


@kernel
def _fill(
    machine: Machine,
    near: Floats,
    frame: Frame,
    ranked: tuple[Day, Ints],
    running: Flags,
    state: Floats,
    volumes: Floats,
) -> tuple[float, float]:
    """Fill the `volumes` (periods,) of the `running` periods, and add them to `state`.

    `near` is the closing mode's continuation value on the points of `frame`. Returns the cash of
    the output, and the continuation value of the energy reached.
    """
    (day, order), mode = ranked, int(state[MODE])
    margins, starts, owed = (
        day.margins,
        in_hand(machine, state),
        committed(machine, mode, frame.left),
    )
    weight = 1.0 if frame.left else 0.0  # after the last day, a table holds only the penalty
    lowest = energy = total = state[ENERGY] + machine.low * running.sum()
    cash, best = 0.0, weight * worth_at(near, 0, frame, energy + owed)
    least_missed = miss(machine, day, (energy, energy), mode, starts, frame.left)
    for t in order:
        if not running[t]:
            continue
        # The best total is a corner of the cash, a point, or an end of what is feasible.
        short = machine.least - machine.high * math.floor((machine.least - energy) / machine.high)
        if day.capacity.size:
            short = machine.least - most_energy(machine, day.capacity, mode, starts, frame.left)
        span = day.high[t] - machine.low
        point = math.ceil((energy + owed - frame.origin) / frame.spacing)
        for candidate in range(-3, int(span / frame.spacing) + 1):
            tried = frame.origin + (point + candidate) * frame.spacing - owed
            if candidate < 0:
                tried = (energy + span, machine.most - owed, short)[candidate + 3]
            if energy < tried <= energy + span:
                later = weight * worth_at(near, 0, frame, tried + owed)
                worth = cash + margins[t] * (tried - energy) + later
                if worth > best or least_missed:
                    missed = miss(machine, day, (tried, tried), mode, starts, frame.left)
                    if missed < least_missed or (missed == least_missed and worth > best):
                        best, total, least_missed = worth, tried, missed
        cash, energy = cash + margins[t] * span, energy + span

    cash, spare = 0.0, total - lowest
    for t in order:
        if running[t]:
            volumes[t] = min(machine.low + max(spare, 0.0), day.high[t])
            cash, spare = cash + margins[t] * volumes[t], spare - (day.high[t] - machine.low)
    state[ENERGY] = total
    return cash, weight * worth_at(near, 0, frame, total + owed)


@inlined
def _earliest(
    machine: Machine, opening: int, used: tuple[int, int], periods: int, left: int
) -> int:
    """No earlier than in this period can a stage have `used` so many starts and running periods.

    The stage has so many `periods` of those `left`. A result beyond them means never.
    """
    starts, hours = used
    if machine.hours == math.inf:
        return 0
    was_on = opening >= machine.off
    if machine.spent and hours and not (starts or was_on):
        return left + 1
    # Only the end of delivery can cut a run short.
    if hours < starts * machine.up and left >= periods + machine.up:
        return left + 1
    pauses = max(starts - 1 + was_on, 0) * machine.down
    return hours - (1 if machine.spent and not starts else machine.up) + pauses


@kernel
def dispatch(
    machine: Machine,
    after: Frame,
    spacing: float,
    days: Day,
    orders: Ints,
    continuation: Factored,
    states: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of a `Move`, from `states` (paths, 4).

    `orders` (paths, periods) ranks the margins, best first. `spacing` is that of the sweep's own
    grid points.
    """
    (paths, periods), modes = days.margins.shape, machine.up + machine.off
    spans = np.maximum(days.high - machine.low, 0.0) / spacing
    volumes, cash, worth = np.zeros((paths, periods)), np.empty(paths), np.empty(paths)
    moved, running, left = states.copy(), np.empty(periods, np.bool_), after.left + periods
    widest = int((periods * machine.high + machine.up * machine.low) / spacing) + 3
    layout = layout_for(machine, spacing, periods, widest)
    deepest = min(machine.starts, -(-periods // (machine.up + machine.down))) + 1
    longest = int(min(machine.hours, periods + machine.up)) + 1 if machine.hours < math.inf else 1
    work = np.full(deepest * longest * layout.rows * layout.stride, BARRED)
    pitch = int(widest * spacing / after.spacing) + 2 * LANES + 4
    near, laid = np.zeros(deepest * longest * modes * pitch), 0
    earliest = np.empty(deepest * longest, np.int64)
    anchor = machine.most if machine.most < math.inf else machine.least
    places, shares, penalties = np.empty(widest, np.int64), np.empty(widest), np.empty(widest)
    for path in range(paths):
        day = Day(days.margins[path], days.costs[path % len(days.costs)], *days[2:])
        state, ranked = moved[path], (day, orders[path])
        starts, hours = in_hand(machine, state), 0
        if machine.hours < math.inf:
            owed = forced_periods(machine, int(state[MODE]), left)
            hours = int(machine.hours - state[HOURS]) - owed
        energy = state[ENERGY] + committed(machine, int(state[MODE]), left)
        origin = anchor + spacing * math.floor((energy - anchor) / spacing)
        points = max(int(min(widest, (machine.most - origin) / spacing + 1.5)), 1)
        layers = max(min(starts + 1, deepest), 1), min(hours + 1, longest)
        own = Frame(origin, spacing, points, *layers, 0.0, left)
        if points < laid:  # the maximum has come nearer than on the last path
            for row in range(0, len(work), layout.stride):
                work[row + points : row + laid + LANES] = BARRED
        laid = points

        first = min(max(math.floor((origin - after.origin) / after.spacing), 0), after.points - 1)
        count = min(int((points - 1) * spacing / after.spacing) + 3, after.points - first)
        lowest = after.origin + first * after.spacing
        seen = Frame(lowest, after.spacing, count, 1, 1, after.penalty, after.left)
        for point in range(points):
            above = origin + point * spacing - lowest
            place = min(max(above / after.spacing, 0.0), count - 1.0)
            places[point], shares[point] = int(place), place - int(place)
            penalties[point] = after.penalty * min(above, 0.0)
        for k in range(own.starts * own.hours):
            used = divmod(own.starts * own.hours - 1 - k, own.hours)
            earliest[k] = _earliest(machine, int(state[MODE]), used, periods, left)
            if earliest[k] > periods:
                continue
            layer = layer_of(after, max(starts - used[0], 0), hours - used[1])
            for mode in range(modes):
                if not can_close(machine, int(state[MODE]), mode, periods):
                    continue
                at, row = (k * modes + mode) * pitch, closing_row(machine, layout, k, mode)
                gather(
                    continuation,
                    path,
                    (layer * modes + mode) * after.points + first,
                    count,
                    near,
                    at,
                )
                source, target = near[at : at + pitch], work[row : row + points]
                for point in range(points):
                    cell = np.uint64(places[point])  # unsigned, to spare the check for wrapping
                    rise = source[cell + np.uint64(1)] - source[cell]
                    target[point] = source[cell] + shares[point] * rise + penalties[point]

        sweep(machine, layout, work, own, day, spans, earliest)
        paid, k = _commit(machine, layout, work, own, ranked, state, running)
        closing = near[(k * modes + int(state[MODE])) * pitch :]
        earned, later = _fill(machine, closing, seen, ranked, running, state, volumes[path])
        cash[path], worth[path] = earned - paid, earned - paid + later
    return volumes, cash, moved, worth
