"""A buyer who maximises a mix of the mean and the AV@R of the swing's profit, on a tree."""

from collections.abc import Sequence

from swingdesk.base.arrays import Floats
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.engines.tree.exercise import tree_program
from swingdesk.models.tree.process import TreeProcess
from swingdesk.pricing.acceptability import Acceptability
from swingdesk.pricing.bilevel.buyer import TreeBuyer
from swingdesk.pricing.bilevel.futures import Leg, Quantity
from swingdesk.pricing.bilevel.rows import Objective, Sums, add_holding, free_columns


class AverseBuyer(TreeBuyer):
    linear = False

    def __init__(
        self,
        terms: Entitlement,
        tree: TreeProcess,
        cost: Quantity,
        legs: Sequence[Leg],
        measure: Acceptability,
    ) -> None:
        super().__init__(terms, tree, cost, legs)
        self._measure = measure
        self._program = tree_program("buyer's", tree, len(terms.tiers) + 3)
        exposure = terms.exposure[tree.cells.periods]
        profits, bought = Sums(tree.scenarios), Sums(tree.scenarios)
        self._volumes = add_holding(self._program, self.exercise, exposure * self.prices, profits)
        # With a column for each scenario's volume, the strike is one entry in its row.
        totals = free_columns(self._program, tree.scenarios)
        bought.add(self._volumes[self.exercise.entries][tree.paths], terms.exposure)
        bought.equal(self._program, totals)
        objective = Objective(self._program, profits, self.probabilities)
        objective.use(measure)
        self._entries = list(zip(objective.rows.tolist(), totals.tolist(), strict=True))

    def _by_program(self, strike: float) -> Floats:
        for row, column in self._entries:
            self._program.highs.changeCoeff(row, column, strike)
        return self._program.maximise(proven=True).columns[self._volumes]

    def _worth(self, profits: Floats) -> float:
        return self._measure.of(profits, self.probabilities)
