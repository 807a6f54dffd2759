"""A swing seen as a number of equal rights, for every such number at once.

The state is the number of rights left. Unlike other problems this one keeps all of them from
the first stage on, so one solution values a contract of 1, 2, … N rights.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.base.errors import InputError
from swingdesk.contracts.problem import Move, Outlook, Problem
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.volume.ladder import common_unit

_MOST_IN_A_PERIOD = 100


class CountedRights(Problem):
    def __init__(self, terms: Entitlement) -> None:
        self.terms, self.timeline, self.exposure = terms, terms.timeline, terms.exposure
        windows = [window.beyond(terms.low) for tier in terms.tiers for window in tier]
        if terms.span is not None or len(windows) + (terms.rights is not None) != 1:
            raise _not_countable("needs either swing.rights or swing.total, and no other limit")
        if terms.rights is not None:
            self.base, self.per_period, count = (
                terms.rights.base, terms.rights.per_period, terms.rights.count
            )  # fmt: skip
        else:
            total, widths = windows[0], terms.high - terms.low
            if total.low > terms.tolerance or total.penalised_limits or total.high == np.inf:
                raise _not_countable("needs a firm total.max, and no total.min or penalty")
            unit = common_unit(np.unique(widths).tolist(), widths.max() / _MOST_IN_A_PERIOD)
            if unit is None or abs(total.high / unit - round(total.high / unit)) > 1e-9:
                raise _not_countable("needs a total and period limits in whole rights of one size")
            self.base, self.per_period = terms.low, np.round(widths / unit).astype(np.int64)
            count = round(total.high / unit)
        self.count = min(count, int(self.per_period.sum()))

    def size(self, stage: int) -> int:
        return self.count + 1

    def gains(self, stage: int, prices: Floats) -> Floats:
        """By path, the gain from each right that the stage can use, the best first."""
        terms, periods = self.terms, self.timeline.chosen(stage)
        margins, uses = terms.margins(prices, periods), self.per_period[periods]
        limits = np.where(margins > 0, terms.high[periods], terms.low[periods])
        each = margins * (limits - self.base[periods]) / np.maximum(uses, 1)
        return np.ascontiguousarray(-np.sort(-np.repeat(each, uses, axis=1), axis=1))

    def base_value(self, curve: Floats) -> float:
        """Of the volumes that are taken without any right."""
        return float(self.terms.margins(curve, slice(None)) @ self.base)

    def start(self, paths: int) -> Floats:
        """A column for each number of rights, from none to all."""
        return np.tile(np.arange(self.count + 1.0), (paths, 1))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return _step_back(self.gains(stage, prices), continuation)

    def step_forward(self, stage: int, prices: Floats, states: Floats, outlook: Outlook) -> Move:
        """Every result has a column for each column of `states`, and volumes count rights."""
        gains, later, left = self.gains(stage, prices), outlook.full(), states.astype(np.int64)
        used = _use_rights(gains, later, left)
        cash = np.take_along_axis(np.pad(gains, ((0, 0), (1, 0))).cumsum(axis=1), used, axis=1)
        worth = cash + np.take_along_axis(later, left - used, axis=1)
        return Move(used.astype(np.float64), cash, states - used, worth)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """With all the rights."""
        margins, uses = self.terms.margins(prices, slice(None)), self.per_period
        swing = np.where(margins > 0, self.terms.high, self.terms.low) - self.base
        owners = np.repeat(np.arange(len(uses)), uses)
        best = owners[np.argsort(-(margins * swing)[owners] / uses[owners])[: self.count]]
        volumes = self.base + swing * np.bincount(best, minlength=len(uses)) / np.maximum(uses, 1)
        return float(margins @ volumes), volumes


def _not_countable(need: str) -> InputError:
    return InputError(f"the value of the n-th right {need}. Leave the table out for this deal.")


@kernel
def _step_back(gains: Floats, continuation: Floats) -> Floats:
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
    """How many rights each path uses, for each column of rights `left`."""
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
