"""Reading a table within a year, at any volume and any state of the banks.

The value bends at six closing volumes. From the lowest to the highest, they are where the year

    fills the make-up bank with all that later years can use, having used its carry-forward
    just uses up its carry-forward
    meets its minimum
    starts to recover make-up
    has recovered the make-up that would otherwise be lost
    has recovered all that it can

Four of them move with the balances. Interpolating between two bank states at one volume would smear
those over the whole cell. So each state is read at a volume that lies between its own kinks as the
true volume lies between the true ones. Earlier in the year each kink shows in two ways: where it is
met by taking the least that is allowed, and where it is met by taking the most.

Between two layers, a volume is read at the same share of each one's range, which lines up the
subperiod's limits. As the year runs out its own kinks matter more, and those volumes draw together.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.bank_grid import find_corners
from swingdesk.solvers.banks.grids import Banks
from swingdesk.solvers.banks.settlement import CELLS_OF_A_PAIR, Outcome
from swingdesk.solvers.banks.volumes import Limits, Volumes

KINKS = 6


class Surroundings(NamedTuple):
    """Room for the pairs of grid states around one state of the banks."""

    columns: Ints
    weights: Floats
    kinks: Floats
    """Their weighted mean."""
    apart: Floats
    """(pairs, kinks): how far each pair's kinks lie from that mean."""
    shifts: Floats
    """(2, pairs): how far from the true volume each is read, in two ways."""


@kernel
def room_for_surroundings(out: Outcome) -> Surroundings:
    most = len(out.columns) // CELLS_OF_A_PAIR
    columns, apart = np.zeros(most, np.int64), np.zeros((most, KINKS))
    return Surroundings(columns, np.zeros(most), np.zeros(KINKS), apart, np.zeros((2, most)))


@inlined
def surround(
    year: Year, now: Banks, useful: float, make_up: Floats, carry: Floats, out: Outcome,
    found: Surroundings,
) -> int:  # fmt: skip
    """Fills in `found`, and returns its count. `useful` is the make-up later years can use."""
    ones, others, count = out.make_up_corners, out.carry_corners, 0
    across, kinks = find_corners(now.carry, carry, others), found.apart
    for one in range(find_corners(now.make_up, make_up, ones)):
        balance = ones.balances[one]
        kept, usable = balance - ones.lapsing[one], min(balance, year.make_up_max)
        for other in range(across):
            found.columns[count] = now.columns[ones.states[one], others.states[other]]
            found.weights[count] = ones.weights[one] * others.weights[other]
            kinks[count, 1] = year.minimum - min(others.balances[other], year.carry_max)
            kinks[count, 0] = kinks[count, 1] - max(useful - kept, 0.0)
            kinks[count, 2], kinks[count, 3] = year.minimum, year.recover_above
            kinks[count, 4] = year.recover_above + min(balance - min(kept, useful), usable)
            kinks[count, 5] = year.recover_above + usable
            count += 1
    for kink in range(KINKS):
        mean = 0.0
        for pair in range(count):
            mean += found.weights[pair] * kinks[pair, kink]
        found.kinks[kink] = mean
        for pair in range(count):
            kinks[pair, kink] -= mean
    return count


@inlined
def year_ends(limits: Limits, opening: float, volume: float) -> tuple[float, float]:
    """Where the year closes if it takes the least from now on, and the most, bar its own limits."""
    least = max(volume, opening + limits.least) + limits.later_least
    return least, min(volume + limits.ahead, opening + limits.most) + limits.later_most


@inlined
def line_up(
    grid: Volumes, found: Surroundings, count: int, opening: float, volume: float, way: int
) -> bool:
    """Fills in one row of `shifts`, for a year that closes at that one of its `year_ends`. Returns
    whether it differs from the first row. The shifts go no further than keeps every pair on the
    grid. If there are several layers, the opening is shifted too."""
    end = year_ends(grid.limits, opening, volume)[way]
    below, above = volume - grid.points[0], grid.points[-1] - volume
    if len(grid.openings) > 1:
        below, above = (
            min(below, opening - grid.openings[0]),
            min(above, grid.openings[-1] - opening),
        )
    kink = 0
    while kink < KINKS - 2 and end > found.kinks[kink + 1]:
        kink += 1
    low, high, scale = found.kinks[kink], found.kinks[kink + 1], 1.0
    share = 0.0 if end <= low else 1.0 if end >= high else (end - low) / (high - low)
    for pair in range(count):
        shift = (1 - share) * found.apart[pair, kink] + share * found.apart[pair, kink + 1]
        room = max(above if shift > 0 else below, 0.0)
        if scale * abs(shift) > room + 1e-7 * grid.spacing:
            scale = room / abs(shift)
        found.shifts[way, pair] = shift
    differs = False
    for pair in range(count):
        found.shifts[way, pair] *= scale
        differs |= abs(found.shifts[way, pair] - found.shifts[0, pair]) > 1e-7 * grid.spacing
    return differs


@inlined
def line_up_smoothly(
    grid: Volumes, found: Surroundings, count: int, opening: float, volume: float, fade: float
) -> None:
    """Fills in the first row of `shifts` with a mean of both ways, which jumps at no volume.

    Each way counts by how near it ends to a kink, and about `fade` from any kink there is no shift.
    """
    line_up(grid, found, count, opening, volume, 0)
    line_up(grid, found, count, opening, volume, 1)
    least, most = year_ends(grid.limits, opening, volume)
    idle = full = np.inf
    for kink in range(KINKS):
        idle = min(idle, abs(least - found.kinks[kink]))
        full = min(full, abs(most - found.kinks[kink]))
    idle, full = 1 / ((idle / fade) ** 2 + 0.1), 1 / ((full / fade) ** 2 + 0.1)
    for pair in range(count):
        weighted = idle * found.shifts[0, pair] + full * found.shifts[1, pair]
        found.shifts[0, pair] = weighted / (idle + full + 1)


@inlined
def _cell_of(points: Floats, first: int, stop: int, spacing: float, x: float) -> tuple[int, float]:
    """Among some points that are even but for their ends: the one that opens the cell of `x`, and
    the share of that cell below `x`. The share is under one."""
    if stop - first < 2:
        return first, 0.0
    place = first
    if x >= points[first + 1]:
        place = min(first + 1 + int((x - points[first + 1]) / spacing), stop - 2)
    return _placed(points, place, x)


@inlined
def _layer_of(openings: Floats, opening: float) -> tuple[int, float]:
    """As `_cell_of`, for points that are not even."""
    low, high = 0, len(openings) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if openings[middle] <= opening else (low, middle)
    return _placed(openings, low, opening) if high else (0, 0.0)


@inlined
def _placed(points: Floats, place: int, x: float) -> tuple[int, float]:
    share = (x - points[place]) / (points[place + 1] - points[place])
    if share > 1 - 1e-9:
        return place + 1, 0.0
    return place, share if share >= 1e-9 else 0.0


@inlined
def _apart(grid: Volumes, layer: int, share: float, volume: float) -> float:
    """How much higher the next layer is read than this one, for an opening `share` towards it."""
    points, starts = grid.points, grid.starts
    low, high = points[starts[layer]], points[starts[layer + 1] - 1]
    next_low, next_high = points[starts[layer + 1]], points[starts[layer + 2] - 1]
    lows, highs = next_low - low, next_high - high
    extent = high - low + share * (highs - lows)
    through = min(max((volume - low - share * lows) / extent, 0.0), 1.0) if extent > 0 else 0.0
    left = (grid.limits.ahead + grid.limits.later_most) / (2 * grid.stride)
    wanted = min(left, 1.0) * (lows + through * (highs - lows))
    return float(max(wanted, (volume - high) / share, (next_low - volume) / (1 - share)))


@inlined
def list_cells(
    grid: Volumes, found: Surroundings, count: int, opening: float, volume: float, way: int,
    out: Outcome,
) -> int:  # fmt: skip
    """Fills in `out.columns` and their weights, for one row of `shifts`. Returns their count."""
    cells, points, starts = 0, grid.points, grid.starts
    for pair in range(count):
        shift = found.shifts[way, pair]
        layer, across = _layer_of(grid.openings, opening + shift)
        apart = _apart(grid, layer, across, volume + shift) if across else 0.0
        for side in range(1 + (across > 0)):
            own = volume + shift + (side - across) * apart
            weight = found.weights[pair] * (across if side else 1 - across)
            first, stop = starts[layer + side], starts[layer + side + 1]
            place, share = _cell_of(points, first, stop, grid.spacing, own)
            column = place * grid.pairs + found.columns[pair]
            out.columns[cells], out.weights[cells] = column, weight * (1 - share)
            out.columns[cells + 1], out.weights[cells + 1] = column + grid.pairs, weight * share
            cells += 1 + (share > 0)
    return cells
