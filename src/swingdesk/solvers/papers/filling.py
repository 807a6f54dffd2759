"""Enge's filling rule (4.4.1): a listed schedule's best profit for a given energy.

Every running period takes the minimum. The energy that is left goes to those with a positive
margin, best first, so one at most ends between the two powers.
"""

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.base.simd import LANES
from swingdesk.solvers.commitment.energy_grid import Frame, value_at
from swingdesk.solvers.commitment.modes import BARRED, Machine
from swingdesk.solvers.commitment.sweep import best_move, lay

Listed = tuple[Flags, Floats, Ints, Ints]
"""By schedule: when it runs, its least energy, and the modes that it opens and closes in."""


@kernel
def profit_curves(
    span: float,
    days: tuple[Floats, Ints],
    listed: Listed,
    floors: Floats,
    levels: Floats,
    modes: int,
) -> Floats:
    """The most that each level of energy, or less, earns: (rows, opening, closing mode, levels).

    `days` holds the margins and their order, both (rows, periods). `floors` (rows, schedules) is
    the cash at minimum output. `levels` rise.
    """
    (margins, orders), (running, energies, opening, closing) = days, listed
    curves = np.full((len(margins), modes, modes, len(levels)), BARRED)
    lowest = np.searchsorted(levels, energies - 1e-9)
    for row in range(len(margins)):
        for schedule in range(len(running)):
            curve, level = curves[row, opening[schedule], closing[schedule]], lowest[schedule]
            cash, energy = floors[row, schedule], energies[schedule]
            for t in orders[row]:
                if margins[row, t] <= 0:
                    break
                if running[schedule, t]:
                    while level < len(levels) and levels[level] < energy + span:
                        filled = cash + margins[row, t] * (levels[level] - energy)
                        curve[level], level = max(curve[level], filled), level + 1
                    cash, energy = cash + margins[row, t] * span, energy + span
            for above in range(level, len(levels)):
                curve[above] = max(curve[above], cash)
    return curves


@kernel
def curves_back(
    frames: tuple[Frame, Frame], points: int, curves: Floats, levels: Floats, later: Floats
) -> Floats:
    """The values before a day from those `later`, both (rows, modes, points).

    `curves` are the day's `profit_curves` at `levels`.
    """
    (before, after), modes = frames, curves.shape[1]
    stride = points + int(levels[-1] / before.spacing) + 2 * LANES + 2
    work, values = (
        np.full((modes + 1) * stride, BARRED),
        np.empty((len(later), modes, before.points)),
    )
    best = modes * stride
    for row in range(len(later)):
        for mode in range(modes):
            lay(work, mode * stride, points, later[row, mode], before, after)
        for opening in range(modes):
            work[best:] = BARRED
            for closing in range(modes):
                earned = BARRED
                for level in range(len(levels)):
                    if curves[row, opening, closing, level] > earned:
                        earned = curves[row, opening, closing, level]
                        move = levels[level] / before.spacing, 0.0, earned, 0.0
                        best_move(work, before.points, best, closing * stride, move, best, 0.0)
            for point in range(before.points):
                values[row, opening, point] = work[best + point]
    return values


@kernel
def best_listed(
    machine: Machine,
    after: Frame,
    days: tuple[Floats, Ints],
    listed: Listed,
    floors: Floats,
    later: Floats,
    states: tuple[Ints, Floats, Floats],
) -> tuple[Ints, Floats, Floats]:
    """By row: the best schedule, its volumes and the continuation value after it.

    `later` is by row, mode and point. `states` are the table's mode and energy, and the energy
    that the day may use.
    """
    (margins, orders), (running, energies, opening, closing) = days, listed
    chosen, continuations = np.zeros(len(margins), np.int64), np.zeros(len(margins))
    volumes, span = np.zeros(margins.shape), machine.high - machine.low
    for row in range(len(margins)):
        place, allowed = (states[1][row] - after.origin) / after.spacing, max(states[2][row], 0.0)
        best, spare, found = 0.0, 0.0, False
        for schedule in range(len(running)):
            cash, energy = floors[row, schedule], energies[schedule]
            if opening[schedule] != states[0][row] or energy > allowed + machine.slack:
                continue
            table = later[row, closing[schedule]]
            for rank in range(-1, margins.shape[1]):
                if rank >= 0:
                    t = orders[row, rank]
                    if margins[row, t] <= 0 or energy >= allowed:
                        break
                    if not running[schedule, t]:
                        continue
                    extra = min(span, allowed - energy)
                    cash, energy = cash + margins[row, t] * extra, energy + extra
                continuation = value_at(table, 0, after.points, place + energy / after.spacing)
                if cash + continuation > best or not found:
                    best, spare, found = cash + continuation, energy - energies[schedule], True
                    chosen[row], continuations[row] = schedule, continuation
        for t in orders[row]:
            if running[chosen[row], t]:
                volumes[row, t], spare = (
                    min(machine.low + max(spare, 0.0), machine.high),
                    spare - span,
                )
    return chosen, volumes, continuations
