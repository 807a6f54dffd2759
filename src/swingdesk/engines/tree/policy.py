"""The policy on a scenario tree.

The program, or the recursion for one total, gives each node its best amounts. Where that program
would be too large, the policy is that of the solver's grid. Its upper bound is then the mean, over
all scenarios, of the best schedule in hindsight after charges. Neither has a sampling error.

For a model that is no tree, one is built. A path of the model then reads the mean continuation
of the nodes nearest to it, so the sampled bounds hold for the model and show the tree's error.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.blend import Blend
from swingdesk.base.errors import InputError, SolverError
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.contracts.replay import flows_of
from swingdesk.engines.driver import Driver
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.settings import Engine
from swingdesk.engines.tree.exercise import TreeExercise
from swingdesk.models.process import Process
from swingdesk.models.tree.building import SplitCoordinates, build_tree, coordinates
from swingdesk.models.tree.model import USUAL_SCENARIOS
from swingdesk.models.tree.process import TreeProcess
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem

_NEIGHBOURS = 4
_MOST_LINEAR, _MOST_INTEGERS = 1_000_000, 6000  # columns of a program


def uses_tree(process: Process, settings: Engine) -> bool:
    if isinstance(process, TreeProcess) and settings.kind not in ("auto", "tree"):
        raise InputError(
            f'engine.kind: is "{settings.kind}", but a model of kind "tree" is solved on its '
            "tree. Leave the engine out."
        )
    return isinstance(process, TreeProcess) or settings.kind == "tree"


def tree_for(process: Process, settings: Engine) -> tuple[TreeProcess, list[SplitCoordinates]]:
    """The process itself if it is a tree, and otherwise one built from it."""
    if isinstance(process, TreeProcess):
        return process, []
    return build_tree(process, settings.seed, round(USUAL_SCENARIOS * settings.refinement**2))


class TreePolicy(Policy):
    engine = "tree"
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

    @cached_property
    def _tables(self) -> list[Floats]:
        sizes = [len(self.tree.parents[s]) * self.problem.size(s + 1) for s in self._stages]
        require_memory(
            sum(sizes) + 4 * max(sizes),
            f"The states of {self.tree.nodes:,} nodes",
            "Use a smaller tree, lower engine.refinement",
        )
        tables = [self.problem.final_values(self.tree.scenarios)]
        for stage in track(reversed(self._stages[1:]), "Solving the tree", len(self._stages) - 1):
            tables.append(self.tree.expectation(stage, self._values(stage, tables[-1])))
        return tables[::-1]

    def _values(self, stage: int, continuation: Floats) -> Floats:
        return self.problem.step_back(
            stage, self.tree.prices(stage, self._nodes(stage)), continuation
        )

    @cached_property
    def _optimum(self) -> tuple[list[Move], float] | None:
        """By stage, each node's move; and how much more a search cut short leaves open."""
        tree, rules = self.tree, self.problem.rules
        exercise = TreeExercise(rules, tree)
        decisions, layer = len(exercise.prices), exercise.layer
        choices = decisions * sum(len(modes.moves) for modes in rules.modes)
        choices += sum(
            len(rate.pieces) * int(rate.applies[layer.periods].sum())
            for rate in rules.rates
            if not rate.convex
        )
        columns = len(rules.flows) * (len(rules.flows) + len(rules.stocks))
        too_large = choices > _MOST_INTEGERS or decisions * columns > _MOST_LINEAR
        if too_large and not exercise.by_recursion:
            return None
        try:
            flows, open_gap = exercise.best()
        except SolverError:
            if rules.linear:
                raise
            return None  # the integer search found no schedule in time
        cash = (exercise.gains() * flows).sum(axis=0)
        cash[exercise.paths] -= exercise.charges(flows)
        moves, steps = [], rules.periods.searchsorted(tree.timeline.chosen_offsets)
        for stage, nodes in enumerate(map(len, tree.parents)):
            own = slice(*steps[stage : stage + 2])
            entries = slice(layer.offsets[own.start], layer.offsets[own.stop])
            amounts = flows[:, entries].reshape(len(flows), -1, nodes).swapaxes(1, 2)
            earned = cash[entries].reshape(-1, nodes).sum(axis=0)
            volumes, settled = rules.volumes(amounts, own), rules.settled(amounts, own)
            moves.append(Move(volumes, earned, np.empty((nodes, 0)), earned, settled))
        return moves, open_gap

    def decide(
        self,
        stage: int,
        continuation: Continuation,
        factors: Floats,
        prices: Floats,
        states: Floats,
    ) -> Move:
        if self.process is not self.tree or self._optimum is None:
            return super().decide(stage, continuation, factors, prices, states)
        nodes, move, periods = (
            factors[:, 0].astype(np.int64),
            self._optimum[0][stage],
            self.tree.timeline.chosen(stage),
        )
        # The cash is at the prices that the caller passes, which it then replaces by the true ones.
        moved = (prices - self.tree.prices(stage, factors)) * self.problem.exposure[periods]
        cash = move.cash[nodes] + np.einsum("ij,ij->i", moved, move.volumes[nodes])
        return Move(move.volumes[nodes], cash, states, cash, move.settled[nodes])

    @cached_property
    def _moves(self) -> list[Move]:
        """By stage and node."""
        if self._optimum is not None:
            return self._optimum[0]
        tree, moves = self.tree, []
        driver = Driver(self if self.process is tree else _OnNodes(self), 1)
        for stage in self._stages:
            driver.states = driver.states[tree.parents[stage]]
            moves.append(driver.step(self._nodes(stage)).move)
        return moves

    def value(self) -> float:
        pairs = zip(self.tree.probabilities, self._moves, strict=True)
        return sum(float(np.einsum("i,i", chances, move.cash)) for chances, move in pairs)

    def expectations(self) -> tuple[Floats, Floats]:
        tree, (means, deltas) = self.tree, np.empty((2, len(self.tree.curve)))
        for stage, move in enumerate(self._moves):
            periods, weighted = (
                tree.timeline.chosen(stage),
                tree.probabilities[stage][:, None] * move.volumes,
            )
            means[periods] = weighted.sum(axis=0)
            deltas[periods] = (
                weighted * tree.sensitivities(stage, self._nodes(stage), periods)
            ).sum(0)
        return means, deltas * self.problem.exposure

    def expected_flows(self) -> Floats:
        rules, steps = self.problem.rules, np.flatnonzero(self.problem.rules.delivers)
        return np.hstack(
            [
                np.einsum(
                    "n,fnp->fp",
                    chances,
                    flows_of(rules, move.volumes, steps[self.tree.timeline.chosen(stage)]),
                )
                for stage, (chances, move) in enumerate(
                    zip(self.tree.probabilities, self._moves, strict=True)
                )
            ]
        )

    def upper_bound(self) -> float | None:
        if self.process is not self.tree:
            return None
        if self._optimum is not None:
            return self.value() + self._optimum[1]
        best = self.problem.best_penalised(self._hindsights())
        return float(np.einsum("i,i", self.tree.probabilities[-1], best))

    def _hindsights(self) -> Iterator[Hindsight]:
        """Every scenario as a path, with the exact means over each node's successors."""
        tree, nodes = self.tree, np.arange(self.tree.scenarios)
        for stage in reversed(self._stages):
            parents, worth = tree.parents[stage][nodes], self._moves[stage].worth[:, None]
            values = self._values(stage, self._tables[stage])
            expected = tree.expectation(stage, values)
            own = worth[nodes, 0] - tree.expectation(stage, worth)[parents, 0]
            states = self._moves[stage - 1].states if stage else self.problem.start(1)
            prices = tree.prices(stage, self._nodes(stage))[nodes]
            increments = values[nodes] - expected[parents]
            yield Hindsight(
                stage,
                prices,
                increments,
                states[parents],
                own,
                partial(np.ndarray.__getitem__, expected, parents),
            )
            nodes = parents

    def _continuation(self, stage: int, factors: Floats) -> ContinuationValue:
        if not self._charts:
            nodes, weights = factors.astype(np.int64), np.ones_like(factors)
            return ContinuationValue(Blend(nodes, weights), self._tables[stage])
        from scipy.spatial import KDTree

        chart = self._charts[stage]
        points = np.hstack(coordinates(self.process, stage, factors)) * chart.weights
        ranks = np.arange(min(_NEIGHBOURS, len(chart.centres))) + 1
        gaps, found = KDTree(chart.centres).query(points, ranks)
        weights = self.tree.probabilities[stage][found] / (gaps**2 + 1e-3)
        blend = Blend(np.asarray(found, np.int64), weights / weights.sum(axis=1, keepdims=True))
        return ContinuationValue(blend, self._tables[stage])

    def forwards(self) -> Iterator[Continuation]:
        return (partial(self._continuation, stage) for stage in self._stages)

    def backwards(self) -> Iterator[Continuation]:
        return reversed(list(self.forwards()))


class _OnNodes(TreePolicy):
    """The policy of a tree that was built for a model, on that tree's own nodes."""

    _optimum = None

    def __init__(self, built: TreePolicy) -> None:
        self.problem, self.process, self.tree = built.problem, built.tree, built.tree
        self._charts, self._stages, self._tables = [], built._stages, built._tables
