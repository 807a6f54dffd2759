"""The best schedule for known prices under limits on energy: exact, for continuous output.

Charging λ for each MWh and refunding λ × the limit gives an upper bound that `recursion.py`
computes. At the λ that makes it lowest, the same tables give an upper bound for every partial
schedule, and only those that could beat the best one known are continued. If they are many, a
forward search merges those that reach the same mode, starts and energy.

Given when it runs, the plant fills its best periods first. So at most one period lies strictly
between the two powers. A partial schedule may leave one period open, to be filled at the end.

In all kernels here, `order`, `running` and `volumes` are (periods,).
"""

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.solvers.commitment.modes import (
    Day,
    Machine,
    committed,
    may,
    miss,
    move_cost,
    next_mode,
    switching_cost,
    within_limits,
)
from swingdesk.solvers.commitment.recursion import Tables, mode_value, recur, runs, tables_for

_TOLERANCE = 1e-11  # of the cash at stake
_MOST_STEPS = 20_000  # of trying each on/off schedule, which is quickest for a day
_NARROWEST = 256  # partial schedules a period, at the first attempt


@kernel
def _follow(
    machine: Machine, day: Day, mode: int, charge: float, tables: Tables, kept: bool, running: Flags
) -> tuple[float, float]:
    """The cash and energy of the best schedule under a charge. If the limits are to be `kept`,
    those of one near it that can be filled within them."""
    recur(machine, day, charge, tables)
    cash, energy, lowest, highest, k = 0.0, 0.0, 0.0, 0.0, machine.starts
    for t in range(len(running)):
        run, left = runs(machine, day, tables, t, k, mode), len(running) - t - 1
        if kept and may(machine, day, t, mode, k, not run):
            owed = committed(machine, next_mode(machine, mode, True), left)
            run &= energy + machine.low + owed <= machine.most
            run = within_limits(machine, day, t, (lowest, highest), (mode, k, left), run)
        cash -= move_cost(machine, day, t, mode, run)
        if run:
            output = day.high[t] if day.margins[t] > charge else machine.low
            cash, energy = cash + output * day.margins[t], energy + output
            lowest, highest = lowest + machine.low, highest + day.high[t]
            k -= machine.spent if mode < machine.off else 0
        running[t], mode = run, next_mode(machine, mode, run)
    return cash, energy


@kernel
def _fill(
    machine: Machine, day: Day, order: Ints, mode: int, running: Flags, volumes: Floats
) -> float:
    """The best outputs for given running periods, and their cash."""
    cash, ran = 0.0, 0
    for t in range(len(running)):
        cash -= move_cost(machine, day, t, mode, running[t])
        ran, mode = ran + running[t], next_mode(machine, mode, running[t])
    energy = ran * machine.low
    for t in order:
        volumes[t] = 0.0
        if running[t]:
            wanted = (machine.most if day.margins[t] > 0 else machine.least) - energy
            volumes[t] = min(machine.low + max(wanted, 0.0), day.high[t])
            energy += volumes[t] - machine.low
            cash += volumes[t] * day.margins[t]
    return cash


@kernel
def _explore(
    machine: Machine,
    day: Day,
    opening: int,
    charge: float,
    tables: Tables,
    floor: float,
    width: int,
    running: Flags,
) -> int:
    """Find the best of the schedules that earn `floor` or more after the charge.

    Returns 1 if there is one, 0 if not, and −1 if a period has more than `width` partial ones.
    """
    count = len(running)
    # Two generations of (mode, starts in hand), and of (energy, cash, and the open period's margin
    # and span of outputs). Without an open period that span is zero.
    kinds, amounts = np.empty((2, width, 2), np.int64), np.zeros((2, width, 4))
    links = np.empty((count, width), np.int32)  # 2 × the parent, + 1 if running
    slots = np.full(4 * width, -1)  # a hash table of t × width + place
    kinds[0, 0, 0], kinds[0, 0, 1], alive = opening, machine.starts, 1
    for t in range(count):
        old, new, born = t % 2, 1 - t % 2, 0
        for parent in range(alive):
            was, held = kinds[old, parent, 0], kinds[old, parent, 1]
            choices = 2 if day.high[t] <= machine.low else 3 if amounts[old, parent, 3] else 4
            for choice in range(choices):  # off, low, high, left open
                run = choice > 0
                if not may(machine, day, t, was, held, run):
                    continue
                k = held - (machine.spent if run and was < machine.off else 0)
                output = day.high[t] if choice == 2 else machine.low * run
                mode, energy = next_mode(machine, was, run), amounts[old, parent, 0] + output
                cash = amounts[old, parent, 1] + output * day.margins[t]
                cash -= move_cost(machine, day, t, was, run)
                margin, span = amounts[old, parent, 2], amounts[old, parent, 3]
                if choice == 3:
                    margin, span = day.margins[t], day.high[t] - machine.low
                bound = cash - charge * energy + span * max(margin - charge, 0.0)
                if bound + mode_value(machine, day, tables, t + 1, k, mode) < floor:
                    continue
                if miss(machine, day, (energy, energy + span), mode, k, count - t - 1):
                    continue
                key = (
                    int((energy + 0.618 * span) / machine.high * 1e6 + 0.37) + 7919 * mode + 611 * k
                )
                slot, place = (key * 2654435761 >> 11) & (len(slots) - 1), born
                filled = cash + span * margin
                while slots[slot] >= t * width:
                    other = slots[slot] - t * width
                    if (
                        kinds[new, other, 0] == mode
                        and kinds[new, other, 1] == k
                        and amounts[new, other, 3] == span
                        and abs(amounts[new, other, 0] - energy) <= 1e-3 * machine.slack
                    ):
                        theirs = amounts[new, other, 1]
                        theirs_filled = theirs + span * amounts[new, other, 2]
                        if theirs >= cash and theirs_filled >= filled:
                            place = -1
                            break
                        if theirs <= cash and theirs_filled <= filled:
                            place = other
                            break
                    slot = (slot + 1) & (len(slots) - 1)
                if place < 0:
                    continue
                if place == born:
                    if born == width:
                        return -1
                    slots[slot], born = t * width + born, born + 1
                kinds[new, place, 0], kinds[new, place, 1] = mode, k
                amounts[new, place, 0], amounts[new, place, 1] = energy, cash
                amounts[new, place, 2], amounts[new, place, 3] = margin, span
                links[t, place] = 2 * parent + run
        alive = born

    best, chosen, last = -np.inf, -1, count % 2
    for place in range(alive):
        margin, span = amounts[last, place, 2], amounts[last, place, 3]
        wanted = (machine.most if margin > 0 else machine.least) - amounts[last, place, 0]
        cash = amounts[last, place, 1] + margin * min(max(wanted, 0.0), span)
        if cash > best:
            best, chosen = cash, place
    if chosen < 0:
        return 0
    for t in range(count - 1, -1, -1):
        running[t], chosen = links[t, chosen] % 2 == 1, links[t, chosen] // 2
    return 1


@kernel
def _try_each(
    machine: Machine,
    ranked: tuple[Day, Ints],
    opening: int,
    refund: float,
    tables: Tables,
    best: float,
    volumes: Floats,
) -> tuple[float, bool]:
    """Fill each on/off schedule whose upper bound beats `best`, and leave the best in `volumes`.

    Returns its cash, and whether there were few enough to try them all.
    """
    (day, order), count = ranked, len(volumes)
    # By depth: the mode, the starts in hand and the choices tried; and the cash after the charge,
    # the least energy and the most.
    trail, sums = np.zeros((count + 1, 3), np.int64), np.zeros((count + 1, 3))
    running, tried, t = np.empty(count, np.bool_), np.empty(count), 0
    trail[0, 0], trail[0, 1], sums[0, 0] = opening, machine.starts, refund
    for _ in range(_MOST_STEPS):
        if t == count:
            cash = _fill(machine, day, order, opening, running, tried)
            if cash > best:
                best = cash
                for period in range(count):
                    volumes[period] = tried[period]
        while t == count or trail[t, 2] == 2:
            t -= 1
            if t < 0:
                return best, True
        was, k, run = trail[t, 0], trail[t, 1], trail[t, 2] == 1
        if not may(machine, day, t, was, k, False):
            run, trail[t, 2] = True, 1
        trail[t, 2] += 1
        if not may(machine, day, t, was, k, run):
            continue
        mode, k = next_mode(machine, was, run), k - machine.spent * (run and was < machine.off)
        bound = sums[t, 0] + run * (tables.totals[t + 1] - tables.totals[t])
        bound -= switching_cost(machine, day, t, was, run)
        if bound + mode_value(machine, day, tables, t + 1, k, mode) <= best:
            continue
        lowest, highest = sums[t, 1] + run * machine.low, sums[t, 2] + run * day.high[t]
        if not miss(machine, day, (lowest, highest), mode, k, count - t - 1):
            running[t], t = run, t + 1
            trail[t, 0], trail[t, 1], trail[t, 2] = mode, k, 0
            sums[t, 0], sums[t, 1], sums[t, 2] = bound, lowest, highest
    return best, False


@kernel
def _least_upper_bound(
    machine: Machine, day: Day, mode: int, tables: Tables, tolerance: float, running: Flags
) -> tuple[float, float, float]:
    """The λ with the least upper bound, its refund and that bound.

    Each schedule's cash is a line in λ. The bound is their maximum, and is least where two cross.
    """
    near_cash, near = _follow(machine, day, mode, 0.0, tables, False, running)
    if machine.least - machine.slack <= near <= machine.most + machine.slack:
        return 0.0, 0.0, near_cash
    limit, side = (machine.most, 1.0) if near > machine.most else (machine.least, -1.0)
    charge, cash, energy = side * (np.abs(day.margins).max() + 1) / 4, near_cash, near
    for _ in range(40):
        charge *= 4
        cash, energy = _follow(machine, day, mode, charge, tables, False, running)
        if side * (energy - limit) <= machine.slack:
            break
    far_cash, far = cash, energy
    for _ in range(100):
        charge = side * max(side * (near_cash - far_cash) / (near - far), 0.0)
        cash, energy = _follow(machine, day, mode, charge, tables, False, running)
        if cash - charge * energy <= near_cash - charge * near + tolerance:
            break
        if side * (energy - limit) > machine.slack:
            near_cash, near = cash, energy
        else:
            far_cash, far = cash, energy
    return charge, charge * limit, cash + charge * (limit - energy)


@kernel
def best_dispatch(
    machine: Machine, day: Day, order: Ints, mode: int, stake: float, widest: int
) -> tuple[float, float, Floats]:
    """The best schedule's cash, an upper bound and the volumes.

    `order` ranks the margins, best first, and `stake` is the size of the cash. The bound is the
    cash itself unless a period needs more than `widest` partial schedules.
    """
    count, tolerance = len(order), _TOLERANCE * stake
    tables, running = tables_for(machine, count, machine.starts + 1), np.empty(count, np.bool_)
    charge, refund, dual = _least_upper_bound(machine, day, mode, tables, tolerance, running)
    _follow(machine, day, mode, charge, tables, True, running)
    volumes, tried = np.empty(count), np.empty(count)
    best = _fill(machine, day, order, mode, running, volumes)
    complete = best >= dual - tolerance
    if not complete:
        best, complete = _try_each(machine, (day, order), mode, refund, tables, best, volumes)
    if complete:
        return best, best, volumes

    # The work grows fast with the depth below the upper bound, so the search starts shallow.
    upper_bound, depth, width = dual, (dual - best) / 81, _NARROWEST
    while upper_bound > best + tolerance and width <= widest:
        floor = max(dual - depth, best)
        found = _explore(machine, day, mode, charge, tables, floor - refund, width, running)
        if found < 0:
            width *= 4
            continue
        if found:
            cash = _fill(machine, day, order, mode, running, tried)
            if cash > best:
                best, volumes, tried = cash, tried, volumes
        upper_bound, depth = floor, 3 * depth
    return best, upper_bound if upper_bound > best + tolerance else best, volumes
