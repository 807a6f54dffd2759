"""The smoothest correction that makes a curve reprice its quotes.

Period t of day d is moved by a(d) + w(d) b(d) (p(t) − p̄), where p(t) is its share of peak hours.
The level a and the peak premium b minimise Σ (Δa)² + Σ (Δb)² over the days, subject to the quotes.
Constants cost nothing, so equal quotes give a flat curve. The weight w is 1 under a peak or
off-peak quote and fades to 0 beyond, where the quotes say nothing of the premium.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.market.strip_hours import StripHours

FADE_DAYS = 14
_RANK_CUT = 1e-11  # overlapping quotes depend on each other exactly, up to rounding error


@dataclass(frozen=True, eq=False)
class Smoother:
    strip: StripHours

    def correction(self, misses: Floats) -> tuple[Floats, Floats]:
        """The level a by day and the whole move by period that add `misses` to the quotes.

        Where overlapping quotes disagree, the sum of their squared residuals is least.
        """
        steps, to_steps, to_constants = self._solver
        changes = to_steps @ misses
        first = to_constants @ (misses - steps @ changes)
        level, premium = first[:, None] + np.cumsum(changes.reshape(2, -1), axis=1)
        day_of = self.strip.span.day_of
        return level, level[day_of] + premium[day_of] * self._premium_loading

    @cached_property
    def _premium_loading(self) -> Floats:
        span = self.strip.span
        quoted = np.zeros(len(span.days), dtype=np.bool_)
        for product in self.strip.products:
            quoted[product.days(span)] |= product.profile != "base"
        if not quoted.any():
            return np.zeros(span.periods)
        day = np.arange(len(quoted))
        since = day - np.maximum.accumulate(np.where(quoted, day, -np.inf))
        until = np.minimum.accumulate(np.where(quoted, day, np.inf)[::-1])[::-1] - day
        fade = np.maximum(1 - np.minimum(since, until) / FADE_DAYS, 0)
        peak = self.strip.hours["peak"]
        loading: Floats = fade[span.day_of] * (peak / span.hours - peak.sum() / span.hours.sum())
        return loading

    @cached_property
    def _solver(self) -> tuple[Floats, Floats, Floats]:
        """In terms of the daily changes of a and b the problem is one of least norm."""
        by_day = [self.strip.by_day(x) for x in (1.0, self._premium_loading)]
        constants = np.column_stack([effect.sum(axis=1) for effect in by_day])
        # A change on one day moves all the later ones.
        steps = np.hstack([np.cumsum(effect[:, ::-1], axis=1)[:, ::-1] for effect in by_day])
        to_constants = _inverse(constants)
        beyond_constants = steps - constants @ (to_constants @ steps)
        return steps, _inverse(beyond_constants), to_constants


def _inverse(matrix: Floats) -> Floats:
    """The pseudo-inverse. Entries are of order one, so the cut-off need not be relative."""
    # Quotes are few and days many, and LAPACK is quicker on a tall matrix than on a wide one.
    left, sizes, right = np.linalg.svd(matrix.T, full_matrices=False)
    kept = sizes > _RANK_CUT * max(sizes[0], 100.0)
    inverse: Floats = (left[:, kept] / sizes[kept]) @ right[kept]
    return inverse
