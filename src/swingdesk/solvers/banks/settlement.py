"""The end of a contract year, for any volume and any state of the banks.

A year is either short of its minimum or not, so the buyer has one amount to choose: the
carry-forward to use, or the make-up to recover. Next year's value is interpolated in the banks, so
the amounts worth trying are the two ends, and those that put a bank on a point of its grid.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import Year
from swingdesk.solvers.banks.bank_grid import (
    BankGrid,
    Corners,
    find_corners,
    room_for_corners,
    settle_bank,
)
from swingdesk.solvers.banks.grids import Banks

CELLS_OF_A_PAIR = 4  # that one reading can take: two volumes in each of two layers


class Outcome(NamedTuple):
    """Room for a settlement and what follows from it."""

    choices: Floats
    amounts: Floats
    """Of the six flows of `contracts.swing.banks.ORDER`."""
    make_up: Floats
    """Next year's state."""
    carry: Floats
    make_up_corners: Corners
    carry_corners: Corners
    columns: Ints
    """Of a table, whose weighted sum is some state's value."""
    weights: Floats


@kernel
def room_for_outcome(now: Banks, later: Banks) -> Outcome:
    depth = max(len(now.make_up.useful), len(now.carry.useful)) + 1
    choices = np.empty(2 + depth + len(later.make_up.points) + len(later.carry.points))
    cells = CELLS_OF_A_PAIR * (depth + 1) ** 2
    return Outcome(
        choices, np.zeros(6), np.zeros(depth), np.zeros(depth), room_for_corners(depth),
        room_for_corners(depth), np.zeros(cells, np.int64), np.zeros(cells),
    )  # fmt: skip


@inlined
def _listed(choices: Floats, count: int, amount: float) -> int:
    """Adds an amount if it lies between the first two choices. Returns the new count."""
    choices[count] = amount
    return count + (0 < amount < choices[1])


@inlined
def _choices(
    most: float, drawn: BankGrid, held: Floats, landings: Floats, entry: float, filled: BankGrid,
    other: Floats, marks: Floats, choices: Floats,
) -> int:  # fmt: skip
    """For a draw on one bank, each unit of which takes one off the `entry` into the other.

    `landings` and `marks` are the points of those banks next year.
    """
    balance = held[len(drawn.useful) - 1]
    choices[0], choices[1] = 0.0, min(most, balance)
    if choices[1] <= 0:
        return 1
    kept = other[len(filled.useful) - 1] - (other[0] if filled.lapses else 0.0)
    count = _listed(choices, 2, entry)
    for at in range(len(drawn.useful) - 1):
        count = _listed(choices, count, held[at])
    for at in range(1, len(landings)):
        count = _listed(choices, count, balance - landings[at])
    for at in range(1, len(marks)):
        if marks[at] > kept:
            count = _listed(choices, count, entry + kept - marks[at])
    return count


@inlined
def penalty_at(penalties: Floats, volume: float) -> float:
    """`subperiods.paid`, for one volume."""
    due = 0.0
    for window in range(len(penalties)):
        for side in range(2):
            missed = (2 * side - 1) * (volume - penalties[window, side])
            if missed > 0 and penalties[window, 2 + side] < np.inf:
                due += missed * penalties[window, 2 + side]
    return due


@kernel
def list_choices(
    year: Year,
    now: Banks,
    later: Banks,
    volume: float,
    make_up: Floats,
    carry: Floats,
    out: Outcome,
) -> int:
    """Fills `out.choices`, and returns their count."""
    if volume < year.minimum:
        lack = year.minimum - volume
        return _choices(
            min(lack, year.carry_max), now.carry, carry, later.carry.points, lack, now.make_up,
            make_up, later.make_up.points, out.choices,
        )  # fmt: skip
    return _choices(
        min(volume - year.recover_above, year.make_up_max), now.make_up, make_up,
        later.make_up.points, volume - year.earn_above, now.carry, carry, later.carry.points,
        out.choices,
    )  # fmt: skip


@kernel
def settle(
    year: Year, now: Banks, later: Banks, volume: float, make_up: Floats, carry: Floats,
    choice: float, out: Outcome,
) -> tuple[float, int]:  # fmt: skip
    """Fills in the amounts, next year's state and its columns. Returns the cash and their count."""
    used, recovered = (choice, 0.0) if volume < year.minimum else (0.0, choice)
    shortfall = max(year.minimum - volume - used, 0.0)
    earned = max(volume - recovered - year.earn_above, 0.0)
    out.amounts[0], out.amounts[1], out.amounts[2] = used, shortfall, recovered
    out.amounts[3] = earned
    out.amounts[4] = settle_bank(now.make_up, make_up, recovered, shortfall, out.make_up)
    out.amounts[5] = settle_bank(now.carry, carry, used, earned, out.carry)
    cash = year.price * (recovered - shortfall) - penalty_at(year.penalties, volume)
    ones, others, count = out.make_up_corners, out.carry_corners, 0
    across = find_corners(later.carry, out.carry, others)
    for one in range(find_corners(later.make_up, out.make_up, ones)):
        for other in range(across):
            out.columns[count] = later.columns[ones.states[one], others.states[other]]
            out.weights[count] = ones.weights[one] * others.weights[other]
            count += 1
    return cash, count


@kernel
def closing_values(
    year: Year, now: Banks, later: Banks, volumes: Floats, make_up: Floats, carry: Floats,
    table: Floats,
) -> Floats:  # fmt: skip
    """From next year's `table` (its pairs, rows), the value of each closing state (states, rows).

    `make_up` and `carry` are this year's pairs of states, each (pairs, expiries).
    """
    rows, out = table.shape[1], room_for_outcome(now, later)
    values, tried = np.full((len(volumes) * len(make_up), rows), -np.inf), np.empty(rows)
    for state in range(len(values)):
        volume, pair, best = volumes[state // len(make_up)], state % len(make_up), values[state]
        one, other = make_up[pair], carry[pair]
        for at in range(list_choices(year, now, later, volume, one, other, out)):
            cash, count = settle(year, now, later, volume, one, other, out.choices[at], out)
            tried[:] = cash
            for corner in range(count):
                weight, column = out.weights[corner], table[out.columns[corner]]
                for row in range(rows):
                    tried[row] += weight * column[row]
            for row in range(rows):
                best[row] = max(best[row], tried[row])
    return values
