"""The best schedule for known prices under any of the limits: exact, for continuous output.

The tables of `multipliers.py` give an upper bound for every partial schedule, and only those that
could beat the best one known are continued. If they are many, a forward search merges those that
reach the same mode, starts, energy and, where those are limited, running hours.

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
    forced_periods,
    may,
    miss,
    move_cost,
    next_mode,
    switching_cost,
)
from swingdesk.solvers.commitment.multipliers import charged_schedule, least_upper_bound
from swingdesk.solvers.commitment.recursion import Amounts, Tables, mode_value, tables_for

_TOLERANCE = 1e-11  # of the cash at stake
_MOST_STEPS = 20_000  # of trying each on/off schedule, which is quickest for a day
_NARROWEST = 256  # partial schedules a period, at the first attempt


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
    charges: Amounts,
    tables: Tables,
    floor: float,
    width: int,
    running: Flags,
) -> int:
    """Find the best of the schedules that earn `floor` or more after the charges.

    Returns 1 if there is one, 0 if not, and −1 if a period has more than `width` partial ones.
    """
    count, charge, counts_hours = len(running), charges[0], machine.hours < np.inf
    # Two generations of (mode, starts in hand, periods run), and of (energy, cash, and the open
    # period's margin and span of outputs). Without an open period that span is zero.
    kinds, amounts = np.zeros((2, width, 3), np.int64), np.zeros((2, width, 4))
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
                ran = kinds[old, parent, 2] + (run and counts_hours)
                if ran + forced_periods(machine, mode, count - t - 1) > machine.hours:
                    continue
                bound = cash - charge * energy - charges[2] * ran + span * max(margin - charge, 0.0)
                if bound + mode_value(machine, day, tables, t + 1, k, mode) < floor:
                    continue
                if miss(machine, day, (energy, energy + span), mode, k, count - t - 1):
                    continue
                key = int((energy + 0.618 * span) / machine.high * 1e6 + 0.37)
                key += 7919 * mode + 611 * k + 104_729 * ran
                slot, place = (key * 2654435761 >> 11) & (len(slots) - 1), born
                filled = cash + span * margin
                while slots[slot] >= t * width:
                    other = slots[slot] - t * width
                    if (
                        kinds[new, other, 0] == mode
                        and kinds[new, other, 1] == k
                        and kinds[new, other, 2] == ran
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
                kinds[new, place, 0], kinds[new, place, 1], kinds[new, place, 2] = mode, k, ran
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
    # By depth: the mode, the starts in hand, the choices tried and the periods run; and the cash
    # after the charges, and the most energy.
    trail, sums = np.zeros((count + 1, 4), np.int64), np.zeros((count + 1, 2))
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
        ran, highest, left = trail[t, 3] + run, sums[t, 1] + run * day.high[t], count - t - 1
        in_time = ran + forced_periods(machine, mode, left) <= machine.hours
        if in_time and not miss(machine, day, (ran * machine.low, highest), mode, k, left):
            running[t], t = run, t + 1
            trail[t, 0], trail[t, 1], trail[t, 2], trail[t, 3] = mode, k, 0, ran
            sums[t, 0], sums[t, 1] = bound, highest
    return best, False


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
    charges, refund, dual = least_upper_bound(machine, day, mode, tables, tolerance, running)
    charged_schedule(machine, day, mode, charges, tables, True, running)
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
        found = _explore(machine, day, mode, charges, tables, floor - refund, width, running)
        if found < 0:
            width *= 4
            continue
        if found:
            cash = _fill(machine, day, order, mode, running, tried)
            if cash > best:
                best, volumes, tried = cash, tried, volumes
        upper_bound, depth = floor, 3 * depth
    return best, upper_bound if upper_bound > best + tolerance else best, volumes
