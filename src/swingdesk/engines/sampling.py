"""Seeded random draws. Each purpose has its own stream, so no two results share paths."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.quantiles import student_beyond
from swingdesk.models.process import Process
from swingdesk.models.scenarios import ScenarioProcess

FITTING = "fitting"


def generator(seed: int, purpose: str, *place: int) -> np.random.Generator:
    key = [seed, crc32(purpose.encode()), *place]
    # As an array it gives the same stream, in half the time.
    return np.random.Generator(np.random.SFC64(np.array(key, np.uint32) if seed < 2**32 else key))


def opening_factors(process: Process, paths: int, purpose: str) -> Floats:
    """Where the paths start. Of given scenarios, half serve the fit and the others the rest."""
    if not isinstance(process, ScenarioProcess):
        return process.start(paths)
    numbers = np.arange(process.count)
    fits = numbers < process.count // 2
    return process.start_on(numbers[fits if purpose == FITTING else ~fits][:paths])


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
        return student_beyond((1 - confidence) / 2, max(self.samples - 1, 1)) * self.standard_error
