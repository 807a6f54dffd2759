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
met by taking nothing more, and where it is met by taking all that is left.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.bank_grid import find_corners
from swingdesk.solvers.banks.grids import Banks, Volumes
from swingdesk.solvers.banks.settlement import Outcome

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
    most = len(out.columns) // 2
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
def line_up(
    grid: Volumes, found: Surroundings, count: int, volume: float, end: float, way: int
) -> bool:
    """Fills in one row of `shifts`, for a year that closes at `end`. Returns whether it differs
    from the first row. The shifts go no further than keeps every pair on the grid."""
    kink = 0
    while kink < KINKS - 2 and end > found.kinks[kink + 1]:
        kink += 1
    low, high, scale = found.kinks[kink], found.kinks[kink + 1], 1.0
    share = 0.0 if end <= low else 1.0 if end >= high else (end - low) / (high - low)
    for pair in range(count):
        shift = (1 - share) * found.apart[pair, kink] + share * found.apart[pair, kink + 1]
        room = max(grid.points[-1] - volume if shift > 0 else volume - grid.points[0], 0.0)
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
    grid: Volumes, found: Surroundings, count: int, volume: float, fade: float
) -> None:
    """Fills in the first row of `shifts` with a mean of both ways, which jumps at no volume.

    Each way counts by how near it ends to a kink, and about `fade` from any kink there is no shift.
    """
    line_up(grid, found, count, volume, volume, 0)
    line_up(grid, found, count, volume, volume + grid.ahead, 1)
    idle = full = np.inf
    for kink in range(KINKS):
        idle = min(idle, abs(volume - found.kinks[kink]))
        full = min(full, abs(volume + grid.ahead - found.kinks[kink]))
    idle, full = 1 / ((idle / fade) ** 2 + 0.1), 1 / ((full / fade) ** 2 + 0.1)
    for pair in range(count):
        weighted = idle * found.shifts[0, pair] + full * found.shifts[1, pair]
        found.shifts[0, pair] = weighted / (idle + full + 1)


@inlined
def place_of(grid: Volumes, volume: float) -> int:
    """The point that opens a volume's cell."""
    if len(grid.points) < 3 or volume < grid.points[1]:
        return 0
    return min(int((volume - grid.points[1]) / grid.spacing) + 1, len(grid.points) - 2)


@inlined
def list_cells(
    grid: Volumes, found: Surroundings, count: int, volume: float, way: int, out: Outcome
) -> int:
    """Fills in `out.columns` and their weights, for one row of `shifts`. Returns their count."""
    cells, points = 0, grid.points
    for pair in range(count):
        own, weight = volume + found.shifts[way, pair], found.weights[pair]
        place = place_of(grid, own)
        share = (
            (own - points[place]) / (points[place + 1] - points[place]) if len(points) > 1 else 0.0
        )
        share = 0.0 if share < 1e-9 else 1.0 if share > 1 - 1e-9 else share
        column = place * grid.pairs + found.columns[pair]
        if share < 1:
            out.columns[cells], out.weights[cells] = column, weight * (1 - share)
            cells += 1
        if share > 0:
            out.columns[cells], out.weights[cells] = column + grid.pairs, weight * share
            cells += 1
    return cells
