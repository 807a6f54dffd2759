"""Seeded random draws. Each purpose has its own stream, so no two results share paths."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from zlib import crc32

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.models.process import Process
from swingdesk.models.scenarios import ScenarioProcess

FITTING = "fitting"

# Strata of equal error follow the cube root of the density: a normal √3 times as wide.
_STRETCH = 3**0.5


def generator(seed: int, purpose: str, *place: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, crc32(purpose.encode()), *place]))


def opening_factors(process: Process, paths: int, purpose: str) -> Floats:
    """Where the paths start. Of given scenarios, half serve the fit and the others the rest."""
    if not isinstance(process, ScenarioProcess):
        return process.start(paths)
    numbers = np.arange(process.count)
    fits = numbers < process.count // 2
    return process.start_on(numbers[fits if purpose == FITTING else ~fits][:paths])


@cache
def _strata(count: int) -> Floats:
    """The probabilities at the borders of the lower half's strata."""
    normal = NormalDist()
    inner = [normal.cdf(_STRETCH * normal.inv_cdf(n / count)) for n in range(1, count // 2)]
    return np.array([0.0, *inner, 0.5])


def branch(
    process: Process, stage: int, factors: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`count` samples of each path's step to `stage`, by sample and path, and their weights.

    Samples come in mirrored pairs and the first shock is stratified. Their weighted mean is
    unbiased for any function of the step.
    """
    from scipy.special import ndtri

    borders, paths = _strata(count), len(factors)
    shares = np.diff(borders)
    normals = np.empty((2, count // 2, paths, process.shocks))
    normals[0, :, :, 1:] = rng.standard_normal((count // 2, paths, process.shocks - 1))
    normals[0, :, :, 0] = ndtri(
        borders[1:, None] - shares[:, None] * rng.random((count // 2, paths))
    )
    np.negative(normals[0], out=normals[1])
    flat = normals.reshape(count * paths, -1)
    return process.advance(stage, np.tile(factors, (count, 1)), flat, rng), np.tile(shares, 2)


@dataclass(frozen=True)
class Estimate:
    """The mean of independent samples."""

    mean: float
    standard_error: float
    samples: int

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        spread = float(samples.std(ddof=1)) if len(samples) > 1 else np.inf
        return cls(float(samples.mean()), spread / len(samples) ** 0.5, len(samples))

    def margin(self, confidence: float) -> float:
        """Half the width of a two-sided interval."""
        from scipy.special import stdtrit

        return float(stdtrit(max(self.samples - 1, 1), (1 + confidence) / 2)) * self.standard_error


def affordable(seconds: float, nanoseconds_each: float, least: int, most: int) -> int:
    """A sample size from an estimate of the work, so that every machine picks the same."""
    return int(np.clip(seconds * 1e9 / max(nanoseconds_each, 1.0), least, most)) // 8 * 8
