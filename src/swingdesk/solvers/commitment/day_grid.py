"""An exact grid over what one day can use, for the paths of `allowances.py` that near a limit.

`dispatch.py` is given a plant whose limits are the most that a day can use. A path with less room
opens as if it had used the difference, and one with more keeps its surplus on top of every point.
"""

import math

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import blocks
from swingdesk.solvers.commitment.dispatch import dispatch
from swingdesk.solvers.commitment.energy_grid import Frame
from swingdesk.solvers.commitment.modes import Day
from swingdesk.solvers.commitment.unit import Unit, most_starts
from swingdesk.solvers.problem import ContinuationValue

_MOST_STATES, _STATES_AT_ONCE = 150_000, 1_000_000  # for one path, and for a batch of them


class DayGrid:
    def __init__(self, unit: Unit, stage: int, limits: Floats) -> None:
        """`limits` are on energy, starts and running periods; infinite where there is none."""
        machine, periods = unit.machine, unit.length(stage)
        most = periods * machine.high + machine.up * machine.low
        self._limits = limits
        self._reach = np.array([most, most_starts(machine, periods), periods + machine.up])
        _, starts, hours = np.where(np.isfinite(limits), self._reach, 0).astype(int).tolist()
        self._machine = machine._replace(most=most, starts=starts, hours=float(hours or math.inf))
        self._hourly = machine.high * unit.per_hour
        spacing, left = 2 * self._hourly, unit.left(stage + 1)
        cells = math.ceil(most / spacing)
        origin = most - spacing * cells
        self._after = Frame(origin, spacing, cells + 1, starts + 1, hours + 1, 0.0, left)
        # The coarse grid counts the run under way as a start in hand, so it is read for one more.
        self._shape = starts + 1 + machine.spent, hours + 1, cells + 1
        self._size = (starts + 1) * (hours + 1) * (cells + 1) * unit.modes

    def batches(self, rows: Ints) -> list[Ints]:
        """None if the grid is too large, as for quarter-hours under all three limits."""
        if self._size > _MOST_STATES:
            return []
        return [rows[part] for part in blocks(len(rows), _STATES_AT_ONCE // self._size)]

    def lefts(self, states: Floats) -> Floats:
        """By path, place and allowance: where `dispatch` needs the continuation value."""
        starts, hours, point = np.indices(self._shape).reshape(3, -1)
        energy = self._machine.most - self._after.origin - self._after.spacing * point
        surplus = np.maximum(self._limits - states[:, 1:] - self._reach, 0)
        return np.asarray(np.column_stack([energy, starts, hours]) + surplus[:, None])

    def dispatch(self, days: Day, rows: Ints, states: Floats, later: Floats) -> tuple[Floats, ...]:
        """The fields of a `Move` for some `rows` of the `days`.

        `later` is their continuation value at `lefts`, by path, place and mode.
        """
        machine, after = self._machine, self._after
        later = later.reshape(len(rows), *self._shape, -1).swapaxes(3, 4)
        off, on = np.split(later, [machine.off], axis=3)
        later = np.concatenate([off[:, : after.starts], on[:, machine.spent :]], axis=3)
        table = ContinuationValue.of(later.reshape(len(rows), -1)).factored()
        costs = days.costs[rows] if len(days.costs) > 1 else days.costs
        days, opening = days._replace(margins=days.margins[rows], costs=costs), states.copy()
        opening[:, 1:] = np.maximum(self._reach - (self._limits - states[:, 1:]), 0)
        orders = np.argsort(-days.margins, axis=1)
        outputs, cash, moved, worth = dispatch(
            machine, after, self._hourly, days, orders, table, opening
        )
        moved[:, 1:] += states[:, 1:] - opening[:, 1:]
        return outputs, cash, moved, worth
