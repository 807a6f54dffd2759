"""Reading a model's factors from real prices, one stage at a time.

An ensemble of paths is advanced by the model. When prices arrive, each member moves by the
regression of the factors on their mean, times its own miss: an ensemble Kalman filter. It needs
nothing of a model but its simulation, and it never sees a later price. Where one factor
explains the mean, it inverts the model exactly.

The shape of a day is not read. Real days take shapes that a model all but rules out, and the
filter would blame those on its slow factors.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.process import Process

_MEMBERS = 2048
_LOWEST = 0.02  # of the forward: a lognormal model reads any lower price as this


class Observer:
    def __init__(self, process: Process, rng: np.random.Generator) -> None:
        self._process, self._rng, self._members = process, rng, process.start(_MEMBERS)

    def advance(self, stage: int) -> None:
        """Move to `stage`, before its prices are known."""
        process, periods = self._process, self._process.timeline.priced(stage)
        normals = self._rng.standard_normal((_MEMBERS // 2, process.shocks))
        members = process.advance(stage, self._members, np.vstack([normals, -normals]), self._rng)
        spots = process.spots(stage, members, periods)
        market = process.spot if isinstance(process, IndexedProcess) else process
        growth = np.ptp(market.sensitivities(stage, members[:, : market.dimension], periods), 0)
        # A lognormal price is linear in the factors as ln(1 + (S − F) / scale).
        self._scale = (np.ptp(spots, axis=0) / growth).sum() if growth.all() else 0.0
        self._members, self._forward = members, process.curve[periods]
        self._signals = self._signal(spots, lowest=1e-300)
        moves, self._gain = self._signals - self._signals.mean(), np.zeros(process.dimension)
        if np.ptp(spots.sum(axis=1)) > 1e-12 * np.abs(self._forward).sum():
            self._gain = moves @ (members - members.mean(axis=0)) / (moves @ moves)

    def _signal(self, spots: Floats, lowest: float = _LOWEST) -> Floats:
        moves: Floats = (spots - self._forward).sum(axis=-1)
        return np.log(np.maximum(1 + moves / self._scale, lowest)) if self._scale else moves

    def estimate(self, spots: Floats) -> Floats:
        """The factors that each row of the stage's prices would imply."""
        misses = self._signal(spots) - self._signals.mean()
        return np.asarray(self._members.mean(axis=0) + np.outer(misses, self._gain))

    def absorb(self, spots: Floats) -> None:
        """Take the stage's real prices as known."""
        self._members = self._members + np.outer(self._signal(spots) - self._signals, self._gain)
