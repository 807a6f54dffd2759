"""Within one year in hindsight: the most that each closing volume can earn after its charges.

    earned(x) after a period = max over 0 ≤ q ≤ width of  earned(x − q) + margin × q

This runs forwards, so that the year's end stays open, and once for each pair of bank states on a
grid finer than the tables'. A state between the pairs is charged their weighted increments, so it
earns at most the weighted mean of these results. `year_ends` links the years. The charges must not
jump with the volume: a holder who knows tomorrow's price would step to the cheaper side each day.

The results are straight between even volumes. If the widths are whole spacings, that is exact.
Otherwise a period adds one kink to each cell, and both its ends are lifted until they cover it.

A subperiod is run for a few openings, between which the charges are weighted in the same way. As it
ends, each closing volume takes its best opening. Its limits are rounded outwards to whole spacings.
"""

import math

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares, kernel
from swingdesk.base.limits import require_memory
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.grids import Banks, YearGrid
from swingdesk.solvers.banks.reading import (
    line_up_smoothly,
    list_cells,
    room_for_surroundings,
    surround,
)
from swingdesk.solvers.banks.settlement import room_for_outcome
from swingdesk.solvers.banks.subperiods import paid
from swingdesk.solvers.banks.volumes import Volumes
from swingdesk.solvers.merge.volume_grid import common_unit

_FEWEST_CELLS, _MOST_CELLS = 200, 1500  # across a year's volume
_FADE = 0.08  # of the year's volume: about as far as a kink is felt
_NEAR = 1e-7  # of the spacing


def _spacing(widths: Floats, limits: list[float]) -> float:
    """One that divides the `widths`, or at least the usual one, and rounds `limits` by little."""
    capacity, (amounts, counts) = float(widths.sum()) or 1.0, np.unique(widths, return_counts=True)
    finest = capacity / max(_MOST_CELLS, 1.5 * len(widths))
    if not (unit := common_unit([*amounts, *limits], finest)):
        usual = common_unit(amounts, finest) or max(amounts[(counts * amounts).argmax()], finest)
        unit = usual / (usual // finest)
    return float(unit / np.ceil(_FEWEST_CELLS * unit / capacity))


class YearInHindsight:
    def __init__(self, tables: YearGrid, own: YearGrid, paths: int) -> None:
        """For the bank states of `own`. Increments come on the grid of the `tables`."""
        agreement = tables.agreement
        self._tables, self._own, self._year = tables, own, agreement.years[own.year]
        self._useful = float(agreement.banks[0].useful(own.year + 1)[-1])
        widths = agreement.widths[agreement.periods[own.year]]
        self._spacing = _spacing(widths, agreement.inner_limits)
        self._first = 0
        """In spacings: the least volume after the subperiods that have ended."""
        self.earned = np.zeros((own.pair_count, 1, paths))
        """In those, by pair of bank states, volume and path."""
        self._open(0)

    @property
    def volumes(self) -> Floats:
        return self._volumes(self._first, self._first + self.earned.shape[1])

    def _volumes(self, first: int, stop: int) -> Floats:
        return np.asarray(self._spacing * np.arange(first, stop), np.float64)

    def _down(self, volume: float) -> int:
        return int(np.floor(volume / self._spacing + _NEAR))

    def _up(self, volume: float) -> int:
        return -self._down(-volume)

    def _open(self, number: int) -> None:
        self._grid, self._done = self._tables.volumes[number], 0
        (pairs, count, paths), grid = self.earned.shape, self._grid
        places = (grid.openings / self._spacing).round().astype(np.int64) - self._first
        if grid is self._tables.volumes[-1]:  # where the charges bend most between layers
            places = np.append(places, (places[1:] + places[:-1]) // 2)
        self._openings = np.unique([0, *places.clip(0, count - 1), count - 1])
        reach = np.minimum(np.append(0, grid.widths.cumsum()), grid.subperiod.most)
        self._counts = [self._up(most) + 1 for most in np.minimum(reach, self._year.most)]
        """By periods done: the subperiod's own volumes that matter."""
        shape = pairs, len(self._openings), self._counts[-1], paths
        what = f"The upper bound on {paths:,} paths"
        require_memory(3.0 * math.prod(shape), what, "Lower engine.upper_paths")
        self._running = np.zeros(shape)
        """What it earns, by pair, opening, own volume and path."""

    def charge(self, increments: Floats) -> None:
        """By path and column of the table."""
        taken = self._volumes(0, self._counts[self._done])
        table, openings = np.ascontiguousarray(increments.T, float), self.volumes[self._openings]
        grids = self._tables.banks, self._grid.after(self._done)
        make_up, carry = self._own.pair_states

        def solve(pairs: slice) -> None:
            _charge(
                self._year, self._useful, *grids, table, make_up[pairs], carry[pairs], openings,
                taken, self._running[pairs],
            )  # fmt: skip

        states = len(make_up) * len(openings) * len(taken)
        in_shares(solve, len(make_up), states * (40 + len(increments)))

    def advance(self, margins: Floats) -> None:
        """Through the next periods of one subperiod. `margins` are by path and period."""
        for margin in margins.T:
            if self._grid.widths[self._done]:
                self._advance(margin * self._spacing)
            self._done += 1

    def _advance(self, gains: Floats) -> None:
        (before, after), paths = self._counts[self._done : self._done + 2], len(gains)
        cells = self._grid.widths[self._done] / self._spacing
        flat = self._running.reshape(-1, self._counts[-1] * paths)
        tiled = np.tile(gains, after + 1)

        def solve(rows: slice) -> None:
            _advance(flat[rows], paths, before * paths, after * paths, cells, tiled)

        in_shares(solve, len(flat), len(flat) * len(tiled) * (1 + cells) / 2)

    def close(self) -> None:
        """Ends a subperiod, and opens the year's next one."""
        own, spacing, later = self._grid.subperiod, self._spacing, self._grid.number + 1
        ends = self._grid.after(self._done).points
        first, last = self._down(ends.min()), self._up(ends.max())
        least, widened = self._down(own.least), own.penalties.copy()
        widened[:, 0] = spacing * np.floor(widened[:, 0] / spacing + _NEAR)
        widened[:, 1] = spacing * np.ceil(widened[:, 1] / spacing - _NEAR)
        taken = self._volumes(least, self._counts[-1])
        running = self._running[:, :, least:] - paid(widened, taken).reshape(-1, 1)
        earned = np.full((len(running), last + 1 - first, running.shape[3]), -np.inf)
        _best_openings(self.earned, self._openings, running, self._first + least - first, earned)
        self.earned, self._first = earned, first
        if later < len(self._tables.volumes):
            self._open(later)


@kernel
def _charge(
    year: Year, useful: float, banks: Banks, grid: Volumes, increments: Floats, make_up: Floats,
    carry: Floats, openings: Floats, taken: Floats, earned: Floats,
) -> None:  # fmt: skip
    """`increments` are (columns, paths), and `earned` (pairs, openings, taken, paths). `make_up`
    and `carry` are those pairs' states."""
    out, fade = room_for_outcome(banks, banks), _FADE * year.most + grid.spacing
    around = room_for_surroundings(out)
    for pair in range(len(earned)):
        count = surround(year, banks, useful, make_up[pair], carry[pair], out, around)
        for layer in range(len(openings)):
            for at in range(len(taken)):
                opening, volume = openings[layer], openings[layer] + taken[at]
                line_up_smoothly(grid, around, count, opening, volume, fade)
                for cell in range(list_cells(grid, around, count, opening, volume, 0, out)):
                    column, weight = np.uint64(out.columns[cell]), out.weights[cell]
                    for path in range(earned.shape[3]):
                        earned[pair, layer, at, path] -= weight * increments[column, path]


@kernel
def _best_openings(
    before: Floats, openings: Ints, running: Floats, offset: int, after: Floats
) -> None:
    """Raises `after` (pairs, volumes, paths) to `before` plus `running` (pairs, openings, taken,
    paths). The places of an opening and of a volume taken add up to that in `after`, less `offset`.

    Between two `openings` the sum is bilinear. Within a cell that exceeds the chords of its corners
    by at most a quarter of its mixed difference, by which they are lifted.
    """
    taken, paths = running.shape[2:]
    slopes, lifts = np.empty((taken, paths)), np.empty((taken, paths))
    for pair in range(len(before)):
        for layer in range(max(len(openings) - 1, 1)):
            following = min(layer + 1, len(openings) - 1)
            cells, low = openings[following] - openings[layer], running[pair, layer]
            for at in range(taken):
                for path in range(paths):
                    rise = running[pair, following, at, path] - low[at, path]
                    slopes[at, path], lifts[at, path] = rise / max(cells, 1), 0.0
            for at in range(taken - 1):
                for path in range(paths):
                    lifts[at + 1, path] = max(slopes[at + 1, path] - slopes[at, path], 0.0) / 4
                    lifts[at, path] = max(lifts[at, path], lifts[at + 1, path])
            for cell in range(cells + 1):
                place = openings[layer] + cell
                first = place + offset
                for at in range(max(-first, 0), min(taken, after.shape[1] - first)):
                    target = np.uint64(first + at)
                    for path in range(paths):
                        own = low[at, path] + cell * slopes[at, path] + lifts[at, path]
                        own += before[pair, place, path]
                        after[pair, target, path] = max(after[pair, target, path], own)


@kernel
def _advance(
    earned: Floats, paths: int, before: int, after: int, cells: float, gains: Floats
) -> None:
    """One period, of a width of so many `cells`. `earned` is (pairs, volumes × `paths`), of which
    so many entries matter `before` and `after` it. `gains` are what a spacing earns, by entry."""
    old, kinks, whole = np.empty(after + paths), np.empty(after), int(cells + 1e-7)
    for pair in range(len(earned)):
        new = earned[pair]
        for at in range(before):
            old[at] = new[at]
        new[before:after] = -np.inf
        for move in range(1, whole + 1):
            out = new[move * paths :]
            for at in range(min(before, after - move * paths)):
                out[at] = max(out[at], old[at] + move * gains[at])
        if cells - whole > 1e-7 or after > before + whole * paths:
            _take_rest(
                old, before, new[:after], paths, whole, max(cells - whole, 0.0), gains, kinks
            )


@kernel
def _take_rest(
    old: Floats, before: int, new: Floats, paths: int, whole: int, rest: float, gains: Floats,
    kinks: Floats,
) -> None:  # fmt: skip
    """Adds the moves beyond `whole` spacings. `old` has `before` entries, and room for more.

    A full move from a grid point lands `rest` into a cell. On either side of that kink the result
    is a maximum of straight lines, so it lies under its chords.
    """
    for at in range(before, before + paths):  # the last cell goes on straight
        slope = old[at - paths] - old[at - 2 * paths] if before > paths else gains[at]
        old[at] = old[at - paths] + slope
    cells, above, out = len(new) - paths, old[paths:], new[(whole + 1) * paths :]
    for at in range(cells):
        kinks[at] = new[at] + rest * gains[at]
    for at in range(before - paths):
        kinks[at] = max(kinks[at], old[at] + rest * (above[at] - old[at]))
    for at in range(len(out)):
        out[at] = max(
            out[at], above[at] + rest * (old[at] - above[at]) + (whole + rest) * gains[at]
        )
    upper = new[paths:]
    for at in range(cells):
        kinks[at] = max(kinks[at] - new[at] - rest * (upper[at] - new[at]), 0.0)
    for at in range(min(paths, cells)):
        new[at] += kinks[at]
    following = kinks[paths:]
    kinks[cells : cells + paths] = 0.0
    for at in range(cells):
        upper[at] += max(kinks[at], following[at])
