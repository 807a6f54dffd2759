"""The volumes that maximise a swing's expected profit on a tree, without any grid.

There is one decision for each period and each node of the stage at which its volume is fixed.
Its margin is the discounted price expected at that node, less the strike. Limits on periods and
on the total go to the recursion; further windows, ramps and rights go to a linear program.
"""

from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.limits import require_memory
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.swing.program import Decisions, add_swing
from swingdesk.engines.tree.recursion import Recursion, fits_recursion
from swingdesk.models.tree.process import SPOT, TreeProcess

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
    def __init__(self, terms: Entitlement, tree: TreeProcess, stages: Ints | None = None) -> None:
        """`stages` says when each volume is fixed, if the tree's timeline is another contract's."""
        self.terms, self.tree = terms, tree
        self.layer = tree.layer(tree.timeline.chosen_at if stages is None else stages)
        self.entries = tree.entries(self.layer)
        """By cell, its decision."""
        self.exposure = terms.exposure[self.layer.periods]
        self.prices = self.expected(tree.values(SPOT))
        self._recursion = Recursion(terms, self.layer) if fits_recursion(terms) else None

    @property
    def by_recursion(self) -> bool:
        return self._recursion is not None

    def expected(self, values: Floats) -> Floats:
        """From values by cell, what each decision expects of them."""
        sums = np.bincount(self.entries, self.tree.cells.probabilities * values)
        return np.asarray(sums / self.layer.probabilities)

    def decisions(self, weight: float) -> Decisions:
        return Decisions(self.layer.periods, self.layer.parents, weight * self.layer.probabilities)

    def margins(self, strike: float | None = None) -> Floats:
        """By decision, at the contract's own strike or at another."""
        strikes = self.terms.strike[self.layer.periods] if strike is None else strike
        return (self.prices - strikes) * self.exposure

    def volumes(self, margins: Floats) -> list[Floats]:
        """Best volumes by decision: one set, or two where the recursion meets a tie."""
        if self._recursion is not None:
            return self._recursion.volumes(margins)
        return [self.by_program(margins)]

    @cached_property
    def _program(self) -> tuple[LinearProgram, Ints, Floats]:
        program = tree_program("buyer's", self.tree, len(self.terms.tiers) + 1)
        decisions = self.decisions(weight_of(self.layer.probabilities))
        return program, add_swing(program, self.terms, decisions).volumes, decisions.probabilities

    def by_program(self, margins: Floats) -> Floats:
        program, columns, weights = self._program
        program.set_gains(columns, weights * margins)
        return program.maximise(proven=True).columns[columns]

    def penalties(self, volumes: Floats) -> Floats:
        """By scenario."""
        if not any(window.penalised_limits for tier in self.terms.tiers for window in tier):
            return np.zeros(self.tree.scenarios)
        return self.terms.penalties(volumes[self.entries][self.tree.paths])

    def value(self, margins: Floats, volumes: Floats) -> float:
        earned = np.einsum("i,i,i", self.layer.probabilities, margins, volumes)
        return float(
            earned - np.einsum("i,i", self.tree.probabilities[-1], self.penalties(volumes))
        )
