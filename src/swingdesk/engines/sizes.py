"""Sample sizes for the width of the bounds that is asked for.

A pilot sample measures the noise and is then thrown away. The sample that counts is drawn afresh,
so its size does not depend on its own outcomes, and the stated confidence holds. Sizes are rounded
up to a coarse scale, on which the last digits of a pilot make no difference. Limits on them count
periods and states, never time.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.limits import require_work
from swingdesk.delivery.timeline import Timeline
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.settings import MAX_PATHS, Engine
from swingdesk.models.process import Process
from swingdesk.solvers.problem import Problem

PILOT_PATHS = 96
FEW_BRANCHES, MORE_BRANCHES = 4, 16  # of the first two samples for the upper bound

_OF_THE_VALUE = 0.65  # of the width, for the value's own error; the rest is for the upper bound
_STAGE = 8  # periods, that a stage of a path counts for beside its own
_PATH_PERIODS = 8e6  # in the sample for the value
_UPPER_STATES = 2e8  # over all rows and stages of the upper bound
_FITTING_STATES = 6e7
_FAIR_ACCURACY = 0.008  # for which the value's sample may be up to four times its limit
_WHEN_ASKED = 50  # times those limits, for an accuracy that the deal states
_SCALE = 16 * np.unique(np.round(2 ** np.arange(0, 20, 0.25)).astype(np.int64))


def _rounded(count: float) -> int:
    return int(_SCALE[min(int(np.searchsorted(_SCALE, count)), len(_SCALE) - 1)])


def length(timeline: Timeline) -> int:
    """Of one path, in periods."""
    return _STAGE * timeline.stages + timeline.delivery.periods


def paths_within(periods: float, each: float, least: int, most: int) -> int:
    """As many paths of `each` periods as make `periods` in all."""
    return int(np.clip(periods / each, least, most)) // 8 * 8


@dataclass(frozen=True, eq=False)
class Sizes:
    """Each method returns what the `[engine]` table gives, if it does."""

    problem: Problem
    process: Process
    settings: Engine

    @property
    def accuracy(self) -> float:
        return self.settings.accuracy or self.problem.sampling.accuracy

    @property
    def _room(self) -> float:
        return _WHEN_ASKED if self.settings.accuracy else self.problem.sampling.room

    @cached_property
    def _periods(self) -> int:
        return length(self.process.timeline)

    @cached_property
    def _states(self) -> int:
        """Of one row that goes back over all stages."""
        stages = range(self.process.timeline.stages)
        return sum(map(self.problem.size, stages)) + 10 * self._periods

    @property
    def _deviations(self) -> float:
        return NormalDist().inv_cdf((1 + self.settings.confidence) / 2)

    def require_work(self, fitting_paths: int = 0) -> None:
        """Refuse a fit, or a sample whose size the deal gives, that is too much work."""
        settings, stages = self.settings, range(self.process.timeline.stages)
        if not (
            self.process.branches and (fitting_paths or settings.paths or settings.upper_paths)
        ):
            return
        # A step back over a stage of many periods is mostly moves, which pass in vectors.
        back, rows = self._states + sum(map(self.problem.moves, stages)) / 32, self.branches + 1
        for key, paths, each in (
            ("paths", settings.paths or 0, rows * 10 * self._periods),
            ("upper_paths", settings.upper_paths or 0, rows * back),
            ("fitting_paths", fitting_paths, 2 * back),
        ):
            what = f"engine.{key}: {paths:,} over {len(self.process.curve):,} periods"
            remedy = "Give fewer, use longer periods or a shorter delivery"
            require_work(paths * each, what, remedy, asked=bool(getattr(settings, key)))

    @property
    def fitting_paths(self) -> int:
        if self.settings.fitting_paths or not self.process.branches:
            return self.settings.fitting_paths or 10**6
        finer = np.clip(self.problem.sampling.accuracy / self.accuracy, 0.5, 16)
        start = self.process.start(1)
        if self.process.jump_controls(0, start, start) is not None:  # few paths meet a jump
            finer *= 1.7
        sampling, usual = self.problem.sampling, max(_FITTING_STATES / self._states, 380)
        return _rounded(finer * min(sampling.fitting_room * usual, sampling.most_fitting_paths))

    @property
    def branches(self) -> int:
        """For the value. Strata of a single shock gain more from many of them."""
        return self.settings.branches or (
            8 if self.process.shocks == 1 else self.problem.sampling.branches
        )

    def paths(self, pilot: Floats) -> int:
        """For the value, given each pilot path's term."""
        spread, wanted = pilot - pilot.mean(), _OF_THE_VALUE * self.accuracy * abs(pilot.mean())
        # The variance is itself uncertain, so this takes one standard error more.
        variance = np.mean(spread**2) + np.std(spread**2) / len(pilot) ** 0.5
        needed = (2 * self._deviations) ** 2 * variance / max(wanted**2, 1e-300)
        usual = np.clip(_PATH_PERIODS / self._periods, 256, 20_000)
        most, fair = usual * self._room, needed * (self.accuracy / _FAIR_ACCURACY) ** 2
        most = fair if most < fair <= 4 * most else most
        return min(_rounded(np.clip(needed, max(usual / 16, 96), most)), MAX_PATHS)

    def delta_paths(self, paths: int | None) -> int:
        """`paths` are those of the value, if that was sampled."""
        periods = self.problem.sampling.delta_room * _PATH_PERIODS / 2
        usual = np.clip(periods / self._periods, 1000, 40_000)
        return self.settings.paths or _rounded(max(usual, paths or 0))

    @property
    def hindsight_paths(self) -> int:
        if self.settings.upper_paths:
            return 4 * self.settings.upper_paths
        return _rounded(np.clip(_UPPER_STATES / 16 / self._states, 64, 4000))

    @property
    def upper_paths(self) -> int:
        """The fewest."""
        rows = _UPPER_STATES / self._states
        return self.settings.upper_paths or _rounded(np.clip(rows / 200, 16, 256))

    @property
    def fixed_upper(self) -> tuple[int, int] | None:
        """The upper bound's paths and branches, if they do not depend on a first sample."""
        settings = self.settings
        usual = None if settings.accuracy else self.problem.sampling.upper_paths
        paths = settings.upper_paths or usual
        branches = settings.branches or self.problem.sampling.upper_branches or self.branches
        return (paths, branches) if paths and (usual or settings.branches) else None

    def last_upper(self, earned: Estimate, few: Estimate, more: Estimate) -> tuple[int, int] | None:
        """The cheapest paths and branches that reach the width, or else come close to the best.

        `few` and `more` are the gaps of the first two samples. None if the second is good enough.
        """
        counts = _SCALE[more.samples <= _SCALE]
        paths = np.array([self.settings.upper_paths] if self.settings.upper_paths else counts)[
            :, None
        ]
        branches = np.array([self.settings.branches or 2**n for n in range(2, 9)])
        # The gap is the policy's own loss, plus noise that falls as one over the branches.
        noise = np.clip((few.mean - more.mean) / (1 / FEW_BRANCHES - 1 / MORE_BRANCHES), 0, None)
        noise = min(noise, MORE_BRANCHES * max(more.mean, 0.0))
        gaps = more.mean + noise * (1 / branches - 1 / MORE_BRANCHES)
        own, margin = (each.margin(self.settings.confidence) for each in (earned, more))
        scale = gaps / more.mean if more.mean > 0 else 1.0
        widths = own + gaps + np.hypot(own, margin * scale * (more.samples / paths) ** 0.5)
        costs, now = paths * (branches + 1.0), own + more.mean + np.hypot(own, margin)
        widths[costs > _UPPER_STATES / self._states * self._room] = np.inf
        enough = max(0.95 * self.accuracy * abs(earned.mean), 1.05 * widths.min())
        if now <= 1.05 * enough and (widths.min() > self.accuracy * abs(earned.mean)):
            return None
        row, column = np.unravel_index(
            np.where(widths <= enough, costs, np.inf).argmin(), costs.shape
        )
        return int(paths[row, 0]), int(branches[column])
