"""Backward induction on a grid of price factors, with the exact law of each step."""

import weakref
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.base.replay import Replay
from swingdesk.engines.lattice.axis import Resolution
from swingdesk.engines.lattice.mesh import LineMesh, Mesh, PlaneMesh, PointMesh
from swingdesk.engines.lattice.rights_value import RightsValue, rights_value
from swingdesk.engines.lattice.spike_mesh import SpikeMesh
from swingdesk.engines.policy import USUAL_REACH, Continuation, Policy
from swingdesk.models.gaussian import GaussianProcess
from swingdesk.models.process import Process
from swingdesk.models.spikes.process import SpikeProcess
from swingdesk.solvers.problem import ContinuationValue, Problem, SmoothProblem

# From fine to coarse. A deal gets the finest that needs no more than the moves given.
_WITH_CORRECTIONS = (
    1.5e7,
    [Resolution(2.4, 12, 7.5), Resolution(1.5, 8, 6.5), Resolution(0.8, 5, 5.2)],
)
# Thousands of prices put their kinks all over a cell, so what the corrections leave cancels.
_OF_MANY_PRICES = Resolution(0.8, 3.25, 5, staggered=True)
_MANY_STAGES, _MANY_PRICES, _MANY_STATES = 180, 4000, 500
_IN_TWO_FACTORS = (
    2.5e8,
    [Resolution(1.5, 8, 6.5), Resolution(0.8, 5, 6), Resolution(0.8, 3.5, 5)],
)
_WITHOUT_CORRECTIONS = (
    7.5e8,
    [
        Resolution(max(n / 5, 0.8), n, 5.75, staggered=True)
        for n in (64, 45, 32, 22, 16, 11, 8, 5, 3.5)
    ],
)


def _mesh(process: Process, resolution: Resolution) -> Mesh:
    if process.certain:
        return PointMesh(process)
    if isinstance(process, SpikeProcess):
        return SpikeMesh(process, resolution)
    assert isinstance(process, GaussianProcess)
    return (LineMesh if process.dimension == 1 else PlaneMesh)(process, resolution)


def fits_lattice(process: Process) -> bool:
    gaussian = isinstance(process, GaussianProcess) and process.dimension <= 2
    return gaussian or isinstance(process, SpikeProcess) or process.certain


class LatticePolicy(Policy):
    engine = "lattice"

    def __init__(
        self,
        problem: Problem,
        process: Process,
        refinement: float = 1.0,
        accuracy: float | None = None,
    ) -> None:
        self._room = min(problem.sampling.accuracy / accuracy, 50.0) if accuracy else 1.0
        self.problem, self.process, self.refinement = problem, process, refinement
        self.stages, self._leeway = process.timeline.stages, (0, 0.0)

    def widen(self, stage: int, reach: float) -> None:
        self._leeway = stage, reach - USUAL_REACH
        vars(self).pop("mesh", None)  # the choice of engine may have looked at it

    @cached_property
    def _sizes(self) -> Floats:
        return np.array([self.problem.size(stage + 1) for stage in range(self.stages)], dtype=float)

    @cached_property
    def _stage_moves(self) -> Floats:
        return np.array([self.problem.moves(stage) for stage in range(self.stages)])

    def _moves(self, mesh: Mesh) -> float:
        """A vector of the expectation's terms, at twenty states, counts as one move."""
        return float(mesh.counts() @ (self._stage_moves + mesh.taps() * (1 + self._sizes / 20)))

    @cached_property
    def _many_prices(self) -> bool:
        """Whether this is a long deal in hours with many states."""
        if not isinstance(self.problem, SmoothProblem) or self.process.dimension > 1:
            return False
        widths = self.problem.totals.high - self.problem.totals.low
        free = self.process.timeline.chosen_at[widths > widths.max() / 4]
        long = len(free) >= _MANY_PRICES and len(np.unique(free)) >= _MANY_STAGES
        return bool(long and self._sizes.mean() >= _MANY_STATES)

    @cached_property
    def mesh(self) -> Mesh:
        moves, resolutions = _WITHOUT_CORRECTIONS
        if self._many_prices:
            resolutions = [_OF_MANY_PRICES]
        elif isinstance(self.problem, SmoothProblem):
            moves, resolutions = (
                _WITH_CORRECTIONS if self.process.dimension == 1 else _IN_TWO_FACTORS
            )
        for resolution in resolutions:
            if self._moves(_mesh(self.process, resolution)) <= moves * self._room:
                break
        return _mesh(
            self.process, replace(resolution.refined(self.refinement), leeway=self._leeway)
        )

    @property
    def moves(self) -> float:
        """Of one backward pass, for choosing an engine."""
        return self._moves(self.mesh)

    @property
    def footprint(self) -> float:
        """The numbers held at one time."""
        tables = self.mesh.counts() * self._sizes
        return Replay.footprint(self.stages, float(tables.sum())) + 4 * float(tables.max())

    def _step_back(self, stage: int, continuation: Floats) -> Floats:
        """The continuation of the stage before."""
        prices = self.process.prices(stage, self.mesh.nodes(stage))
        if isinstance(self.problem, SmoothProblem):
            values = self.problem.step_back_smooth(
                stage, prices, continuation, self.mesh.line(stage)
            )
        else:
            values = self.problem.step_back(stage, prices, continuation)
        for blend in self.mesh.expectation(stage):
            values = blend.of(values)
        return values

    @cached_property
    def _tables(self) -> Replay:
        """The continuations at the nodes, from the last stage back."""
        counts = self.mesh.counts()
        require_memory(
            self.footprint,
            f"A lattice of {counts.max():,} prices by {self._sizes.max():,.0f} states",
            "Lower engine.refinement, use --engine lsmc",
        )
        policy = weakref.proxy(self)  # a cycle would keep the tables until the next collection
        return Replay(
            self.problem.final_values(counts[-1]),
            lambda back, later: policy._step_back(policy.stages - back, later),
            self.stages,
            float(counts @ self._sizes),
        )

    @cached_property
    def _quick(self) -> RightsValue | None:
        if not isinstance(self.problem, SmoothProblem):
            return None
        return rights_value(self.problem.totals, self.process, self.refinement)

    def value(self) -> float | None:
        return None if self.problem.rough else self._value

    @cached_property
    def _value(self) -> float:
        if self._quick is not None:
            return self._quick.value
        for table in track(self._tables, "Solving the lattice", self.stages):  # noqa: B007
            pass
        return float(self._step_back(0, table)[0, 0])

    @property
    def corrected(self) -> bool:
        return isinstance(self.problem, SmoothProblem)

    @property
    def solved(self) -> bool:
        return self.corrected and "_tables" in vars(self)

    def _continuation(self, stage: int, table: Floats, factors: Floats) -> ContinuationValue:
        return ContinuationValue(self.mesh.interpolation(stage, factors), table)

    def forwards(self) -> Iterator[Continuation]:
        for stage, table in enumerate(reversed(self._tables)):
            yield partial(self._continuation, stage, table)

    def backwards(self) -> Iterator[Continuation]:
        for back, table in enumerate(self._tables, start=1):
            yield partial(self._continuation, self.stages - back, table)

    def expectations(self) -> tuple[Floats, Floats] | None:
        """By carrying probabilities forward, which differentiates the backward pass."""
        if self._quick is not None and (quick := self._quick.expectations()) is not None:
            return quick
        problem, process, mesh = self.problem, self.process, self.mesh
        if not isinstance(problem, SmoothProblem):
            return None
        volumes, deltas = np.zeros((2, len(process.curve)))
        probabilities = np.ones((1, 1))
        for stage, table in enumerate(track(reversed(self._tables), "Deltas", self.stages)):
            for blend in mesh.transition(stage):
                probabilities = blend.of(probabilities)
            nodes, periods = mesh.nodes(stage), process.timeline.chosen(stage)
            probabilities, taken = problem.push(
                stage, process.prices(stage, nodes), table, self.mesh.line(stage), probabilities
            )
            volumes[periods] = taken.sum(axis=0)
            deltas[periods] = (taken * process.sensitivities(stage, nodes, periods)).sum(axis=0)
        return volumes, deltas * problem.exposure
