"""Within one year in hindsight: the most that each closing volume can earn after its charges.

    earned(x) after a period = max over 0 ≤ q ≤ width of  earned(x − q) + margin × q

This runs forwards, so that the year's end stays open, and once for each pair of bank states on a
grid finer than the tables'. A state between the pairs is charged their weighted increments, so it
earns at most the weighted mean of these results. `year_ends` links the years. The charges must not
jump with the volume: a holder who knows tomorrow's price would step to the cheaper side each day.

The results are straight between even volumes. If the widths are whole spacings, that is exact.
Otherwise a period adds one kink to each cell, and both its ends are lifted until they cover it.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_shares, kernel
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.grids import Banks, Volumes, YearGrid
from swingdesk.solvers.banks.reading import (
    line_up_smoothly,
    list_cells,
    room_for_surroundings,
    surround,
)
from swingdesk.solvers.banks.settlement import room_for_outcome
from swingdesk.solvers.merge.volume_grid import common_unit

_FEWEST_CELLS, _MOST_CELLS = 200, 1500  # across a year's volume
_FADE = 0.08  # of the year's volume: about as far as a kink is felt


class YearInHindsight:
    def __init__(self, tables: YearGrid, own: YearGrid, paths: int) -> None:
        """For the bank states of `own`. Increments come on the grid of the `tables`."""
        agreement = tables.agreement
        self._tables, self._own, self._done = tables, own, 0
        self._year, self._widths = (
            agreement.years[own.year],
            agreement.widths[agreement.periods[own.year]],
        )
        self._useful = float(agreement.banks[0].useful(own.year + 1)[-1])
        capacity = float(self._widths.sum()) or 1.0
        finest = capacity / max(_MOST_CELLS, 1.5 * len(self._widths))
        unit = common_unit(np.unique(self._widths), finest) or finest
        self._spacing = unit / np.ceil(_FEWEST_CELLS * unit / capacity)
        reach = np.minimum(np.append(0, self._widths.cumsum()), self._year.most)
        self._counts = np.ceil(reach / self._spacing - 1e-7).astype(np.int64) + 1
        """By periods done: the volumes that matter."""
        self.volumes = self._spacing * np.arange(self._counts[-1])
        shape = own.pair_count, len(self.volumes), paths
        self.earned = np.zeros(shape)
        """By pair of bank states, volume and path."""

    def charge(self, increments: Floats) -> None:
        """By path and column of the table."""
        volumes, table = (
            self.volumes[: self._counts[self._done]],
            np.ascontiguousarray(increments.T, float),
        )
        grids, (make_up, carry) = (
            (self._tables.banks, self._tables.volumes(self._done)),
            self._own.pair_states,
        )

        def solve(pairs: slice) -> None:
            _charge(
                self._year,
                self._useful,
                *grids,
                table,
                make_up[pairs],
                carry[pairs],
                volumes,
                self.earned[pairs],
            )

        in_shares(solve, len(self.earned), len(self.earned) * len(volumes) * (40 + len(increments)))

    def advance(self, margins: Floats) -> None:
        """Through the next periods. `margins` are by path and period."""
        for margin in margins.T:
            if self._widths[self._done]:
                self._advance(margin * self._spacing)
            self._done += 1

    def _advance(self, gains: Floats) -> None:
        (before, after), paths = self._counts[self._done : self._done + 2].tolist(), len(gains)
        cells, flat = (
            self._widths[self._done] / self._spacing,
            self.earned.reshape(len(self.earned), -1),
        )
        tiled = np.tile(gains, after + 1)

        def solve(pairs: slice) -> None:
            _advance(flat[pairs], paths, before * paths, after * paths, cells, tiled)

        in_shares(solve, len(flat), len(flat) * len(tiled) * (1 + cells) / 2)


@kernel
def _charge(
    year: Year, useful: float, banks: Banks, grid: Volumes, increments: Floats, make_up: Floats,
    carry: Floats, volumes: Floats, earned: Floats,
) -> None:  # fmt: skip
    """`increments` are (columns, paths), and `earned` (pairs, volumes, paths). `make_up` and
    `carry` are those pairs' states."""
    out = room_for_outcome(banks, banks)
    around = room_for_surroundings(out)
    for pair in range(len(earned)):
        count = surround(year, banks, useful, make_up[pair], carry[pair], out, around)
        for at in range(len(volumes)):
            line_up_smoothly(grid, around, count, volumes[at], _FADE * year.most + grid.spacing)
            for cell in range(list_cells(grid, around, count, volumes[at], 0, out)):
                column, weight = out.columns[cell], out.weights[cell]
                for path in range(earned.shape[2]):
                    earned[pair, at, path] -= weight * increments[np.uint64(column), path]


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
