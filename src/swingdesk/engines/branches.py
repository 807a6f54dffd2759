"""Several samples of each path's next step, from which an expectation over that step is taken.

Samples come in mirrored pairs, which cancels all that is linear in the shocks. Most of the noise
that is left is quadratic in the leading ones. Those products have known means, so they serve as
control variates.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.base.quantiles import normal_beyond
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.process import Process

_LEADING = 5  # shocks
_STRETCH = 3**0.5  # strata of equal error follow the density's cube root: a normal this much wider


@dataclass(frozen=True, eq=False)
class Branches:
    factors: Floats
    """By sample and path, as one axis, and factor."""
    weights: Floats
    """By sample. The weighted mean is unbiased for any function of the step."""
    controls: Floats
    """By path and control: weighted means whose expectation is zero."""

    def mean(self, values: Floats) -> Floats:
        """By path, from values whose first axis is that of `factors`."""
        means = self.weights.astype(values.dtype, copy=False) @ values.reshape(
            len(self.weights), -1
        )
        return means.reshape(-1, *values.shape[1:])

    def one_each(self, rng: np.random.Generator) -> Ints:
        """By path: the row of a sample drawn by the weights, which has the step's own law."""
        paths = len(self.controls)
        return paths * self.weights[:-1].cumsum().searchsorted(rng.random(paths)) + np.arange(paths)


def branches_at(timeline: Timeline, stage: int, branches: int) -> int:
    """More for a long step, which carries more of the variance."""
    return branches * int(min(max(timeline.steps[stage] / (timeline.steps[-1] or 1), 1), 64) ** 0.5)


@cache
def _strata(count: int, single: bool) -> tuple[Floats, Floats]:
    """The probabilities at the borders of the lower half's strata, and each sample's weight."""
    normal, stretch = NormalDist(), _STRETCH if single else 1.0
    inner = [normal.cdf(stretch * normal.inv_cdf(n / count)) for n in range(1, count // 2)]
    borders = np.array([0.0, *inner, 0.5])
    return borders, np.tile(np.diff(borders), 2) if single else np.full(count, 1 / count)


@kernel
def _stratify(normals: Floats, uniforms: Floats, borders: Floats) -> Floats:
    """Give each pair of a path a stratum of its own, at random, in each of the leading shocks.

    `normals` (pairs, paths, shocks) keep their signs and take their sizes from the strata.
    `uniforms` is (paths, leading shocks, pairs). Returns by path the means of the leading shocks'
    products, less their expectations.
    """
    paths, leading, pairs = uniforms.shape
    products = np.zeros((paths, leading * (leading + 1) // 2))
    strata, within = np.empty(pairs, np.int64), np.empty(pairs)
    for path in range(paths):
        for shock in range(leading if pairs > 1 else 0):
            for pair in range(pairs):  # a draw's whole part shuffles, and its fraction places
                draw = uniforms[path, shock, pair] * (pair + 1)
                other = pair if leading == 1 else min(int(draw), pair)
                strata[pair], within[pair] = strata[other], draw - int(draw)
                strata[other] = pair
            for pair in range(pairs):
                low, high = borders[strata[pair]], borders[strata[pair] + 1]
                size = normal_beyond(high - within[pair] * (high - low))
                normals[pair, path, shock] = np.copysign(size, normals[pair, path, shock])
        for pair in range(pairs):
            share, column = 2 * (borders[pair + 1] - borders[pair]), 0
            for first in range(leading):
                for second in range(first, leading):
                    product = normals[pair, path, first] * normals[pair, path, second]
                    products[path, column] += share * (product - (first == second))
                    column += 1
    return products


def branch(
    process: Process, stage: int, factors: Floats, count: int, rng: np.random.Generator
) -> Branches:
    """`count` samples of each path's step to `stage`.

    A single shock is stratified. Of several, the leading ones form a Latin hypercube.
    """
    paths, shocks, pairs = len(factors), process.shocks, count // 2
    borders, weights = _strata(count, shocks == 1)
    normals = np.empty((2, pairs, paths, shocks))
    rng.standard_normal(out=normals[0])
    shape = paths, min(shocks, _LEADING), pairs
    controls = _stratify(normals[0], rng.random(shape) if pairs > 1 else np.empty(shape), borders)
    np.negative(normals[0], out=normals[1])
    earlier = np.concatenate([factors] * count)
    moved = process.advance(stage, earlier, normals.reshape(count * paths, shocks), rng)
    if (jumps := process.jump_controls(stage, earlier, moved)) is not None:
        means = np.einsum("k,kpc->pc", weights, jumps.reshape(count, paths, -1))
        controls = np.hstack([controls, means])
    return Branches(moved, weights, controls)


def control_corrections(misses: Floats, controls: Floats, count: int) -> Floats:
    """By path: the part of `misses` that the controls of `count` samples explain.

    Each path's slopes are fitted to the other paths alone, so the result has a mean of zero.
    """
    design = np.column_stack([np.ones(len(misses)), controls])
    ridge = np.diag([1e-9, *[4 / count] * controls.shape[1]])  # as if from a few more paths
    leverages = design @ np.linalg.inv(design.T @ design + ridge)
    slopes = misses @ leverages
    left_out = (misses - design @ slopes) / (1 - np.einsum("ij,ij->i", leverages, design))
    return np.asarray(
        controls @ slopes[1:] - left_out * np.einsum("ij,ij->i", leverages[:, 1:], controls)
    )
