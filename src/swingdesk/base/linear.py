"""Linear and mixed-integer programs, built in blocks and solved by HiGHS.

Maximise gains · x, with low ≤ x ≤ high for the columns and low ≤ A x ≤ high for the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swingdesk.base.arrays import Floats, Ints

_MOST_NODES = 2000  # of a branch and bound; a time limit would differ between machines


class InfeasibleError(Exception):
    """No point meets every row."""


@dataclass(frozen=True, eq=False)
class Solution:
    value: float
    columns: Floats
    ceiling: float
    """No point earns more. Above `value` only where an integer search was cut short."""
    duals: Floats
    """By row, what one more unit of its limit would gain; zero in an integer program."""


class LinearProgram:
    """It keeps its basis, so a solve after a small change is quick. Not for several threads."""

    def __init__(self) -> None:
        import highspy

        self._api = highspy
        self.highs: Any = highspy.Highs()
        self._integer = False
        options = {"output_flag": False, "mip_rel_gap": 1e-9, "mip_max_nodes": _MOST_NODES}
        for name, setting in options.items():
            self.highs.setOptionValue(name, setting)

    def add_columns(
        self, low: ArrayLike, high: ArrayLike, gains: ArrayLike = 0.0, *, integer: bool = False
    ) -> Ints:
        """New columns, as many as the longest argument has entries. Returns their numbers."""
        low, high, gains = _alike(low, high, gains)
        columns = int(self.highs.getNumCol()) + np.arange(len(low), dtype=np.int64)
        self.highs.addVars(len(low), low, high)
        self.set_gains(columns, gains)
        if integer and len(columns):
            self._integer = True
            whole = np.ones(len(columns), np.uint8)
            self.highs.changeColsIntegrality(len(columns), columns.astype(np.int32), whole)
        return columns

    def add_rows(self, low: ArrayLike, high: ArrayLike, columns: Ints, weights: ArrayLike) -> Ints:
        """Row r is the sum over t of `weights[r, t] × x[columns[r, t]]`. Returns their numbers.

        Limits and weights are broadcast. A row may name a column only once.
        """
        count, terms = columns.shape
        low, high, _ = _alike(low, high, np.empty(count))
        entries = np.broadcast_to(np.asarray(weights, float), columns.shape).flatten()
        rows = int(self.highs.getNumRow()) + np.arange(count, dtype=np.int64)
        starts, places = np.arange(count, dtype=np.int32) * terms, columns.astype(np.int32).ravel()
        status = self.highs.addRows(count, low, high, len(entries), starts, places, entries)
        if status == self._api.HighsStatus.kError:
            raise RuntimeError("HiGHS refused a block of rows.")
        return rows

    def set_gains(self, columns: Ints, gains: ArrayLike) -> None:
        gains, _ = _alike(gains, np.empty(len(columns)))
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), -gains)

    def set_limits(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        low, high, _ = _alike(low, high, np.empty(len(columns)))
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)

    def suggest(self, columns: Ints, values: Floats) -> None:
        """Part of a good point, from which an integer search can start."""
        self.highs.setSolution(len(columns), columns.astype(np.int32), values)

    def maximise(self) -> Solution:
        self.highs.run()
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        statuses = self._api.HighsModelStatus
        if status == statuses.kInfeasible:
            raise InfeasibleError
        cut_short = status == statuses.kSolutionLimit and info.primal_solution_status == 2
        if status != statuses.kOptimal and not cut_short:
            raise RuntimeError(f"HiGHS stopped with '{self.highs.modelStatusToString(status)}'.")
        found, value = self.highs.getSolution(), -float(info.objective_function_value)
        ceiling = max(-float(info.mip_dual_bound), value) if self._integer else value
        return Solution(value, np.array(found.col_value), ceiling, -np.array(found.row_dual))


def _alike(*parts: ArrayLike) -> list[Floats]:
    """Contiguous vectors of one length."""
    return [np.array(part, dtype=float, ndmin=1) for part in np.broadcast_arrays(*parts)]
