"""Profits by scenario as rows of a linear program, and their acceptability as its objective.

P = Σ weights × columns,    z ≥ a − P,    z ≥ 0
maximise w E P + (1 − w) (a − E z / α)
"""

from dataclasses import dataclass, field

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.swing.entitlement import FIRM
from swingdesk.contracts.swing.program import add_period_limits, add_ramp, add_rights, add_window
from swingdesk.engines.tree.exercise import TreeExercise, weight_of
from swingdesk.pricing.acceptability import Acceptability


@dataclass
class Sums:
    """A linear expression for each of `count` rows, gathered in blocks of terms."""

    count: int
    columns: list[Ints] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)

    def add(self, columns: Ints, weights: Floats | float) -> None:
        """`columns` has one or more entries for each row, and `weights` is broadcast to it."""
        self.columns.append(columns.reshape(self.count, -1))
        self.weights.append(np.broadcast_to(weights, columns.shape).reshape(self.count, -1))

    def equal(self, program: LinearProgram, totals: Ints) -> Ints:
        """Rows that set the columns `totals` to the sums. A dual is the worth of adding one."""
        columns = np.column_stack([totals, *self.columns])
        weights = np.column_stack([np.ones(self.count), *(-block for block in self.weights)])
        return program.add_rows(0.0, 0.0, columns, weights)


def free_columns(program: LinearProgram, count: int) -> Ints:
    return program.add_columns(np.full(count, -np.inf), np.inf)


def add_holding(
    program: LinearProgram, exercise: TreeExercise, margins: Floats, profits: Sums
) -> Ints:
    """A swing's clauses, with its margins by cell and its penalties added to `profits`.

    Returns the columns of its volumes, by decision.
    """
    terms, decisions = exercise.terms, exercise.decisions(0.0)  # penalties are not a gain here
    volumes, paths = add_period_limits(program, terms, decisions), exercise.tree.paths
    profits.add(volumes[exercise.entries][paths], margins[paths])
    for window in (window for tier in terms.tiers for window in tier):
        first, last = program.highs.getNumCol(), window.periods.stop - 1
        count = len(add_window(program, window, decisions, volumes))
        rows = exercise.entries[paths[:, last]] - exercise.layer.offsets[last]
        for place, due in enumerate(due for due in (window.below, window.above) if due != FIRM):
            profits.add(first + place * count + rows, -due)
    add_ramp(program, terms, decisions, volumes)
    add_rights(program, terms, decisions, volumes)
    return volumes


class Objective:
    """The acceptability of the profits, times `weight`."""

    def __init__(self, program: LinearProgram, profits: Sums, probabilities: Floats) -> None:
        self._program, self._probabilities = program, probabilities
        self.weight, count = weight_of(probabilities), len(probabilities)
        self.profits = free_columns(program, count)
        self.rows = profits.equal(program, self.profits)
        self._border = free_columns(program, 1)
        self._shortfalls = program.add_columns(np.zeros(count), np.inf)
        tail = np.column_stack([self._shortfalls, self.profits, self._border.repeat(count)])
        program.add_rows(0.0, np.inf, tail, [1.0, 1.0, -1.0])

    def use(self, measure: Acceptability) -> None:
        share = 1.0 if measure.is_mean else measure.mean_weight
        weights = self.weight * self._probabilities
        self._program.set_gains(self.profits, share * weights)
        self._program.set_gains(self._border, (1 - share) * self.weight)
        self._program.set_gains(self._shortfalls, -(1 - share) / measure.alpha * weights)
