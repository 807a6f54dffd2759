"""The grid of a swing without rights, under a ramp and any tiers of totals.

The value is concave in the level and the volumes so far, so interpolation never overstates it,
and errs by the square of the spacing. Each inner window is laid out backwards by `corridor`.
Between two windows, a layer without volume pays the penalties and moves on to the openings of
the next.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.graph.corridor import Lines, earlier_rails, lay_lines, link
from swingdesk.contracts.graph.levels import ROUNDING, Levels, among, distinct, multiples
from swingdesk.contracts.graph.machine import (
    LEVEL,
    TAKEN,
    DeadEndError,
    Graph,
    Machine,
    TooLargeError,
)
from swingdesk.contracts.graph.moves import COST, WEIGHT, Layer, join, layer
from swingdesk.contracts.graph.openings import Openings
from swingdesk.contracts.swing.entitlement import Window
from swingdesk.contracts.volume.ladder import common_unit

# The moves that a grid may have, by its cells across a stage's width: the first matter most.
_BUDGETS = ((6, 3e8), (10, 1e8), (np.inf, 8e6))
_MOST_MOVES = 5e8  # for up to one cell across a period's width
_ENDS_OF_A_LINE = 60  # they take as long as so many states in its middle
_FEWEST_CELLS = 16  # across a window
_MOST_OFFSETS = 4


def convex_graph(
    levels: Levels, refinement: float, most: float, witness: Callable[[], Floats]
) -> tuple[Graph, "ConvexGrid"]:
    """The finest graph that is affordable, and that stores at `most` so many moves."""
    grids = _coarse_to_fine(levels, refinement)
    grid = next(grids)
    if grid.work / 10 > most:
        raise TooLargeError(grid.work / 10)
    for finer in grids:
        in_a_stage = finer.cells * len(levels.span) / levels.terms.timeline.stages
        budget = next(moves for cells, moves in _BUDGETS if in_a_stage <= cells)
        if levels.terms.span is None:  # so few moves a state that the engine's tables cost more
            budget = min(budget, _BUDGETS[1][1])
        budget = _MOST_MOVES if finer.cells <= 1 else budget
        if finer.work > min(budget * refinement**2, 10 * most):
            break
        grid = finer
    with suppress(DeadEndError):
        return grid.graph(), grid
    # The limits leave so little room that it falls between the levels or the openings.
    return replace(grid, witness=witness()).graph(), grid


def _coarse_to_fine(levels: Levels, refinement: float) -> Iterator["ConvexGrid"]:
    tight = levels.tight
    widths = tight.high - tight.low
    width = float(np.median(widths[widths > widths.max() / 4])) if widths.any() else 1.0
    step = levels.step(1) * float(np.median(levels.span)) if tight.span is not None else width
    unit = common_unit([width, step], width / 32)
    longest = max(len(widths[window.periods]) for window in tight.tiers[0])
    coarsest = int(np.floor(np.log2(min(_FEWEST_CELLS / longest, 1))))
    for power in range(coarsest, int(np.log2(64 * refinement)) + 1):
        cells = 2.0**power
        parts = int(np.clip(round(cells * step / width / 2), 1, 8 * max(refinement, 1)))
        parts = parts if tight.span is not None else 1
        # On a multiple of this many cells, every move lands on a state.
        whole = round(width / unit) * parts if unit and tight.span is not None else np.inf
        cells = max(round(cells / whole), 1) * whole if cells > max(whole / 1.5, 1) else cells
        yield ConvexGrid(levels, width, cells, parts)


@dataclass(frozen=True, eq=False)
class ConvexGrid:
    levels: Levels
    width: float
    """Of a typical period."""
    cells: float
    """The states across that width."""
    parts: int
    """The levels across one ramp."""
    witness: Floats | None = None
    """A feasible schedule that the grid has to hold."""

    @property
    def spacing(self) -> float:
        return self.width / self.cells

    @cached_property
    def _widths(self) -> Floats:
        return self.levels.tight.high - self.levels.tight.low

    @cached_property
    def _tolerance(self) -> float:
        return max(ROUNDING * float(self._widths.sum()) / 10, 8 * self.levels.tolerance)

    @cached_property
    def _tiers(self) -> list[list[Window]]:
        tight = self.levels.tight
        return [[window.beyond(tight.low) for window in tier] for tier in tight.tiers]

    @cached_property
    def _openings(self) -> list[Floats]:
        # One border errs as much as one period, so openings can lie further apart.
        apart = max(round((len(self._widths) / len(self._tiers[0])) ** 0.5 / 1.5), 1)
        witness = None if self.witness is None else self.witness - self.levels.tight.low
        spacing = apart * self.spacing
        return Openings(self._tiers, self._widths, spacing, self._tolerance, witness).by_window()

    @cached_property
    def _offsets(self) -> int:
        return min(len(self.levels.offsets(self.parts)), _MOST_OFFSETS)

    @cached_property
    def _slack(self) -> float:
        """States this far out of reach are kept, as the partners of mixtures on a rail."""
        levels = self.levels
        if levels.terms.span is None:
            return 0.0
        descent = min(levels.width / (levels.terms.ramp or 1e-300) + 1, len(self._widths))
        return float(levels.step(self.parts) * levels.span.max() * descent)

    @cached_property
    def work(self) -> float:
        """Roughly the moves of all states."""
        choices = np.ceil(self.cells) + 1
        if self.levels.terms.span is not None:
            choices = self.levels.moves(self.parts, self._offsets) / len(self._widths)
        states = 0.0
        for window, openings in zip(self._tiers[0], self._openings, strict=True):
            behind = self._widths[window.periods].cumsum()
            least, most = openings[:, :2].mean(axis=0)
            extent = np.minimum(behind, most) - np.maximum(least - behind[-1] + behind, 0)
            states += (
                len(openings) * ((extent + self._slack) / self.spacing + _ENDS_OF_A_LINE).sum()
            )
        return float(choices * states)

    def _volumes(self) -> list[Floats]:
        levels = self.levels
        if levels.terms.span is None:
            steps = multiples(0, self._widths.max(), self.spacing, np.zeros(1))
            volumes = [among(row, row[0] + steps, levels.tolerance) for row in levels.corners]
        else:
            volumes = levels.inside(self.parts, self._offsets)
        if self.witness is None:
            return volumes
        pairs = zip(volumes, self.witness, strict=True)
        return [distinct(np.append(grid, own), levels.tolerance) for grid, own in pairs]

    def graph(self) -> Graph:
        tight, tolerance = self.levels.tight, self._tolerance
        periods = Machine(self.levels, self._volumes(), tight.low).choices()
        wanted = set(tight.timeline.chosen_offsets.tolist())
        coordinates = {len(periods): np.zeros((1, TAKEN + len(self._tiers)))}
        layers: list[Layer] = []
        following, count = coordinates[len(periods)], 1
        present = np.zeros(1, np.int64)  # the level of each of the following states
        for window, rows in zip(self._tiers[0][::-1], self._openings[::-1], strict=True):
            openings, start = rows[:, 2:], window.periods.start
            lines, border = self._close(window, openings, count, present, following)
            layers.append(border)
            behind = np.append(0.0, self._widths[window.periods].cumsum())
            for period in reversed(range(start, window.periods.stop)):
                found, floor, later = periods[period], tight.low[period], lines
                first, slack = found.first, self._slack if period > start else 0.0
                rails = earlier_rails(
                    first, found.targets, found.volumes - floor, later, len(openings),
                    -slack, behind[period - start] + slack,
                )  # fmt: skip
                lines = lay_lines(rails, self.spacing, tolerance)
                if not len(lines.points):
                    raise DeadEndError(period)
                moves = link(
                    first, found.targets, found.volumes, floor, lines, later, len(openings),
                    tolerance, True,
                )  # fmt: skip
                layers.append(layer(period, *moves))
                if period in wanted or period == start:
                    line = np.repeat(np.arange(len(rails)), np.diff(lines.starts))
                    present, opening = np.divmod(line, len(openings))
                    following = np.zeros((len(line), TAKEN + len(self._tiers)))
                    following[:, LEVEL] = found.coordinates[present, LEVEL]
                    following[:, TAKEN], following[:, TAKEN + 1 :] = lines.points, openings[opening]
                    coordinates[period], count = following, len(found.coordinates)
        return Graph(join(layers[::-1]), coordinates, tight.low)

    def _close(
        self, window: Window, openings: Floats, count: int, present: Ints, following: Floats
    ) -> tuple[Lines, Layer]:
        """The lines of `count` levels as `window` ends, and their moves to the `following`."""
        stop = window.periods.stop
        closing = [w for tier in self._tiers for w in tier if w.periods.stop == stop]
        depth = len(closing)
        # By opening and tier, what the window holds besides the inner window's own volume.
        held = np.column_stack([np.zeros(len(openings)), openings]).cumsum(axis=1)
        firm = np.array([w.firm_range for w in closing])
        low = np.maximum((firm[:, 0] - held[:, :depth]).max(axis=1), -self._slack)
        capacity = self._widths[window.periods].sum() + self._slack
        high = np.minimum((firm[:, 1] - held[:, :depth]).min(axis=1), capacity)
        bends = [x - held[:, n] for n, w in enumerate(closing) for x in w.penalised_limits]
        rails = np.tile(np.column_stack([low, high, *np.repeat(bends, 2, axis=0)]), (count, 1))

        # Each line goes on among the states that share its level and its outer openings.
        groups: dict[tuple[float, ...], list[int]] = {}
        for state, outer in enumerate(following[:, TAKEN + depth + 1 :].tolist()):
            groups.setdefault((present[state], *outer), []).append(state)
        carries = depth < len(self._tiers)
        totals = following[:, TAKEN + depth] if carries else np.zeros(len(following))
        successors = []
        for line in range(len(rails)):
            level, opening = divmod(line, len(openings))
            states = groups.get((level, *openings[opening, depth:].tolist()), [])
            successors.append(states)
            if not states:
                rails[line, :2] = np.inf, -np.inf
            elif carries:
                least, most = totals[[states[0], states[-1]]] - held[opening, depth]
                rails[line, :2] = max(rails[line, 0], least), min(rails[line, 1], most)
        lines = lay_lines(rails, self.spacing, self._tolerance)

        targets, amounts = (
            np.empty((len(lines.points), 2), np.int32),
            np.zeros((len(lines.points), 3)),
        )
        for line in np.flatnonzero(np.diff(lines.starts)).tolist():
            own, states = slice(*lines.starts[line : line + 2]), successors[line]
            sums = lines.points[own, None] + held[line % len(openings)]
            place = np.interp(sums[:, depth if carries else 0], totals[states], states)
            place = np.where(np.abs(place - place.round()) < 1e-10, place.round(), place)
            targets[own] = np.column_stack([np.floor(place), np.ceil(place)])
            amounts[own, WEIGHT] = place % 1
            amounts[own, COST] = sum(w.penalty(sums[:, n]) for n, w in enumerate(closing))
        return lines, layer(stop - 1, np.arange(len(targets) + 1), targets, amounts)
