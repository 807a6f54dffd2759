"""The policy: the best volumes from any volume so far and any state of the banks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, load_single, multiply_add, splat, store
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.grids import Banks
from swingdesk.solvers.banks.reading import (
    KINKS,
    line_up,
    list_cells,
    room_for_surroundings,
    surround,
)
from swingdesk.solvers.banks.settlement import (
    Outcome,
    list_choices,
    penalty_at,
    room_for_outcome,
    settle,
)
from swingdesk.solvers.banks.volumes import Limits, Volumes, allowed
from swingdesk.solvers.problem import ContinuationValue

NOTHING, SUBPERIOD, YEAR = range(3)
"""What ends with a run of periods."""


class Reader(NamedTuple):
    """A continuation value, of which each row needs a few columns. One of the tables is empty."""

    rows: Ints
    weights: Floats
    table: Floats
    fitted: NDArray[np.float32]
    """A regression's coefficients, (columns, terms). Its weights are then in whole vectors.
    The last ends with the terms and has zeros where it overlaps the one before."""


def reader_of(continuation: ContinuationValue) -> Reader:
    blend, table, nothing = continuation.blend, continuation.table, np.empty((0, 0), np.float32)
    if table.dtype != np.float32 or len(table) < LANES:
        rows, weights, table = continuation.factored()
        return Reader(rows, weights, table.astype(float, copy=False), nothing)
    rest = len(table) % LANES
    weights = np.zeros((len(blend.weights), len(table) + -rest % LANES))
    weights[:, : len(table) - rest] = blend.weights[:, : len(table) - rest]
    weights[:, weights.shape[1] - rest :] = blend.weights[:, len(table) - rest :]
    return Reader(blend.rows, weights, np.empty((0, 0)), np.ascontiguousarray(table.T, np.float32))


@inlined
def _read(reader: Reader, row: int, out: Outcome, count: int, lanes: Floats) -> float:
    """The weighted sum of the first of `out.columns`."""
    total, width, terms = 0.0, reader.weights.shape[1], reader.fitted.shape[1]
    if not terms:
        for at in range(count):
            cell = blended(reader.rows, reader.weights, reader.table, row, out.columns[at])
            total += out.weights[at] * cell
        return total
    sums = splat(0.0)
    for first in range(0, width, LANES):
        mixed, term = splat(0.0), min(first, terms - LANES)
        for at in range(count):
            cells = load_single(reader.fitted, out.columns[at] * terms + term)
            mixed = multiply_add(splat(out.weights[at]), cells, mixed)
        sums = multiply_add(mixed, load(reader.weights, row * width + first), sums)
    store(lanes, 0, sums)
    for lane in range(LANES):
        total += lanes[lane]
    return total


@inlined
def _listed(tried: Floats, count: int, volume: float, near: float) -> int:
    """Adds a volume if it lies between the first two. Returns the new count."""
    tried[count] = volume
    return count + int(tried[0] + near < volume < tried[1] - near)


@inlined
def _list_volumes(
    year: Year, grid: Volumes, limits: Limits, penalties: Floats, widths: Floats, opening: float,
    start: float, kinks: Floats, order: Ints, tried: Floats,
) -> int:  # fmt: skip
    """The year's volumes after the span that can be best: the ends, then the kinks between them."""
    low, high = allowed(limits, opening)
    tried[0], tried[1] = max(start, low), min(start + widths.sum(), high)
    if tried[1] <= tried[0]:
        return 1
    count, volume, near = 2, start, 1e-7 * grid.spacing
    for period in order:
        volume += widths[period]
        count = _listed(tried, count, volume, near)
    first = np.ceil((tried[0] - grid.origin) / grid.spacing)
    for place in range(int((tried[1] - tried[0]) / grid.spacing) + 1):
        count = _listed(tried, count, grid.origin + (first + place) * grid.spacing, near)
    for side in range(2):
        later = limits.ahead + limits.later_most if side else limits.later_least
        for kink in kinks:
            count = _listed(tried, count, kink - later, near)
        for at in range(2 * len(year.penalties)):
            count = _listed(tried, count, year.penalties[at // 2, at % 2] - later, near)
        for at in range(2 * len(penalties)):
            kink = opening + penalties[at // 2, at % 2]
            count = _listed(tried, count, kink - side * limits.ahead, near)
    return count


@kernel
def decide(
    year: Year, now: Banks, later: Banks, grid: Volumes, limits: Limits, penalties: Floats,
    widths: Floats, margins: Floats, reader: Reader, states: Floats, depth: int, ends: int,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """By row: the volumes above the minimum (periods), the settlement's amounts (6), the cash of
    that and of any penalties, and the continuation value.

    `limits` and `penalties` are the subperiod's after these periods. `grid` is the continuation's,
    unless the year ends. `margins` are (rows, periods). `states` (rows, 2 + 2 × `depth`) hold the
    year's volume, the make-up, the carry-forward and the subperiod's opening, and are updated.
    """
    (rows, periods), closes = margins.shape, ends == YEAR
    volumes, amounts = np.zeros((rows, periods)), np.zeros((rows if closes else 0, 6))
    cash, values, lanes = np.zeros(rows), np.zeros(rows), np.empty(LANES)
    out, order = room_for_outcome(now, later), np.arange(periods)
    around, kinks = room_for_surroundings(out), KINKS + 2 * (len(year.penalties) + len(penalties))
    tried = np.empty(periods + 2 * kinks + 8 + int(widths.sum() / grid.spacing))
    for row in range(rows):
        for at in range(1, periods):  # the best margin first; neighbouring rows are much alike
            while at and margins[row, order[at]] > margins[row, order[at - 1]]:
                order[at], order[at - 1], at = order[at - 1], order[at], at - 1
        start, make_up, carry = states[row, 0], states[row, 1:], states[row, 1 + depth :]
        pairs = surround(year, now, later.make_up.useful[-1], make_up, carry, out, around)
        best, end, choice, opening = -np.inf, start, 0.0, states[row, -1]
        for at in range(
            _list_volumes(
                year, grid, limits, penalties, widths, opening, start, around.kinks, order, tried
            )
        ):
            volume, gain = tried[at], 0.0
            left = volume - start
            for period in order:
                gain += margins[row, period] * min(left, widths[period])
                left = max(left - widths[period], 0.0)
            due = penalty_at(penalties, volume - opening) if ends else 0.0
            opens = volume if ends else opening
            if closes:
                ways = list_choices(year, now, later, volume, make_up, carry, out)
            else:  # interpolation cuts under a kink, so the higher of the two ways is the better
                line_up(grid, around, pairs, opens, volume, 0)
                ways = 1 + line_up(grid, around, pairs, opens, volume, 1)
            for way in range(ways):
                paid, own = 0.0, 0.0
                if closes:
                    own = out.choices[way]
                    paid, count = settle(year, now, later, volume, make_up, carry, own, out)
                else:
                    count = list_cells(grid, around, pairs, opens, volume, way, out)
                value = _read(reader, row, out, count, lanes)
                if gain + paid - due + value > best:
                    best, end, choice = gain + paid - due + value, volume, own
                    cash[row], values[row] = paid - due, value
        left, states[row, 0] = end - start, end
        for period in order:
            volumes[row, period] = min(left, widths[period])
            left -= volumes[row, period]
        if ends:
            states[row, -1] = 0.0 if closes else end
        if closes:
            settle(year, now, later, end, make_up, carry, choice, out)
            states[row, 0] = 0.0
            for at in range(6):
                amounts[row, at] = out.amounts[at]
            for at in range(len(now.make_up.sources)):
                make_up[at] = out.make_up[at]
            for at in range(len(now.carry.sources)):
                carry[at] = out.carry[at]
    return volumes, amounts, cash, values
