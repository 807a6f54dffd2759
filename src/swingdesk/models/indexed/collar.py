"""A cap and a floor on a strike, which is U + M before them: its expected part and its move."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Collar:
    """All arrays are by period."""

    uncapped: Floats
    """U."""
    floor: Floats
    cap: Floats
    expected: Floats
    """The mean of the strike as it is paid."""
    deviations: Floats
    """Of M."""
    inside: Floats
    """The chance that neither limit holds the strike."""

    def is_inside(self, moves: Floats, periods: slice) -> Floats:
        strikes = self.uncapped[periods] + moves
        return ((strikes > self.floor[periods]) & (strikes < self.cap[periods])).astype(np.float64)

    def moves(self, moves: Floats, periods: slice, unknown: Floats) -> Floats:
        """From the expected M to the expected move of the strike as it is paid.

        `unknown` is the share of M's variance still to come. Where it is zero the result is exact.
        Elsewhere the rest of M is taken as normal, and the result is tied to `expected`.
        """
        centre, floor, cap = self.uncapped[periods], self.floor[periods], self.cap[periods]
        if not unknown.any():
            return np.asarray(np.clip(centre + moves, floor, cap) - self.expected[periods])
        deviations, expected = self.deviations[periods], self.expected[periods]
        at_first = _clipped_mean(centre, deviations, floor, cap)
        now = _clipped_mean(centre + moves, deviations * np.sqrt(unknown), floor, cap)
        return now + unknown * (expected - at_first) - expected


def _clipped_mean(means: Floats, deviations: Floats, floor: Floats, cap: Floats) -> Floats:
    """E clip(X, floor, cap) for a normal X, by Bachelier's formula."""
    from scipy.special import ndtr

    def time_value(limit: Floats) -> Floats:
        far = np.minimum(np.abs(means - limit) / np.maximum(deviations, 1e-100), 40.0)
        return np.asarray(
            deviations * (np.exp(-(far**2) / 2) / np.sqrt(2 * np.pi) - far * ndtr(-far))
        )

    return np.asarray(np.clip(means, floor, cap) + time_value(floor) - time_value(cap))
