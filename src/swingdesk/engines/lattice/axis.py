"""Where a lattice puts its nodes along one Gaussian factor."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.engines.lattice.quadrature import cubic_taps, gaussian_taps

_GOLDEN = (5**0.5 - 1) / 2
_FINEST = 60  # nodes per deviation of the factor that a nearly still step may ask for


@dataclass(frozen=True)
class Resolution:
    per_step: float
    """The fewest nodes within one standard deviation of a step."""
    per_spread: float
    """The fewest nodes within one standard deviation of the factor."""
    reach: float
    """How many standard deviations the nodes cover on each side."""
    staggered: bool = False
    """Shift the nodes from stage to stage, so that errors at uncorrected kinks cancel."""
    leeway: tuple[int, float] = (0, 0.0)
    """A stage, and how many more of its deviations the nodes cover."""

    def refined(self, factor: float) -> Self:
        """A step needs half a node per deviation, or interpolation would have to carry it."""
        per_step, per_spread = max(self.per_step * factor, 0.5), max(self.per_spread * factor, 1.5)
        reach = self.reach + 0.5 * math.log2(max(factor, 1))
        return replace(self, per_step=per_step, per_spread=per_spread, reach=reach)

    def across(self) -> Self:
        """The resolution of a second factor. The first has smoothed the kinks, so few nodes do."""
        return replace(self, per_step=self.per_step * 0.3, per_spread=self.per_spread * 0.6)


@dataclass(frozen=True, eq=False)
class Axis:
    """At a stage, node n sits at `spacing × (first + n)`."""

    spacing: Floats
    first: Floats
    count: Ints
    step: Floats
    """The standard deviation of the step to each stage."""
    reach: Floats
    """How many of those a row of weights covers on each side."""

    @classmethod
    def of(cls, step: Floats, spread: Floats, tilt: Floats, resolution: Resolution) -> Self:
        """`spread` is the factor's deviation, and `tilt` its mean when weighted by the price."""
        stage, more = resolution.leeway
        densities = float(resolution.per_step), float(resolution.per_spread)
        spacing, low, count, reach = _lay_out(
            step, spread, tilt, *densities, float(resolution.reach), more * 1.0, spread[stage]
        )
        if resolution.staggered:
            low += np.where(spread == 0, 0.0, np.arange(len(low)) * _GOLDEN % 1 - 0.5)
        return cls(spacing, low, count, step, reach)

    def taps(self) -> Floats:
        return np.maximum(2 * self.reach * self.step / self.spacing, 5)

    def nodes(self, stage: int) -> Floats:
        places: Floats = self.first[stage] + np.arange(self.count[stage])
        return places * float(self.spacing[stage])

    def _places(self, stage: int, positions: Floats) -> Floats:
        return positions / float(self.spacing[stage]) - float(self.first[stage])

    def expectation(self, stage: int, means: Floats) -> tuple[Ints, Floats]:
        """Nodes of `stage` and their weights, for a step that is centred on each of `means`."""
        deviation = self.step[stage] / self.spacing[stage]
        places = self._places(stage, means)
        return gaussian_taps(places, deviation, self.reach[stage], self.count[stage])

    def interpolation(self, stage: int, positions: Floats) -> tuple[Ints, Floats]:
        return cubic_taps(self._places(stage, positions), self.count[stage])


@kernel
def _lay_out(
    step: Floats,
    spread: Floats,
    tilt: Floats,
    per_step: float,
    per_spread: float,
    deviations: float,
    more: float,
    more_up_to: float,
) -> tuple[Floats, Floats, Ints, Floats]:
    """The `spacing`, `first`, `count` and `reach` of an `Axis`. All arrays are (stages,)."""
    stages = len(step)
    spacing, first, reach = np.ones(stages), np.empty(stages), np.empty(stages)
    count = np.empty(stages, np.int64)
    for stage in range(stages):
        own, lean = spread[stage], tilt[stage]
        if own > 0:
            # Nodes must resolve the step that arrives, and the smoothing by the one that leaves.
            shortest = min(step[stage], step[min(stage + 1, stages - 1)])
            spacing[stage] = max(shortest, own / _FINEST) / per_step
            # Closer where the factor has not spread yet, in a few sizes so that weights are reused.
            excess = per_spread * spacing[stage] / own
            if excess > 1:
                spacing[stage] *= 2.0 ** (-np.rint(4 * np.log2(excess)) / 4)
        span = deviations * own + more * min(own, more_up_to)
        first[stage] = np.floor((min(lean, 0.0) - span) / spacing[stage])
        count[stage] = np.ceil((max(lean, 0.0) + span) / spacing[stage]) - first[stage] + 1
        reach[stage] = deviations + abs(lean) * step[stage] / max(own**2, 1e-300)
    return spacing, first, count, reach
