"""What the outer windows can hold when an inner window opens.

All volumes here are those above the periods' minimums. An opening has one number for each
outer tier: what its window held when the window just inside it began.
"""

from dataclasses import dataclass, field

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.graph.levels import among, multiples
from swingdesk.contracts.swing.entitlement import Window


@dataclass(frozen=True, eq=False)
class Openings:
    tiers: list[list[Window]]
    """Innermost first."""
    widths: Floats
    spacing: float
    tolerance: float
    witness: Floats | None = None
    """A feasible schedule, whose openings are to be among the others."""
    _ranges: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def by_window(self) -> list[Floats]:
        """For each inner window, by opening: the least and most it may take, then the opening."""
        found: dict[int, list[tuple[float, ...]]] = {w.periods.start: [] for w in self.tiers[0]}
        top = len(self.tiers) - 1
        for window in self.tiers[top]:
            self._descend(top, window, self._range(top, window), (), found)
        return [np.array(rows) for rows in found.values()]

    def _parts(self, tier: int, window: Window) -> list[Window]:
        within = range(window.periods.start, window.periods.stop)
        return [part for part in self.tiers[tier - 1] if part.periods.start in within]

    def _range(self, tier: int, window: Window) -> Floats:
        """The least and most that a window can hold, by its own limits and those inside it."""
        key = tier, window.periods.start
        if key not in self._ranges:
            reach = np.array([0.0, self.widths[window.periods].sum()])
            if tier:
                reach = np.sum([self._range(tier - 1, w) for w in self._parts(tier, window)], 0)
            self._ranges[key] = np.clip(window.firm_range, *reach)
        return self._ranges[key]

    def _descend(
        self,
        tier: int,
        window: Window,
        allowed: Floats,
        outer: tuple[float, ...],
        found: dict[int, list[tuple[float, ...]]],
    ) -> None:
        if tier == 0:
            found[window.periods.start].append((*allowed, *outer))
            return
        parts = self._parts(tier, window)
        ranges = np.array([self._range(tier - 1, part) for part in parts])
        behind = np.vstack([[0.0, 0.0], ranges.cumsum(axis=0)])
        ahead = (behind[-1] - behind)[:, ::-1]  # the most, then the least
        for n, part in enumerate(parts):
            low, high = np.clip(allowed - ahead[n], *behind[n])
            marks = [x - rest for x in window.penalised_limits for rest in ahead[n]]
            if self.witness is not None:
                marks.append(self.witness[window.periods.start : part.periods.start].sum())
            corners = np.clip([low, high, *marks], low, high)
            grid = multiples(low, high, self.spacing, np.zeros(1))
            for opening in among(corners, grid, self.tolerance).tolist():
                left = np.clip(allowed - opening - ahead[n + 1], *ranges[n])
                self._descend(tier - 1, part, left, (opening, *outer), found)
