"""Backward induction on a scenario tree.

A swing without rights is solved exactly. Any other problem is solved on its own grid of states:
the policy run through every node then gives a lower bound, and the recursion that never
underrates a state gives an upper one. Neither has a sampling error.

For a model that is no tree, one is built. A path of the model then reads the mean continuation
of the nodes nearest to it, so the sampled bounds hold for the model and show the tree's error.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.blend import Blend
from swingdesk.base.errors import InputError
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.contracts.graph.problem import GraphProblem
from swingdesk.contracts.problem import Outlook, Problem
from swingdesk.contracts.volume.problem import VolumeProblem
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.settings import Engine
from swingdesk.engines.tree.exercise import TreeExercise
from swingdesk.models.process import Process
from swingdesk.models.tree.building import Chart, build_tree, coordinates
from swingdesk.models.tree.model import USUAL_SCENARIOS
from swingdesk.models.tree.process import TreeProcess

_NEIGHBOURS = 4


def uses_tree(process: Process, settings: Engine) -> bool:
    if isinstance(process, TreeProcess) and settings.kind not in ("auto", "tree"):
        raise InputError(
            f'engine.kind: is "{settings.kind}", but a model of kind "tree" is solved on its '
            "tree. Leave the engine out."
        )
    return isinstance(process, TreeProcess) or settings.kind == "tree"


def tree_for(process: Process, settings: Engine) -> tuple[TreeProcess, list[Chart]]:
    """The process itself if it is a tree, and otherwise one built from it."""
    if isinstance(process, TreeProcess):
        return process, []
    return build_tree(process, settings.seed, round(USUAL_SCENARIOS * settings.refinement**2))


class TreePolicy(Policy):
    engine = "tree"
    reading_effort = 2.0
    bias = "The tree is too coarse for this model. Use the default engine."

    def __init__(self, problem: Problem, process: Process, settings: Engine) -> None:
        self.problem, self.process = problem, process
        self.tree, self._charts = tree_for(process, settings)
        self._stages = range(process.timeline.stages)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self.tree.notes)

    def _nodes(self, stage: int) -> Floats:
        return np.arange(len(self.tree.parents[stage]), dtype=np.float64)[:, None]

    def _induction(self, step: Callable[[int, Floats, Floats], Floats]) -> Iterator[Floats]:
        """The continuation of each stage from the last back, and then the root's value."""
        table = self.problem.final_values(self.tree.scenarios)
        yield table
        for stage in track(reversed(self._stages), "Solving the tree", len(self._stages)):
            values = step(stage, self.tree.prices(stage, self._nodes(stage)), table)
            table = self.tree.expectation(stage, values)
            yield table

    @cached_property
    def _tables(self) -> list[Floats]:
        sizes = [len(self.tree.parents[s]) * self.problem.size(s + 1) for s in self._stages]
        require_memory(
            sum(sizes) + 4 * max(sizes),
            f"The states of {self.tree.nodes:,} nodes",
            "Use a smaller tree, lower engine.refinement",
        )
        return list(self._induction(self.problem.step_back))[-2::-1]

    @cached_property
    def _exercise(self) -> TreeExercise | None:
        problem = self.problem
        if isinstance(problem, VolumeProblem | GraphProblem) and problem.terms.rights is None:
            return TreeExercise(problem.terms, self.tree)
        return None

    @cached_property
    def _played(self) -> tuple[float, Floats, Floats]:
        """The expected cash, and each period's expected volume and delta."""
        tree, timeline = self.tree, self.process.timeline
        if (exercise := self._exercise) is not None:
            margins = exercise.margins()
            volumes = exercise.volumes(margins)[0]
            cash, offsets = exercise.value(margins, volumes), exercise.layer.offsets
            taken = [
                volumes[offsets[periods.start] : offsets[periods.stop]].reshape(-1, len(nodes)).T
                for periods, nodes in zip(
                    map(timeline.chosen, self._stages), tree.parents, strict=True
                )
            ]
        else:
            cash, taken, states = 0.0, [], self.problem.start(1)
            for stage, table in enumerate(self._tables):
                prices, states = tree.prices(stage, self._nodes(stage)), states[tree.parents[stage]]
                move = self.problem.step_forward(stage, prices, states, Outlook.of(table))
                cash += float(np.einsum("i,i", tree.probabilities[stage], move.cash))
                taken.append(move.volumes)
                states = move.states
        means, deltas = np.empty((2, len(tree.curve)))
        for stage, volumes in enumerate(taken):
            periods, weighted = timeline.chosen(stage), tree.probabilities[stage][:, None] * volumes
            means[periods] = weighted.sum(axis=0)
            deltas[periods] = (
                weighted * tree.sensitivities(stage, self._nodes(stage), periods)
            ).sum(0)
        return cash, means, deltas * self.problem.exposure

    def value(self) -> float:
        return self._played[0]

    def expectations(self) -> tuple[Floats, Floats]:
        return self._played[1:]

    def ceiling(self) -> float | None:
        if self.process is not self.tree:
            return None
        if self._exercise is not None:
            return self.value()
        for table in self._induction(self.problem.step_back_above):  # noqa: B007
            pass
        return max(float(table[0, 0]), self.value())

    def _outlook(self, stage: int, factors: Floats) -> Outlook:
        if not self._charts:
            nodes, weights = factors.astype(np.int64), np.ones_like(factors)
            return Outlook(Blend(nodes, weights), self._tables[stage])
        from scipy.spatial import KDTree

        chart = self._charts[stage]
        points = np.hstack(coordinates(self.process, stage, factors)) * chart.weights
        ranks = np.arange(min(_NEIGHBOURS, len(chart.centres))) + 1
        gaps, found = KDTree(chart.centres).query(points, ranks)
        weights = self.tree.probabilities[stage][found] / (gaps**2 + 1e-3)
        blend = Blend(np.asarray(found, np.int64), weights / weights.sum(axis=1, keepdims=True))
        return Outlook(blend, self._tables[stage])

    def forwards(self) -> Iterator[Continuation]:
        return (partial(self._outlook, stage) for stage in range(len(self._tables)))

    def backwards(self) -> Iterator[Continuation]:
        return reversed(list(self.forwards()))
