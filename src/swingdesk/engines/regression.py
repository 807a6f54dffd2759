"""Least-squares Monte Carlo, for any process and any decision problem.

From the last stage back, each path's step is sampled afresh in mirrored pairs, the next stage
is solved on the samples, and their mean is regressed on a basis of the path's factors and on the
step's control variates. These cancel most of the noise, so a few hundred paths fit a close policy.
Only the coefficients are kept: paths are drawn again from checkpoints, and states pass in blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.blend import Blend
from swingdesk.base.compiled import blocks, in_parallel, serial_blas
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.base.replay import Replay
from swingdesk.engines.basis import Basis
from swingdesk.engines.branches import Branches, branch
from swingdesk.engines.driver import path_blocks
from swingdesk.engines.policy import USUAL_REACH, Continuation, Policy
from swingdesk.engines.sampling import FITTING, generator, opening_factors
from swingdesk.engines.settings import Engine
from swingdesk.engines.sizes import Sizes
from swingdesk.engines.yearly_basis import YearlyBasis, year_ends
from swingdesk.models.process import Process
from swingdesk.solvers.problem import ContinuationValue, Problem

_WIDENING = 1.2  # of the fitting paths' shocks, so that the fit holds in the tails too
_RIDGE = 1e-3  # in paths; it pulls empty corners to the linear fit
_CELLS_IN_A_BLOCK = 150_000
_PATHS_FOR_A_CONTROL = 10
_FOLLOWS_MARKET = 0.25  # of a move in the curve, at most, is left in such a margin


@dataclass(frozen=True, eq=False)
class _StageFit:
    """One stage's regression of the continuation value on the basis."""

    basis: Basis | YearlyBasis
    coefficients: Floats
    """By basis function and state."""
    whitening: Floats | None = None
    """In single precision: takes the basis to orthonormal terms, to which the coefficients then
    belong. Those of the basis itself are large and cancel, which would leave only rounding."""

    def __call__(self, factors: Floats) -> ContinuationValue:
        terms = self.basis(factors)
        terms = terms if self.whitening is None else terms @ self.whitening
        return ContinuationValue(Blend.dense(terms), self.coefficients)


class RegressionPolicy(Policy):
    engine = "lsmc"
    stages_before = 0
    """Set on a later valuation of a deal, it gives each day the random numbers that it had."""

    def __init__(self, problem: Problem, process: Process, settings: Engine) -> None:
        self.problem = problem.for_sampling(settings.accuracy or problem.sampling.accuracy)
        self.process, self.seed = process, settings.seed
        stages = range(process.timeline.stages)
        self.cells = sum(self.problem.size(stage + 1) for stage in stages)
        sizes = Sizes(self.problem, process, settings)
        self.paths = sizes.fitting_paths
        self.branches = 2
        # Under a strike that follows the market, only the nearest months have a margin that moves.
        by_year = process.branches and np.min(process.mean_sensitivities) > _FOLLOWS_MARKET
        self._year_ends = year_ends(problem.rules) if by_year else np.empty(0, np.int64)
        self._widenings, self._finer = np.full(len(stages), _WIDENING), 1
        if process.branches and not process.certain:  # before any other work on the deal
            self._require_memory(self.paths)
            sizes.require_work(self.paths)

    def widen(self, stage: int, reach: float) -> None:
        self._widenings[: stage + 1] *= reach / USUAL_REACH
        if reach > 2 * USUAL_REACH:  # or the wider sample would blur the centre
            self.paths, self._finer = 2 * self.paths, 2

    def _require_memory(self, paths: int) -> None:
        stages, numbers = self.process.timeline.stages, paths * self.process.dimension
        terms = 68.0 if len(self._year_ends) else 45.0  # about, in a stage's basis
        kept = self.cells * np.dtype(self.problem.precision).itemsize / 8
        require_memory(
            Replay.footprint(stages, stages * numbers) + terms * (kept + paths),
            f"Regressing {self.cells // stages:,} states a stage on {paths:,} paths",
            "Lower engine.fitting_paths or engine.refinement",
        )

    def _walk(self) -> Replay:
        process, opening = self.process, opening_factors(self.process, self.paths, FITTING)
        widenings = self._widenings

        def advance(stage: int, factors: Floats) -> Floats:
            rng = generator(self.seed, FITTING, self.stages_before + stage)
            normals = widenings[stage] * rng.standard_normal((len(factors), process.shocks))
            return process.advance(stage, factors, normals, rng)

        stages = process.timeline.stages
        self._require_memory(len(opening))
        return Replay(advance(0, opening), advance, stages, stages * opening.size)

    @cached_property
    def _fits(self) -> list[_StageFit]:
        fits: list[_StageFit] = []
        stages = self.process.timeline.stages
        with serial_blas():
            for back, factors in enumerate(track(reversed(self._walk()), "Fitting", stages), 1):
                fits.append(self._fit(stages - back, factors, fits[-1] if fits else None))
        return fits[::-1]

    def _fit(self, stage: int, factors: Floats, later: _StageFit | None) -> _StageFit:
        spreads = sum(bool(flow.traded.any()) for flow in self.problem.rules.flows) > 1
        yearly = YearlyBasis.over(self.process, stage, factors, self._year_ends, self._finer)
        basis = yearly or Basis.over(self.process, stage, factors, self._finer, spreads=spreads)
        design, size = basis(factors), self.problem.size(stage + 1)
        precision = self.problem.precision
        if later is None:
            coefficients = np.zeros((design.shape[1], size))
            coefficients[:1] = self.problem.final_values(1)
            return _StageFit(basis, coefficients)

        parts = path_blocks(len(factors), 2 * self.branches)  # a row of a whole grid is dear
        samples = in_parallel(
            lambda rows: self._samples(stage + 1, factors[rows], rows.start), parts
        )
        terms, count = design, design.shape[1]
        if len(factors) >= _PATHS_FOR_A_CONTROL * samples[0].controls.shape[1]:
            terms = np.hstack([design, np.vstack([own.controls for own in samples])])
        ridge = np.full(terms.shape[1], _RIDGE)
        ridge[: basis.straight], ridge[0], ridge[count:] = 1e-7, 0, 4 / self.branches
        # By term and path: what the path's value adds to the term's coefficient.
        gram = terms.T @ terms + np.diag(ridge)
        shares, whitening = np.linalg.inv(gram)[:count] @ terms.T, None
        if precision != np.float64:
            root = np.linalg.cholesky(gram[:count, :count] / len(terms)).T
            shares, whitening = (root @ shares).astype(precision), np.linalg.inv(root)

        def fitted(part: int) -> Floats:
            values, own = self._targets(stage + 1, samples[part], later), shares[:, parts[part]]
            # In single precision the terms of one state lie together, to be read as vectors.
            return np.asarray(own @ values if precision == np.float64 else (values.T @ own.T).T)

        return _StageFit(basis, reduce(np.add, in_parallel(fitted, range(len(parts)))), whitening)

    def _samples(self, stage: int, earlier: Floats, block: int) -> Branches:
        rng = generator(self.seed, "targets", self.stages_before + stage, block)
        if self.process.branches:
            return branch(self.process, stage, earlier, self.branches, rng)
        nothing = earlier[:, :0]
        return Branches(self.process.advance(stage, earlier, nothing, rng), np.ones(1), nothing)

    def _targets(self, stage: int, samples: Branches, fit: _StageFit) -> Floats:
        """By path and state: the mean over the path's samples of the value on entering `stage`."""
        prices, later = self.process.prices(stage, samples.factors), fit(samples.factors)
        rows, problem = np.arange(len(prices)).reshape(len(samples.weights), -1), self.problem
        each = max(_CELLS_IN_A_BLOCK // problem.size(stage + 1), problem.sampling.fewest_rows)
        means = np.empty((rows.shape[1], problem.size(stage)), problem.precision)
        for paths in blocks(len(means), -(-each // len(rows))):
            own = rows[:, paths].ravel()
            means[paths] = samples.mean(
                problem.step_back(stage, prices[own], later.part(own).full())
            )
        return means

    def forwards(self) -> Iterator[Continuation]:
        return iter(self._fits)

    def backwards(self) -> Iterator[Continuation]:
        return reversed(self._fits)
