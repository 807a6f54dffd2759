"""The charges that give the lowest upper bound on what known prices can earn.

Charging λ for each MWh and refunding λ × the limit gives an upper bound that `recursion.py`
computes. The same holds for running hours, with a charge μ. `running` is (periods,), and is work
space unless it says otherwise.
"""

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.compiled import kernel
from swingdesk.solvers.commitment.modes import (
    Day,
    Machine,
    forced_periods,
    may,
    move_cost,
    next_mode,
    within_limits,
)
from swingdesk.solvers.commitment.recursion import Amounts, Tables, recur, runs, tables_for

_GOLDEN = (5**0.5 - 1) / 2
_SECTIONS = 24
_CLOSE = 1e-5  # of what running throughout would earn or lose


@kernel
def charged_schedule(
    machine: Machine,
    day: Day,
    mode: int,
    charges: Amounts,
    tables: Tables,
    kept: bool,
    running: Flags,
) -> tuple[float, float]:
    """Fill `running` with the best schedule under the charges or, if the limits are to be `kept`,
    with one near it that can be filled within them. Returns its cash after μ, and its energy."""
    recur(machine, day, charges, tables)
    cash, energy, ran, highest, k = 0.0, 0.0, 0, 0.0, machine.starts
    for t in range(len(running)):
        run, left = runs(machine, day, tables, t, k, mode), len(running) - t - 1
        if kept and may(machine, day, t, mode, k, not run):
            more = 1 + forced_periods(machine, next_mode(machine, mode, True), left)
            run &= energy + more * machine.low <= machine.most and ran + more <= machine.hours
            so_far = ran * machine.low, highest
            run = within_limits(machine, day, t, so_far, (mode, k, left), run)
        cash -= move_cost(machine, day, t, mode, run)
        if run:
            output = day.high[t] if day.margins[t] > charges[0] else machine.low
            cash += output * day.margins[t] - charges[2]
            energy, ran, highest = energy + output, ran + 1, highest + day.high[t]
            k -= machine.spent if mode < machine.off else 0
        running[t], mode = run, next_mode(machine, mode, run)
    return cash, energy


@kernel
def _over_energy(
    machine: Machine,
    day: Day,
    mode: int,
    hourly: float,
    tables: Tables,
    tolerance: float,
    running: Flags,
) -> tuple[Amounts, float, float]:
    """`least_upper_bound` for a given μ, which is `hourly`.

    Each schedule's cash is a line in λ. The bound is their maximum, and is least where two cross.
    """
    charges, refund = (0.0, 0.0, hourly), hourly * machine.hours if hourly else 0.0
    near_cash, near = charged_schedule(machine, day, mode, charges, tables, False, running)
    if machine.least - machine.slack <= near <= machine.most + machine.slack:
        return charges, refund, near_cash + refund
    limit, side = (machine.most, 1.0) if near > machine.most else (machine.least, -1.0)
    charge, cash, energy = side * (np.abs(day.margins).max() + 1) / 4, near_cash, near
    for _ in range(40):
        charge *= 4
        charges = charge, 0.0, hourly
        cash, energy = charged_schedule(machine, day, mode, charges, tables, False, running)
        if side * (energy - limit) <= machine.slack:
            break
    far_cash, far = cash, energy
    for _ in range(100):
        charge = side * max(side * (near_cash - far_cash) / (near - far), 0.0)
        charges = charge, 0.0, hourly
        cash, energy = charged_schedule(machine, day, mode, charges, tables, False, running)
        if cash - charge * energy <= near_cash - charge * near + tolerance:
            break
        if side * (energy - limit) > machine.slack:
            near_cash, near = cash, energy
        else:
            far_cash, far = cash, energy
    refund += charge * limit
    return charges, refund, cash - charge * energy + refund


@kernel
def least_upper_bound(
    machine: Machine, day: Day, mode: int, tables: Tables, tolerance: float, running: Flags
) -> tuple[Amounts, float, float]:
    """The charges, their refund and the bound. It is convex in μ, which a golden section finds."""
    best = _over_energy(machine, day, mode, 0.0, tables, tolerance, running)
    outer, far = 0.0, machine.high * np.abs(day.margins).max()
    inner, lowest = far + _GOLDEN * (outer - far), np.inf
    for section in range(_SECTIONS if machine.hours < np.inf else 0):
        tried = outer + _GOLDEN * (far - outer) if section else inner
        found = _over_energy(machine, day, mode, tried, tables, tolerance, running)
        best = found if found[2] < best[2] else best
        if found[2] < lowest:
            outer, inner, lowest = inner if section else outer, tried, found[2]
        else:
            outer, far = tried, outer
    return best


@kernel
def charged_bounds(machine: Machine, days: Day, mode: int) -> Floats:
    """By row of the whole delivery: close to `least_upper_bound`, and no less."""
    rows, count = days.margins.shape
    tables, running = tables_for(machine, count, machine.starts + 1), np.empty(count, np.bool_)
    bounds = np.empty(rows)
    for row in range(rows):
        day = Day(days.margins[row], days.costs[row % len(days.costs)], *days[2:])
        tolerance = _CLOSE * machine.high * np.abs(day.margins).sum()
        bounds[row] = least_upper_bound(machine, day, mode, tables, tolerance, running)[2]
    return bounds
