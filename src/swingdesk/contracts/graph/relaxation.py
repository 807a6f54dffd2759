"""An upper bound on what known margins can earn, for continuous volumes.

Put a price on the volume of each window instead of limiting it, and hand back the price times
the limit. For any such prices, the best schedule without windows then earns no less than the
best one with them (weak duality). That schedule needs only levels and rights, on which a
finite machine is exact. The prices are found by cutting planes within a moving box; poor ones
loosen the bound but cannot break it.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.graph.moves import Moves, best_paths, nanoseconds
from swingdesk.contracts.swing.entitlement import Entitlement, Window

_ACCURACY = 1e-6  # of what the margins could earn or lose
_CUTS, _CUTS_A_WINDOW = 15, 10
_NANOSECONDS_A_CUT = 200_000


def best_schedules(
    moves: Moves, margins: Floats, charges: Floats | None = None, charged: Ints | None = None
) -> tuple[Floats, Floats]:
    """By row, the value and the volumes of `best_paths`."""
    margins = np.ascontiguousarray(margins)
    due = np.empty((len(margins), 0)) if charges is None else charges
    where = np.full(len(moves.periods), -1) if charged is None else charged
    best, volumes = np.empty(len(margins)), np.empty_like(margins)
    in_shares(
        lambda rows: best_paths(moves, margins[rows], due[rows], where, best[rows], volumes[rows]),
        len(margins),
        nanoseconds=2.0 * len(moves.amounts) * len(margins),
    )
    return best, volumes


def search_effort(terms: Entitlement, moves: Moves) -> float:
    """Rough nanoseconds for one row of `ceiling`."""
    windows, once = sum(map(len, terms.tiers)), float(nanoseconds(moves).sum())
    return once + 7 * windows * (once + _NANOSECONDS_A_CUT)


def ceiling(
    terms: Entitlement,
    moves: Moves,
    margins: Floats,
    charges: Floats | None = None,
    charged: Ints | None = None,
) -> Floats:
    """By row, no less than the most that a schedule earns after penalties and charges.

    `moves` are those of a machine without windows that can follow any schedule on average.
    """
    windows = [window for tier in terms.tiers for window in tier]
    if not windows:
        return best_schedules(moves, margins, charges, charged)[0]
    spans, limits, dearest = _sides(windows, margins.shape[1])
    width = float((terms.high - terms.low).mean()) or 1.0
    found = np.empty(len(margins))
    for row in range(len(margins)):
        due = None if charges is None else charges[row : row + 1]
        scale = float(np.abs(margins[row]).mean()) or 1.0
        search = _Search(dearest / scale, _ACCURACY * margins.shape[1])
        for _ in range(_CUTS + _CUTS_A_WINDOW * len(windows)):
            prices = scale * search.trial
            priced = margins[row : row + 1] - prices @ spans
            best, volumes = best_schedules(moves, priced, due, charged)
            bound, room = best[0] + prices @ limits, limits - spans @ volumes[0]
            if search.cut(bound / scale / width, room / width):
                break
        found[row] = search.least * scale * width
    return found


def _sides(windows: list[Window], periods: int) -> tuple[Floats, Floats, Floats]:
    """Each limit as span · volumes ≤ limit, and the highest price that it can have."""
    sides = []
    for window in windows:
        span = np.zeros(periods)
        span[window.periods] = 1.0
        sides += [(span, window.high, window.above), (-span, -window.low, window.below)]
    spans, limits, dearest = zip(*(side for side in sides if side[1] < np.inf), strict=True)
    return np.array(spans), np.array(limits), np.array(dearest)


class _Search:
    """Minimises a convex function between zero and `dearest`, from its values and slopes."""

    def __init__(self, dearest: Floats, accuracy: float) -> None:
        self.trial, self.least = np.zeros(len(dearest)), np.inf
        self._dearest, self._accuracy = dearest, accuracy
        self._centre, self._radius = self.trial, 0.5
        self._program = LinearProgram()
        self._prices = self._program.add_columns(0.0, dearest)
        self._all = np.append(self._prices, self._program.add_columns(-np.inf, np.inf, -1.0))

    def cut(self, value: float, slopes: Floats) -> bool:
        """Learn about `trial` and propose the next one. True once little is left to gain."""
        if value < self.least:
            at_edge = np.abs(self.trial - self._centre).max() > 0.99 * self._radius
            self.least, self._centre = value, self.trial
            self._radius *= 1.5 if at_edge else 1.0
        else:
            self._radius = max(0.8 * self._radius, 0.01)
        intercept = value - slopes @ self.trial
        self._program.add_rows(intercept, np.inf, self._all[None, :], np.append(-slopes, 1.0))
        low = np.maximum(self._centre - self._radius, 0)
        high = np.minimum(self._centre + self._radius, self._dearest)
        self._program.set_limits(self._prices, low, high)
        model = self._program.maximise()
        self.trial = np.clip(model.columns[:-1], low, high)
        return self.least + model.value <= self._accuracy * min(self._radius, 1)
