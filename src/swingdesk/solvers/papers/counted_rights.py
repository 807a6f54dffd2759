"""A swing seen as a number of equal rights, for every such number at once.

The state is the number of rights left. Unlike other problems this one keeps all of them from
the first stage on, so one solution values a contract of 1, 2, … N rights.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.base.errors import InputError
from swingdesk.contracts.ranges import flow_ranges
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.merge.totals import Totals
from swingdesk.solvers.merge.volume_grid import common_unit
from swingdesk.solvers.problem import (
    ContinuationValue,
    Hindsight,
    Move,
    Problem,
    UnacceptedError,
    recursed,
)

_MOST_IN_A_PERIOD = 100


class CountedRights(Problem):
    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        rights = [modes for modes in rules.modes if modes.key == "swing.rights"]
        if any(len(modes.names) > 1 for modes in rights):
            raise _not_countable('cannot honour swing.rights.per = "day"')
        try:
            totals = Totals.of(rules.without(*(modes.key for modes in rights)), most_tiers=1)
        except UnacceptedError as error:
            raise _not_countable(f"cannot honour {error}") from None
        windows = [window.beyond(totals.low) for tier in totals.tiers for window in tier]
        if len(windows) + len(rights) != 1:
            raise _not_countable("needs either swing.rights or swing.total, and no other limit")
        if rights:
            (modes,), (used,), (low, high) = rights, rules.stocks, flow_ranges(rules)[:, 0]
            self.base, self.per_period = modes.low[:, 0], (modes.low <= modes.high).sum(axis=1) - 1
            totals, count = (
                replace(totals, low=low, high=high),
                round(used.firm[1, -1] - used.opening * used.kept[0]),
            )
        else:
            total, widths = windows[0], totals.high - totals.low
            if total.low > totals.tolerance or total.penalised_limits or total.high == np.inf:
                raise _not_countable("needs a firm total.max, and no total.min or penalty")
            unit = common_unit(np.unique(widths).tolist(), widths.max() / _MOST_IN_A_PERIOD)
            if unit is None or abs(total.high / unit - round(total.high / unit)) > 1e-9:
                raise _not_countable("needs a total and period limits in whole rights of one size")
            self.base, self.per_period = totals.low, np.round(widths / unit).astype(np.int64)
            count = round(total.high / unit)
        self.totals, self.count = totals, min(count, int(self.per_period.sum()))

    def size(self, stage: int) -> int:
        return self.count + 1

    def gains(self, stage: int, prices: Floats) -> Floats:
        """By path, the gain from each right that the stage can use, the best first."""
        totals, periods = self.totals, self.timeline.chosen(stage)
        margins, uses = totals.margins(prices, periods), self.per_period[periods]
        limits = np.where(margins > 0, totals.high[periods], totals.low[periods])
        each = margins * (limits - self.base[periods]) / np.maximum(uses, 1)
        return np.ascontiguousarray(-np.sort(-np.repeat(each, uses, axis=1), axis=1))

    def base_value(self, curve: Floats) -> float:
        """Of the volumes that are taken without any right."""
        return float(self.totals.margins(curve, slice(None)) @ self.base)

    def start(self, paths: int) -> Floats:
        """A column for each number of rights, from none to all."""
        return np.tile(np.arange(self.count + 1.0), (paths, 1))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return _step_back(self.gains(stage, prices), continuation)

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        """Every result has a column for each column of `states`, and volumes count rights."""
        gains, later, left = self.gains(stage, prices), continuation.full(), states.astype(np.int64)
        used = _use_rights(gains, later, left)
        cash = np.take_along_axis(np.pad(gains, ((0, 0), (1, 0))).cumsum(axis=1), used, axis=1)
        worth = cash + np.take_along_axis(later, left - used, axis=1)
        return Move(used.astype(np.float64), cash, states - used, worth)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """With all the rights."""
        margins, uses = self.totals.margins(prices, slice(None)), self.per_period
        swing = np.where(margins > 0, self.totals.high, self.totals.low) - self.base
        owners = np.repeat(np.arange(len(uses)), uses)
        best = owners[np.argsort(-(margins * swing)[owners] / uses[owners])[: self.count]]
        volumes = self.base + swing * np.bincount(best, minlength=len(uses)) / np.maximum(uses, 1)
        return float(margins @ volumes), volumes

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        """With no right: `engines.marginal` bounds each number of them."""
        return recursed(self, self.step_back, stages)


def _not_countable(need: str) -> InputError:
    return InputError(f"the value of the n-th right {need}. Leave the table out for this deal.")


@kernel
def _step_back(gains: Floats, continuation: Floats) -> Floats:
    """`gains` is (rows, uses). `continuation` and the result are (rows, rights left)."""
    values = continuation.copy()
    for row in range(len(values)):
        cash = 0.0
        for used in range(1, min(gains.shape[1] + 1, values.shape[1])):
            cash += gains[row, used - 1]
            target, source = values[row, used:], continuation[row]
            for left in range(len(target)):
                target[left] = max(target[left], cash + source[left])
    return values


@kernel
def _use_rights(gains: Floats, continuation: Floats, left: Ints) -> Ints:
    """How many rights each path uses, for rights `left` (paths, columns). See `_step_back`."""
    used = np.zeros_like(left)
    for row in range(len(left)):
        for column in range(left.shape[1]):
            rights, count = left[row, column], 0
            while count < min(gains.shape[1], rights):
                cost = continuation[row, rights - count] - continuation[row, rights - count - 1]
                if gains[row, count] <= cost:
                    break
                count += 1
            used[row, column] = count
    return used
