"""The nodes of a lattice at each stage, and the expectations that link the stages."""

from abc import ABC, abstractmethod

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import Blend
from swingdesk.engines.lattice.axis import Axis, Resolution
from swingdesk.models.gaussian import GaussianProcess
from swingdesk.models.process import Process

Taps = tuple[Ints, Floats]


class Mesh(ABC):
    @abstractmethod
    def counts(self) -> Ints:
        """The number of nodes at each stage."""

    @abstractmethod
    def taps(self) -> Floats:
        """Roughly how many terms each node's expectation has, by stage."""

    @abstractmethod
    def line(self, stage: int) -> int:
        """Nodes come in evenly spaced lines of this length."""

    @abstractmethod
    def nodes(self, stage: int) -> Floats:
        """The process's factors, one row for each node."""

    @abstractmethod
    def expectation(self, stage: int) -> list[Blend]:
        """Applied in turn, these take a table at `stage` to the stage before, or to today."""

    @abstractmethod
    def interpolation(self, stage: int, factors: Floats) -> Blend:
        """Reads a table at factors that lie between the nodes."""

    def transition(self, stage: int) -> list[Blend]:
        """The transpose of `expectation`, which carries probabilities to `stage`."""
        blends = self.expectation(stage)
        counts = [int(self.counts()[stage]), *(len(blend.weights) for blend in blends)]
        return [blend.transposed(count) for blend, count in zip(blends, counts, strict=False)][::-1]


def gaussian_axis(process: GaussianProcess, direction: Floats, resolution: Resolution) -> Axis:
    """The axis for the combination of factors that `direction` gives at each stage."""

    def deviation(covariance: Floats) -> Floats:
        variance = np.einsum("si,sij,sj->s", direction, covariance, direction)
        rounding = 1e-13 * np.einsum("si,sii->s", direction**2, covariance)
        return np.asarray(np.sqrt(np.where(variance > rounding, variance, 0)))

    step, spread = deviation(process.noise), deviation(process.covariance)
    tilt = np.zeros_like(spread)
    if process.lognormal:
        largest = np.abs(process.loadings).argmax(axis=0)
        loadings = process.loadings[largest, np.arange(process.dimension)]
        tilt = np.einsum("si,sij,j->s", direction, process.covariance, loadings)
    return Axis.of(step, spread, tilt, resolution)


def line_axis(process: GaussianProcess, resolution: Resolution) -> Axis:
    """`gaussian_axis` for a single factor."""
    variance, loadings = process.covariance[:, 0, 0], process.loadings[:, 0]
    tilt = variance * (loadings[np.abs(loadings).argmax()] if process.lognormal else 0.0)
    return Axis.of(np.sqrt(process.noise[:, 0, 0]), np.sqrt(variance), tilt, resolution)


class PointMesh(Mesh):
    """Prices that are certain."""

    def __init__(self, process: Process) -> None:
        self.factors, self.stages = process.start(1), process.timeline.stages

    def counts(self) -> Ints:
        return np.ones(self.stages, np.int64)

    def taps(self) -> Floats:
        return np.zeros(self.stages)

    def line(self, stage: int) -> int:
        return 1

    def nodes(self, stage: int) -> Floats:
        return self.factors

    def expectation(self, stage: int) -> list[Blend]:
        return []

    def interpolation(self, stage: int, factors: Floats) -> Blend:
        return Blend(np.zeros((len(factors), 1), np.int64), np.ones((len(factors), 1)))


class LineMesh(Mesh):
    """One Gaussian factor."""

    def __init__(self, process: GaussianProcess, resolution: Resolution) -> None:
        self.decay = process.decay[:, 0]
        self.axis = line_axis(process, resolution)

    def counts(self) -> Ints:
        return self.axis.count

    def taps(self) -> Floats:
        return self.axis.taps()

    def line(self, stage: int) -> int:
        return int(self.axis.count[stage])

    def nodes(self, stage: int) -> Floats:
        return self.axis.nodes(stage)[:, None]

    def means(self, stage: int) -> Floats:
        """Where each node of the stage before is expected to go."""
        return self.axis.nodes(stage - 1) * float(self.decay[stage]) if stage else np.zeros(1)

    def expectation(self, stage: int) -> list[Blend]:
        return [Blend(*self.axis.expectation(stage, self.means(stage)))]

    def interpolation(self, stage: int, factors: Floats) -> Blend:
        return Blend(*self.axis.interpolation(stage, factors[:, 0]))


def along_lines(taps: Taps, lines: int, length: int) -> Blend:
    """The same expectation within each of `lines` lines of nodes."""
    nodes, weights = taps
    rows = nodes + (np.arange(lines) * length)[:, None, None]
    return Blend(rows.reshape(-1, nodes.shape[1]), np.tile(weights, (lines, 1)))


def across_lines(taps: Taps, length: int) -> Blend:
    """An expectation over lines, for results that keep their place within a line."""
    lines, weights = taps
    return Blend(lines * length + (np.arange(len(lines)) % length)[:, None], weights)


def crossed(within: Taps, across: Taps, length: int) -> Blend:
    """Interpolation in two directions at once."""
    rows = across[0][:, :, None] * length + within[0][:, None, :]
    weights = across[1][:, :, None] * within[1][:, None, :]
    return Blend(rows.reshape(len(rows), -1), weights.reshape(len(rows), -1))


class PlaneMesh(Mesh):
    """Two Gaussian factors: x, the livelier one, along the lines, and y = other − β x across.

    β makes the two steps independent, so the expectation is one narrow sum after another.
    """

    def __init__(self, process: GaussianProcess, resolution: Resolution) -> None:
        liveliness = np.median(np.diagonal(process.noise, axis1=1, axis2=2), axis=0)
        self.first = first = int(np.argmax(liveliness * (process.loadings**2).mean(axis=0)))
        self.decay = process.decay[:, [first, 1 - first]]
        self.shear = process.noise[:, 0, 1] / np.maximum(process.noise[:, first, first], 1e-300)
        along, across = np.zeros((2, *process.decay.shape))
        along[:, first], across[:, first], across[:, 1 - first] = 1, -self.shear, 1
        self.along = gaussian_axis(process, along, resolution)
        self.across = gaussian_axis(process, across, resolution.across())

    def counts(self) -> Ints:
        return self.along.count * self.across.count

    def taps(self) -> Floats:
        return self.along.taps() + self.across.taps()

    def line(self, stage: int) -> int:
        return int(self.along.count[stage])

    def nodes(self, stage: int) -> Floats:
        x, y = self.along.nodes(stage), self.across.nodes(stage)
        factors = np.empty((len(y), len(x), 2))
        factors[..., self.first] = x
        factors[..., 1 - self.first] = y[:, None] + self.shear[stage] * x
        return factors.reshape(-1, 2)

    def expectation(self, stage: int) -> list[Blend]:
        origins = self.nodes(stage - 1) if stage else np.zeros((1, 2))
        length = self.line(stage - 1) if stage else 1
        x = origins[:, self.first] * self.decay[stage, 0]
        y = origins[:, 1 - self.first] * self.decay[stage, 1] - self.shear[stage] * x
        lines = int(self.across.count[stage])
        return [
            along_lines(self.along.expectation(stage, x[:length]), lines, self.line(stage)),
            across_lines(self.across.expectation(stage, y), length),
        ]

    def interpolation(self, stage: int, factors: Floats) -> Blend:
        x = factors[:, self.first]
        y = factors[:, 1 - self.first] - self.shear[stage] * x
        within, across = self.along.interpolation(stage, x), self.across.interpolation(stage, y)
        return crossed(within, across, self.line(stage))
