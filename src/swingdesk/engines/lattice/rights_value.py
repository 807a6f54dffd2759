"""The whole lattice in compiled calls, for the commonest swing: one Gaussian factor, one price a
stage, one width and one total."""

import math
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.simd import LANES
from swingdesk.engines.lattice.axis import Resolution
from swingdesk.engines.lattice.mesh import line_axis
from swingdesk.engines.lattice.rights_flow import RightsChoices, roll_forward
from swingdesk.engines.lattice.rights_kernel import roll_back
from swingdesk.engines.lattice.settled_step import SettledStep
from swingdesk.engines.lattice.whole_rights import WholeRights, whole_rights
from swingdesk.models.gaussian import GaussianProcess
from swingdesk.models.process import Process
from swingdesk.solvers.merge.totals import Totals

_LONG = 300  # stages
_REACH = 4.5  # standard deviations
_FEW_LOOKS = 0.5  # mean reversion × years
_STRAIGHT = 0.7  # deviations at each end, over which the value is then straight in the price
_SMALL = 0.2  # of a price's standard deviation on each right
_MANY_LOOKS, _MANY_RIGHTS = 40, 30
_COSTLY_TAPS = 12  # from here on, noting the choices costs nothing beside the expectations
_MOST_NOTED = 200e6  # bytes of choices


def rights_value(totals: Totals, process: Process, refinement: float) -> "RightsValue | None":
    """The value, or None for a contract or a process of another kind."""
    if not isinstance(process, GaussianProcess) or process.dimension != 1:
        return None
    if (rights := whole_rights(totals)) is None:
        return None
    # A short deal can afford finer nodes. One that sees many independent prices picks the far
    # tail of their law, so its nodes reach further.
    times, (width, parts) = process.timeline.times, rights
    finer = min(max(math.sqrt(_LONG / len(times)), 1), 4) * refinement
    looks = float(process.mean_reversion[0] * (times[-1] - times[0]))
    counts, spread = parts[-1].counts, math.sqrt(process.covariance[len(times) // 2, 0, 0])
    # Without mean reversion, the density matters only for the rights used in the first stages.
    slow = looks < _FEW_LOOKS
    density = 3.5 if slow and counts.most >= _MANY_RIGHTS else 5.0
    if looks >= _MANY_LOOKS and counts.most >= _MANY_RIGHTS:
        # What the kink corrections leave then averages out, but for the bend of a lognormal price.
        # Many rights also pick less far out.
        density, looks = min(3 + 3 * spread * process.lognormal, density), looks / counts.most
    reach = math.sqrt(_REACH**2 + 2 * math.log1p(looks))
    usual = Resolution(0.62, density, reach).refined(finer)
    found = RightsValue(totals, process, usual, *rights, _STRAIGHT * slow)
    # Far from the money, or where gains and losses cancel, the same error weighs more.
    if process.lognormal:
        spread *= abs(float(process.curve.sum()) / len(process.curve) + process.shift)
    if abs(found.value) < _SMALL * spread * width * (counts.most if counts.above else len(times)):
        fine = Resolution(1.2, 1.6 * density, reach + 2).refined(finer)
        found = RightsValue(totals, process, fine, *rights)
    return found


class RightsValue:
    """The value on one grid, and the expected volumes and deltas that go with it."""

    def __init__(
        self,
        totals: Totals,
        process: GaussianProcess,
        resolution: Resolution,
        width: float,
        parts: list[WholeRights],
        straight: float = 0.0,
    ) -> None:
        """The outer `straight` deviations get no nodes: the kernel extends the value there."""
        self._terms, self._process, self._width, self._parts = totals, process, width, parts
        axis = line_axis(process, replace(resolution, reach=resolution.reach - straight))
        scale, reach = totals.exposure * width, axis.reach + straight
        loadings, self._variance = process.exposure(totals.timeline.chosen_at, slice(None))
        # The gain from one right is constant + factor × (exp(loading × x) or loading × x).
        if process.lognormal:
            constant = -scale * (totals.strike + process.shift)
            factor = scale * (process.curve + process.shift) * np.exp(-self._variance / 2)
        else:
            constant, factor = scale * (process.curve - totals.strike), scale
        self._gains = np.array([constant, factor, loadings[:, 0]]).T.copy()
        steps = np.array([axis.spacing, process.decay[:, 0], axis.step, reach]).T.copy()
        self._grid, self._nodes = (steps, axis.first.astype(np.int64), axis.count), axis.count.max()
        states = len(scale) * sum(part.counts.most + LANES for part in parts)
        self._fits = states * (self._nodes / LANES + 100) < _MOST_NOTED
        self._noted = self._fits and 2 * steps[-1, 3] * steps[-1, 2] / steps[-1, 0] > _COSTLY_TAPS
        self._passes = [self._pass(part, self._noted) for part in parts]
        flexible = sum(p.weight * found[0] for p, found in zip(parts, self._passes, strict=True))
        self.value = float(flexible + totals.margins(process.curve, slice(None)).dot(totals.low))

    def _offered(self, stages: Ints | None) -> tuple[Floats, tuple[Floats, Ints, Ints]]:
        """The gains and the grid with a row for each right. A stage can have two, or none."""
        if stages is None:
            return self._gains, self._grid
        steps, first, count = self._grid[0][stages], self._grid[1], self._grid[2]
        process, variance = self._process, self._process.covariance[stages, 0, 0]
        years = np.diff(process.timeline.times[stages], prepend=0.0)
        decay = np.exp(-process.mean_reversion[0] * years)
        step = np.sqrt(np.maximum(variance - decay**2 * np.append(0.0, variance[:-1]), 0))
        odd = np.diff(stages, prepend=-1) != 1
        steps[odd, 1], steps[odd, 2] = decay[odd], step[odd]
        return self._gains[stages], (steps, first[stages], count[stages])

    def _pass(self, part: WholeRights, noted: bool) -> tuple[float, RightsChoices]:
        gains, grid = self._offered(part.stages)
        stages, most = len(gains) if noted else 0, part.counts.most
        room = 2 * stages * (most + 1)  # a state has one exercise boundary, but for ties
        lognormal, settled = self._process.lognormal, SettledStep.of(*grid)
        while True:
            choices = RightsChoices.blank(stages, most, self._nodes, room)
            value, kinks = roll_back(gains, lognormal, *grid, settled, part.counts, *choices)
            if kinks <= room or not noted:
                return value, choices._replace(kinks=choices.kinks[:kinks])
            room = kinks

    def expectations(self) -> tuple[Floats, Floats] | None:
        """Volumes and deltas by period, unless the choices are too many to keep."""
        if not self._fits:
            return None
        totals, lognormal, count = self._terms, self._process.lognormal, len(self._gains)
        used = np.zeros((2, count))
        for part, (_, choices) in zip(self._parts, self._passes, strict=True):
            noted = choices if self._noted else self._pass(part, noted=True)[1]
            gains, grid = self._offered(part.stages)
            settled = SettledStep.of(*grid, forward=True)
            found = roll_forward(gains[:, 2] * lognormal, *grid, settled, part.counts, noted)
            if part.stages is not None:
                found = np.array([np.bincount(part.stages, row, count) for row in found])
            used += part.weight * found
        used[1] *= np.exp(-self._variance / 2) if lognormal else 1
        volumes, exposed = totals.low + self._width * used
        return volumes, exposed * totals.exposure
