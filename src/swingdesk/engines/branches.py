"""Several samples of each path's next step, from which an expectation over that step is taken.

Samples come in mirrored pairs, which cancels all that is linear in the shocks. Most of the noise
that is left is quadratic in the leading ones. Those products have known means, so they serve as
control variates.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from swingdesk.base.arrays import Floats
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


@cache
def _strata(count: int) -> Floats:
    """The probabilities at the borders of the lower half's strata."""
    normal = NormalDist()
    inner = [normal.cdf(_STRETCH * normal.inv_cdf(n / count)) for n in range(1, count // 2)]
    return np.array([0.0, *inner, 0.5])


@cache
def _pairs(shocks: int) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(min(shocks, _LEADING))
    return first, second


def _normals(
    count: int, paths: int, shocks: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """One of each pair, by pair, shock and path; and the weight of each sample of the pairs.

    A single shock is stratified. Of several, the leading ones form a Latin hypercube.
    """
    from scipy.special import ndtri

    half = count // 2
    if shocks == 1:
        borders = _strata(count)
        shares = np.diff(borders)
        drawn = borders[1:, None] - shares[:, None] * rng.random((half, paths))
        return ndtri(drawn)[:, None], shares
    normals = rng.standard_normal((half, shocks, paths))
    if half > 1:
        leading = normals[:, :_LEADING]
        strata = np.arange(half)[:, None, None] + rng.integers(half, size=leading.shape[1:])
        strata = strata % half if half == 2 else rng.permuted(strata % half, axis=0)
        np.copysign(ndtri((strata + 1 - rng.random(leading.shape)) / count), leading, out=leading)
    return normals, np.full(half, 1 / count)


def branch(
    process: Process, stage: int, factors: Floats, count: int, rng: np.random.Generator
) -> Branches:
    """`count` samples of each path's step to `stage`."""
    paths, shocks = len(factors), process.shocks
    drawn, shares = _normals(count, paths, shocks, rng)
    normals = np.empty((2, count // 2, paths, shocks))
    normals[0] = drawn.transpose(0, 2, 1)
    np.negative(normals[0], out=normals[1])
    earlier, weights = np.tile(factors, (count, 1)), np.tile(shares, 2)
    moved = process.advance(stage, earlier, normals.reshape(count * paths, shocks), rng)
    first, second = _pairs(shocks)
    products = np.einsum("k,kcp,kcp->pc", 2 * shares, drawn[:, first], drawn[:, second])
    controls = products - (first == second)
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
