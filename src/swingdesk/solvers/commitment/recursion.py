"""When to run, if energy is not limited: exact, in time linear in the periods.

A running period gains g = margin × (high if the margin is positive, else low) − its no-load cost.
With k the starts in hand, the values of a plant that is free to stop, that starts, or is cold are

    on[t, k]      = max(g[t] + on[t + 1, k],  pause(t + 1, k, just stopped) − stop cost)
    started[t, k] = g[t] + … + g[t + up − 1] + on[t + up, k − 1]
    off[t, k]     = max(off[t + 1, k],  started[t, k] − the cost of a cold start)

A pause is worth the best of its warmer starts, or `off` at the time when it turns cold. Beyond the
last period T, g is zero and row T + w holds the value of closing in the mode that has w to go.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, maximum, splat, store
from swingdesk.contracts.plant.clauses import ON, START, STOP
from swingdesk.solvers.commitment.modes import (
    BARRED,
    ENERGY,
    MODE,
    STARTS,
    Day,
    Machine,
    forced_periods,
    in_hand,
    may,
    move_cost,
    next_mode,
    switching_cost,
    warm,
)

Amounts = tuple[float, float, float]
"""Of energy, starts and running periods: what is used or allowed, or a charge for each."""


class Tables(NamedTuple):
    totals: Floats
    """(periods + 1,): the sum of g before each period."""
    on: Floats
    off: Floats
    started: Floats
    """All three are by period, with the closing rows, and by starts in hand."""
    warmer: Floats
    """By starts in hand, and the period in which a pause turns cold: its best warmer start."""


@kernel
def tables_for(machine: Machine, count: int, layers: int) -> Tables:
    """For `count` periods, after which nothing is left to gain."""
    on, off = np.zeros((count + machine.up, layers)), np.zeros((count + machine.off, layers))
    started, warmer = np.full((count, layers), BARRED), np.empty((layers, count + machine.off))
    return Tables(np.zeros(count + 1), on, off, started, warmer)


@inlined
def _pause(
    machine: Machine, day: Day, tables: Tables, at: tuple[int, int, int], enough: float
) -> float:
    """`at` is the period, the starts in hand and the mode. The search ends once it has `enough`."""
    t, k, mode = at
    best = tables.off[t + mode, k]
    if not warm(machine):
        return float(best)
    enough = min(enough, tables.warmer[k, t + mode])  # which also counts the starts before t
    if t == 0:
        return float(max(best, enough))
    for ahead in range(max(mode - warm(machine), 0), min(mode, len(day.high) - t)):
        if best >= enough:
            break
        best = max(
            best, tables.started[t + ahead, k] - day.costs[t + ahead, day.kinds[mode - ahead]]
        )
    return float(best)


@inlined
def _offer_start(machine: Machine, day: Day, tables: Tables, t: int, k: int) -> None:
    """Count a start in period t in `warmer`, for every pause that is then warm."""
    mode, row = 1, k * tables.warmer.shape[1] + t
    while mode <= warm(machine):
        kind = day.kinds[mode]
        worth = tables.started[t, k] - day.costs[t, kind]
        if mode + LANES - 1 <= warm(machine) and day.kinds[mode + LANES - 1] == kind:
            store(tables.warmer, row + mode, maximum(load(tables.warmer, row + mode), splat(worth)))
            mode += LANES
        else:
            tables.warmer[k, t + mode] = max(tables.warmer[k, t + mode], worth)
            mode += 1


@inlined
def recur(machine: Machine, day: Day, charges: Amounts, tables: Tables) -> None:
    """Fill the `tables` from their closing rows, under further `charges`."""
    (totals, on, off, started, warmer), count = tables, len(day.high)
    for k in range(len(warmer) if warm(machine) else 0):
        for t in range(warmer.shape[1]):
            warmer[k, t] = BARRED
    for t in range(count):
        margin = day.margins[t] - charges[0]
        gain = max(margin * day.high[t], margin * machine.low) - day.costs[t, ON] - charges[2]
        totals[t + 1] = totals[t] + (gain if day.high[t] > 0 else 0.0)
    for t in range(count - 1, -1, -1):
        gain = totals[t + 1] - totals[t] if day.high[t] > 0 else BARRED
        run, stop = totals[min(t + machine.up, count)] - totals[t] - charges[1], day.costs[t, STOP]
        for k in range(on.shape[1]):
            on[t, k] = max(gain + on[t + 1, k], off[t + machine.off, k] - stop)
            off[t, k] = off[t + 1, k]
            if k >= machine.spent:
                started[t, k] = run + on[t + machine.up, k - machine.spent]
                off[t, k] = max(off[t, k], started[t, k] - day.costs[t, START])
        for k in range(on.shape[1] if warm(machine) else 0):
            on[t, k] = max(on[t, k], warmer[k, t + machine.off] - stop)
            _offer_start(machine, day, tables, t, k)


@inlined
def mode_value(machine: Machine, day: Day, tables: Tables, t: int, k: int, mode: int) -> float:
    if mode < machine.off:
        return _pause(machine, day, tables, (t, k, mode), np.inf)
    free, totals = t + mode - machine.off, tables.totals
    return float(totals[min(free, len(totals) - 1)] - totals[t] + tables.on[free, k])


@inlined
def runs(machine: Machine, day: Day, tables: Tables, t: int, k: int, mode: int) -> bool:
    """Whether the best schedule runs in period t. It switches only for a gain."""
    if not may(machine, day, t, mode, k, True):
        return False
    if mode < machine.off:
        now = tables.started[t, k] - switching_cost(machine, day, t, mode, True)
        return bool(now > _pause(machine, day, tables, (t + 1, k, max(mode - 1, 0)), now))
    # The margin covers the rounding of this sum, which `recur` may have fused.
    kept = tables.totals[t + 1] - tables.totals[t] + tables.on[t + 1, k]
    return mode > machine.off or not tables.on[t, k] > kept + 1e-14 * abs(kept)


@inlined
def follow(
    machine: Machine,
    day: Day,
    tables: Tables,
    charge: float,
    state: tuple[int, int, int],
    room: Amounts,
    volumes: Floats,
) -> tuple[float, int, Amounts]:
    """Fill `volumes` (periods,) by the `tables`, made under this `charge` for each MWh.

    `state` is the opening mode, the starts in hand and the periods after the day. The plant stops,
    or stays off, where it would use more than its `room`. Returns the cash, the closing mode and
    the amounts used.
    """
    (mode, k, left), count = state, len(volumes)
    cash, energy, starts, ran = 0.0, 0.0, 0.0, 0.0
    for t in range(count):
        running, volumes[t] = runs(machine, day, tables, t, k, mode), 0.0
        if running:
            owed = forced_periods(machine, next_mode(machine, mode, True), left + count - t - 1)
            spare, start = room[0] - energy - machine.low * (1 + owed), mode < machine.off
            fits = spare >= -machine.slack and starts + start <= room[1] and ran + owed < room[2]
            running = fits or mode > machine.off
            if running:
                wanted = day.high[t] if day.margins[t] > charge else machine.low
                volumes[t] = min(wanted, machine.low + max(spare, 0.0))
                energy, starts, ran = energy + volumes[t], starts + start, ran + 1
                k -= machine.spent * start
        cash += volumes[t] * day.margins[t] - move_cost(machine, day, t, mode, running)
        mode = next_mode(machine, mode, running)
    return cash, mode, (energy, starts, ran)


@inlined
def close(machine: Machine, later: Floats, tables: Tables) -> None:
    """Copy `later` (starts in hand, modes) to the closing rows."""
    count = len(tables.started)
    for k in range(tables.on.shape[1]):
        layer = min(k, len(later) - 1)
        for wait in range(machine.off):
            tables.off[count + wait, k] = later[layer, wait]
        for wait in range(machine.up):
            tables.on[count + wait, k] = later[layer, machine.off + wait]


@kernel
def solved(machine: Machine, day: Day) -> Tables:
    """The tables of a whole delivery."""
    tables = tables_for(machine, len(day.high), machine.starts + 1)
    recur(machine, day, (0.0, 0.0, 0.0), tables)
    return tables


@kernel
def values_back(machine: Machine, days: Day, charges: Floats, later: Floats, layers: int) -> Floats:
    """The values before a stage from those `later`, both (rows, starts in hand, modes).

    `charges` is (rows, 3).
    """
    rows, count = days.margins.shape
    values = np.empty((rows, layers, machine.up + machine.off))
    tables = tables_for(machine, count, layers)
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        close(machine, later[row], tables)
        recur(machine, day, (charges[row, 0], charges[row, 1], charges[row, 2]), tables)
        for k in range(layers):
            for mode in range(values.shape[2]):
                values[row, k, mode] = mode_value(machine, day, tables, 0, k, mode)
    return values


@kernel
def dispatch_freely(
    machine: Machine, days: Day, later: Floats, layers: int, states: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of a `Move`, from `states` (rows, 4). The other arrays are as in `values_back`."""
    rows, count = days.margins.shape
    volumes, cash, worth = np.zeros((rows, count)), np.zeros(rows), np.empty(rows)
    after, tables = states.copy(), tables_for(machine, count, layers)
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        close(machine, later[row], tables)
        recur(machine, day, (0.0, 0.0, 0.0), tables)
        k = max(min(in_hand(machine, states[row]), layers - 1), 0)
        state, room = (int(states[row, MODE]), k, 0), (np.inf, np.inf, np.inf)
        cash[row], mode, used = follow(machine, day, tables, 0.0, state, room, volumes[row])
        after[row, MODE] = mode
        after[row, ENERGY] += used[0]
        after[row, STARTS] += used[1]
        k -= machine.spent * int(used[1])
        worth[row] = cash[row] + mode_value(machine, day, tables, count, k, mode)
    return volumes, cash, after, worth
