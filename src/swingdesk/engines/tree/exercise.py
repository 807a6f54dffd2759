"""The amounts that maximise a contract's expected profit on a tree, without any grid.

There is one decision for each step and each node of the stage at which it is fixed, and it earns
the price expected at that node. One flow under one total goes to the recursion, and all other
rules to the program.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.limits import require_memory
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.program import Nodes, Program
from swingdesk.contracts.replay import replay
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.simplify import simplified
from swingdesk.engines.tree.recursion import Recursion
from swingdesk.models.tree.process import SPOT, TreeProcess
from swingdesk.solvers.problem import UnacceptedError

_NUMBERS_AN_ENTRY = 30  # of a program's matrix, with the solver's copies and factors


def tree_program(whose: str, tree: TreeProcess, terms_a_period: int) -> LinearProgram:
    """An empty program, if one with so many terms a period in each scenario's rows will fit."""
    require_memory(
        _NUMBERS_AN_ENTRY * terms_a_period * tree.scenarios * len(tree.curve),
        f"A linear program on {tree.scenarios:,} scenarios",
        "Use a smaller tree",
    )
    return LinearProgram(f"the {whose} program", dual_feasibility_tolerance=1e-9)


def weight_of(probabilities: Floats) -> float:
    """A factor for an objective that lifts the rarest node above the solver's tolerance."""
    return float(min(1 / probabilities.min(), 1e3 * len(probabilities)))


class TreeExercise:
    def __init__(self, rules: Rules, tree: TreeProcess, stages: Ints | None = None) -> None:
        """`stages` says when each volume is fixed, if the tree's timeline is another contract's."""
        self.rules, self.tree = rules, tree
        stages = tree.timeline.chosen_at if stages is None else stages
        self.layer = tree.layer(stages[rules.periods])
        """An entry for each decision. Its `periods` are the rules' steps."""
        self._by_period = tree.layer(stages) if rules.settlements else self.layer
        self.entries = tree.entries(self._by_period)
        """By cell, its period's decision."""
        self.exposure = rules.exposure[rules.periods[self.layer.periods]]
        self.prices = self.expected(tree.values(SPOT))
        self._recursion = None
        with suppress(UnacceptedError):
            self._recursion = Recursion(simplified(rules), self.layer)

    @property
    def by_recursion(self) -> bool:
        return self._recursion is not None

    def expected(self, values: Floats) -> Floats:
        """From values by cell, what each decision expects of them."""
        sums = np.bincount(self.entries, self.tree.cells.probabilities * values)
        found, steps = sums / self._by_period.probabilities, self.layer.periods
        if self.rules.settlements:
            nodes = np.arange(len(steps)) - self.layer.offsets[steps]
            found = found[self._by_period.offsets[self.rules.periods[steps]] + nodes]
        return np.asarray(found)

    def nodes(self, weight: float) -> Nodes:
        return Nodes(self.layer.periods, self.layer.parents, weight * self.layer.probabilities)

    def gains(self) -> Floats:
        """By flow and decision."""
        return self.rules.gains(self.prices, self.layer.periods)

    def volumes(self, margins: Floats) -> list[Floats]:
        """For one flow, its best amounts by decision: one set, or two if the recursion meets a
        tie."""
        if self._recursion is not None:
            return self._recursion.volumes(margins)
        return [self.by_program(margins)]

    @cached_property
    def _program(self) -> Program:
        lp = tree_program("buyer's", self.tree, len(self.rules.stocks) + 1)
        return Program(self.rules, self.nodes(weight_of(self.layer.probabilities)), lp)

    def by_program(self, margins: Floats) -> Floats:
        return np.asarray(self._program.maximise(margins[None], proven=True).flows[0])

    def best(self) -> tuple[Floats, float]:
        """The best amounts by flow and decision, and how much more a search cut short leaves
        open."""
        if self._recursion is not None:
            return self._recursion.volumes(self.gains()[0])[0][None], 0.0
        found = self._program.maximise(self.gains())
        return found.flows, (found.upper_bound - found.value) / weight_of(self.layer.probabilities)

    @cached_property
    def paths(self) -> Ints:
        """The decisions by scenario and step."""
        layer, last = self.layer, self.tree.timeline.stages - 1
        decisions = [layer.offsets[-2] + self.tree.ancestors(last, int(layer.stages[-1]))]
        for _ in range(self.rules.steps - 1):
            decisions.append(layer.parents[decisions[-1]])
        return np.column_stack(decisions[::-1])

    def charges(self, flows: Floats) -> Floats:
        """By scenario and step, the penalties and the costs of moves."""
        by_path = flows[:, self.paths]
        return replay(self.rules, self.rules.volumes(by_path), flows=by_path).charges()

    def penalties(self, volumes: Floats) -> Floats:
        """By scenario, the sum of the `charges` of one flow."""
        rules = self.rules
        priced = any(len(s.penalised) or s.worth is not None for s in rules.stocks)
        if priced or any(m.cost.any() for m in rules.modes) or rules.fixed is not None:
            return np.asarray(self.charges(volumes[None]).sum(axis=1))
        return np.zeros(self.tree.scenarios)

    def value(self, margins: Floats, volumes: Floats) -> float:
        earned = np.einsum("i,i,i", self.layer.probabilities, margins, volumes)
        return float(
            earned - np.einsum("i,i", self.tree.probabilities[-1], self.penalties(volumes))
        )
