"""A swing as a finite machine, whose every path is a schedule that breaks no clause.

A state is the last level, the rights used, and the volume so far in each open window. States
are enumerated forwards from a list of volumes for each period, and dead ends are then removed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.contracts.graph.levels import Levels
from swingdesk.contracts.graph.moves import Moves, join, layer
from swingdesk.contracts.swing.entitlement import Window

# The columns of a state's coordinates. From `TAKEN` on there is one for each tier: the volume
# in the innermost window, then what each outer window held when the one inside it opened.
LEVEL, RIGHTS, TAKEN = 0, 1, 2


class DeadEndError(Exception):
    """No path gets through the period `args[0]`."""


class TooLargeError(Exception):
    """The machine is heading for `args[0]` moves."""


@dataclass(frozen=True, eq=False)
class Graph:
    """What a `GraphProblem` needs to know of its grid."""

    moves: Moves
    coordinates: dict[int, Floats]
    """Of the states before each stage's first period and at the end, sorted by level and rights."""
    origin: Floats
    """Each period's volume from which the coordinates count."""


@dataclass(frozen=True, eq=False)
class Counter:
    """The volumes, counted from the origin, that a window may hold between two periods."""

    window: Window
    grid: Floats
    tolerance: float


@dataclass(frozen=True, eq=False)
class Choices:
    """One period's moves, by state and then by volume."""

    sources: Ints
    targets: Ints
    volumes: Floats
    costs: Floats
    coordinates: Floats
    """Of the states before the period."""

    @property
    def first(self) -> Ints:
        return np.searchsorted(self.sources, np.arange(len(self.coordinates) + 1))


@dataclass(frozen=True, eq=False)
class Machine:
    levels: Levels
    volumes: Sequence[Floats]
    """By period, sorted."""
    origin: Floats
    tiers: Sequence[Sequence[Counter]] = ()
    """Innermost first. Without them, the machine ignores all windows."""
    slack: float = 0.0
    """How far the level may stray from what its rights allow."""

    def graph(self, budget: float = np.inf) -> Graph:
        periods, layers = self.choices(budget), []
        for period, found in enumerate(periods):
            targets = np.repeat(found.targets.astype(np.int32), 2).reshape(-1, 2)
            amounts = np.column_stack([np.zeros(len(targets)), found.volumes, found.costs])
            layers.append(layer(period, found.first, targets, amounts))
        ends = [*(found.coordinates for found in periods), np.zeros((1, TAKEN + len(self.tiers)))]
        offsets = self.levels.terms.timeline.chosen_offsets.tolist()
        return Graph(join(layers), {period: ends[period] for period in offsets}, self.origin)

    def choices(self, budget: float = np.inf) -> list[Choices]:
        """Raises `TooLargeError` as soon as the moves are set to exceed `budget`."""
        periods = self._forwards(budget)
        alive: Flags = np.ones(1, bool)
        for period in reversed(range(len(periods))):
            found = periods[period]
            if alive.all():
                alive = np.bincount(found.sources, minlength=len(found.coordinates)) > 0
                if alive.all():
                    continue
                kept, targets = np.ones(len(found.sources), bool), found.targets
            else:
                kept = alive[found.targets]
                targets = (alive.cumsum() - 1)[found.targets[kept]]
                alive = np.bincount(found.sources[kept], minlength=len(found.coordinates)) > 0
            sources = (alive.cumsum() - 1)[found.sources[kept]]
            periods[period] = Choices(
                sources, targets, found.volumes[kept], found.costs[kept], found.coordinates[alive]
            )
        return periods

    def _forwards(self, budget: float) -> list[Choices]:
        levels, rights, count = self.levels, self.levels.terms.rights, len(self.volumes)
        open_in = [
            [counter for counter in tier for _ in range(count)[counter.window.periods]]
            for tier in self.tiers
        ]
        usable = np.zeros(count, np.int64) if rights is None else rights.per_period
        usable_later = usable.sum() - usable.cumsum()
        # Each state's place among the volumes, its rights, and its places on the counters.
        states = [np.zeros(1, np.int64)] * (TAKEN + len(self.tiers))
        coordinates, periods, total = np.zeros((1, len(states))), [], 0
        for period, volumes in enumerate(self.volumes):
            first, counts = self._within_ramp(period, states[LEVEL])
            total += counts.sum()
            heading_for = total + counts.sum() * (count - 1 - period) / 2
            if heading_for > budget:
                raise TooLargeError(heading_for)
            sources = np.repeat(np.arange(len(counts)), counts)
            picks = np.arange(len(sources)) + (first + counts - counts.cumsum())[sources]
            remembers = levels.terms.span is not None and period < count - 1
            after = [picks * remembers, states[RIGHTS][sources]]
            allowed, costs = np.ones(len(picks), bool), np.zeros(len(picks))
            if rights is not None:
                needed = levels.rights_needed(period, volumes, self.slack * levels.span[period])
                used = after[RIGHTS] + needed[picks]
                allowed &= used <= rights.count
                # Rights that can no longer be used count as gone, which merges equal states.
                after[RIGHTS] = np.maximum(used, rights.count - usable_later[period])
            counters = [tier[period] for tier in open_in]
            for counter, places in zip(counters, states[TAKEN:], strict=True):
                moved, due = self._count(counter, period, places)
                cell = (places - places.min())[sources] * len(volumes) + picks
                allowed &= moved[cell] >= 0
                after.append(moved[cell])
                costs += due[cell]
            if not allowed.any():
                raise DeadEndError(period)
            states, targets = _merged([column[allowed] for column in after])
            taken = volumes[picks[allowed]]
            periods.append(Choices(sources[allowed], targets, taken, costs[allowed], coordinates))
            coordinates = self._coordinates(period, states, counters)
        return periods

    def _within_ramp(self, period: int, previous: Ints) -> tuple[Ints, Ints]:
        """By state, the first of the volumes that it can move to, and how many there are."""
        levels, volumes = self.levels, self.volumes[period]
        if levels.terms.span is None or period == 0:
            return np.zeros_like(previous), np.full_like(previous, len(volumes))
        span = levels.span[period]
        held = self.volumes[period - 1][previous] * (span / levels.span[period - 1])
        ramp = levels.terms.ramp * span + 4 * levels.tolerance
        first = np.searchsorted(volumes, held - ramp)
        return first, np.searchsorted(volumes, held + ramp) - first

    def _count(self, counter: Counter, period: int, places: Ints) -> tuple[Ints, Floats]:
        """By place and volume: the next place or −1, and the penalty if the window closes."""
        window, grid, tolerance = counter.window, counter.grid, counter.tolerance
        held = grid[places.min() : places.max() + 1]
        held = np.zeros(1) if period == window.periods.start else held
        totals = np.add.outer(held, self.volumes[period] - self.origin[period]).ravel()
        moved = np.minimum(np.searchsorted(grid, totals - tolerance), len(grid) - 1)
        tight, rest = self.levels.tight, slice(period + 1, window.periods.stop)
        low, high = window.firm_range
        allowed = np.abs(grid[moved] - totals) <= tolerance
        allowed &= totals + (tight.low[rest] - self.origin[rest]).sum() <= high + tolerance
        allowed &= totals + (tight.high[rest] - self.origin[rest]).sum() >= low - tolerance
        if rest.start < rest.stop:
            return np.where(allowed, moved, -1), np.zeros(len(totals))
        return np.where(allowed, 0, -1), window.penalty(totals)

    def _coordinates(self, period: int, states: list[Ints], counters: list[Counter]) -> Floats:
        found = np.zeros((len(states[LEVEL]), len(states)))
        if self.levels.terms.span is not None:
            found[:, LEVEL] = self.volumes[period][states[LEVEL]]
        found[:, RIGHTS], inner = states[RIGHTS], np.zeros(1)
        for axis, counter in enumerate(counters, start=TAKEN):
            held = counter.grid[states[axis]] * (period + 1 < counter.window.periods.stop)
            found[:, axis], inner = held - inner, held
        return found


def _merged(columns: list[Ints]) -> tuple[list[Ints], Ints]:
    """The distinct states, with the innermost window running fastest, and each row's state."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in (*columns[:TAKEN], *columns[: TAKEN - 1 : -1]):
        least = column.min()
        keys = keys * (column.max() - least + 1) + (column - least)
    _, examples, targets = np.unique(keys, return_index=True, return_inverse=True)
    return [column[examples] for column in columns], targets
