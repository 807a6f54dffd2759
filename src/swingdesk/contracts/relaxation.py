"""An upper bound on what known margins can earn, for continuous volumes.

Put a price on the volume of each window instead of limiting it, and hand back the price times
the limit. For any such prices, the best schedule without windows then earns no less than the
best one with them (weak duality). That schedule needs only levels and rights, on which a
finite machine is exact. The prices are found by bisection; a poor one loosens the bound but
cannot break it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares
from swingdesk.contracts.entitlement import Entitlement, Window
from swingdesk.contracts.moves import Moves, best_paths, nanoseconds

_HALVINGS = 16
_WIDENINGS = 8  # of the first bracket, by a factor of four each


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
    """Rough nanoseconds for one row of `Relaxation.ceiling`."""
    searches = sum(2 if len(tier) == 1 else 10 for tier in terms.tiers)
    return float(nanoseconds(moves).sum() + 30 * len(moves.periods)) * (1 + searches * _HALVINGS)


@dataclass(frozen=True, eq=False)
class _Thresholds:
    """By row and window, the prices of a unit at which the window just meets its limits."""

    at_high: Floats
    at_low: Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    terms: Entitlement
    moves: Moves
    """Of a machine without windows that can follow any schedule on average."""
    margins: Floats
    """By row and period."""
    charges: Floats | None = None
    charged: Ints | None = None

    def ceiling(self) -> Floats:
        """By row, no less than the most that a schedule earns after penalties and charges."""
        rows, tiers = len(self.margins), self.terms.tiers
        found = [
            _Thresholds(np.full((rows, len(t)), -np.inf), np.full((rows, len(t)), np.inf))
            for t in tiers
        ]
        best = self._bound(found)
        # A ramp ties a window to its neighbours, so later sweeps hold those at their prices.
        coupled = any(len(tier) > 1 for tier in tiers)
        for sweep in range(3 if coupled else 1):
            for tier, windows in enumerate(tiers):
                stride = 2 if sweep and len(windows) > 1 else 1
                for first in range(stride):
                    self._search(found, tier, slice(first, None, stride))
            best = np.minimum(best, self._bound(found))
        return best

    @cached_property
    def _starts(self) -> list[Ints]:
        return [np.array([w.periods.start for w in tier]) for tier in self.terms.tiers]

    def _inward(self, found: list[_Thresholds], tier: int, outer: Floats) -> tuple[Floats, Floats]:
        """The prices of a tier's windows, from those of the tier around it, and their refund."""
        windows = self.terms.tiers[tier]
        if tier + 1 < len(found):
            outer = outer[:, self._starts[tier + 1].searchsorted(self._starts[tier], "right") - 1]
        wanted = np.minimum(np.maximum(outer, found[tier].at_high), found[tier].at_low)
        own = np.clip(wanted - outer, [-w.below for w in windows], [w.above for w in windows])
        limits = np.where(own > 0, [w.high for w in windows], [w.low for w in windows])
        return outer + own, (own * np.where(own == 0, 0, limits)).sum(axis=1)

    def _prices(self, found: list[_Thresholds], tier: int) -> tuple[Floats, Floats]:
        prices, refund = np.zeros((len(self.margins), 1)), np.zeros(len(self.margins))
        for outer in range(len(found) - 1, tier - 1, -1):
            prices, more = self._inward(found, outer, prices)
            refund += more
        return prices, refund

    def _solve(self, prices: Floats) -> tuple[Floats, Floats]:
        """Under the prices of the innermost windows."""
        if self.terms.tiers:
            lengths = np.diff(self._starts[0], append=self.margins.shape[1])
            prices = np.repeat(prices, lengths, axis=1)
        return best_schedules(self.moves, self.margins - prices, self.charges, self.charged)

    def _bound(self, found: list[_Thresholds]) -> Floats:
        prices, refund = self._prices(found, 0)
        return self._solve(prices)[0] + refund

    def _search(self, found: list[_Thresholds], tier: int, which: slice) -> None:
        """Set the thresholds of some of a tier's windows, all at once."""
        windows: tuple[Window, ...] = self.terms.tiers[tier][which]
        current = self._prices(found, tier)[0]

        def taken(trial: Floats) -> Floats:
            prices = current.copy()
            prices[:, which] = trial
            for inner in reversed(range(tier)):
                prices = self._inward(found, inner, prices)[0]
            return np.add.reduceat(self._solve(prices)[1], self._starts[tier], axis=1)[:, which]

        scale = np.abs(self.margins).max(axis=1, keepdims=True) + 1e-9
        for side, thresholds in ((1, found[tier].at_high), (-1, found[tier].at_low)):
            limits = np.array([w.high if side > 0 else w.low for w in windows])
            if not np.isfinite(limits).any():
                continue
            limits = limits + side * 10 * self.terms.tolerance
            # With the price turned by `side`, the limit is broken below the threshold.
            low, high = -scale * np.ones(len(windows)), scale * np.ones(len(windows))
            for _ in range(_WIDENINGS):
                broken = side * (taken(side * high) - limits) > 0
                if not broken.any():
                    break
                low, high = np.where(broken, high, low), np.where(broken, 4 * high, high)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                broken = side * (taken(side * middle) - limits) > 0
                low, high = np.where(broken, middle, low), np.where(broken, high, middle)
            thresholds[:, which] = side * np.where(low > -scale, high, -np.inf)
