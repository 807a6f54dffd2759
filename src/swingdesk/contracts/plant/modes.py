"""A plant's modes, and which of them can still meet its limits on energy.

A mode is off or on, with the periods to wait before it may switch: mode w is off, and mode
`down + w` is on. Since the last run may be cut short, a plant can run for any number n of the
periods left between a fewest and a most, and so produce anything in [n low, n high].
"""

import math
from typing import NamedTuple

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel

MODE, ENERGY, STARTS = range(3)
"""The columns of a plant's states: its mode, the MWh produced and the starts made."""


class Rules(NamedTuple):
    """What the kernels need of a plant. Amounts are MWh and times are periods."""

    low: float
    high: float
    up: int
    down: int
    least: float
    most: float
    """Infinite where it cannot bind."""
    starts: int
    spent: int
    """What a start takes from `starts`: one, or zero where their number is free."""
    slack: float
    """The rounding error that a sum of outputs may carry."""


@inlined
def must_keep(rules: Rules, mode: int) -> bool:
    return mode != 0 and mode != rules.down


@inlined
def next_mode(rules: Rules, mode: int, running: bool) -> int:
    if running == (mode >= rules.down):
        return mode - 1 if must_keep(rules, mode) else mode
    return rules.down + rules.up - 1 if running else rules.down - 1


@inlined
def committed(rules: Rules, mode: int, left: int) -> float:
    """The energy that the minimum up time still forces, with `left` periods to go."""
    return rules.low * min(max(mode - rules.down, 0), left)


@inlined
def in_hand(rules: Rules, state: Floats) -> int:
    """The starts that a state has left; zero where their number is free."""
    return rules.starts - rules.spent * int(state[STARTS])


@inlined
def run_range(rules: Rules, mode: int, starts: int, left: int) -> tuple[int, int]:
    """The fewest and the most of `left` periods that the plant can run, with `starts` in hand."""
    if mode >= rules.down:
        return min(mode - rules.down, left), left
    return 0, (max(left - mode, 0) if starts >= rules.spent else 0)


@inlined
def miss(rules: Rules, lowest: float, highest: float, mode: int, starts: int, left: int) -> float:
    """By how much the limits must be missed, if any energy in a range can be had so far."""
    fewest, most = run_range(rules, mode, starts, left)
    room, needed = rules.most - lowest, rules.least - highest
    enough = min(max(math.ceil(needed / rules.high), fewest), most)
    fewer = max(enough - 1, fewest)
    missed = min(
        max(enough * rules.low - room, needed - enough * rules.high),
        max(fewer * rules.low - room, needed - fewer * rules.high),
    )
    return missed if missed > rules.slack else 0.0


# For callers in Python: a helper that is called directly would be compiled anew in every run.


@kernel
def periods_to_run(rules: Rules, mode: int, left: int) -> tuple[int, int]:
    """`run_range` with every start still in hand."""
    return run_range(rules, mode, rules.starts, left)


@kernel
def shortfall(rules: Rules, energy: float, mode: int, starts: int, left: int) -> float:
    return miss(rules, energy, energy, mode, starts, left)


@kernel
def followed(rules: Rules, mode: int, running: bool) -> tuple[int, bool]:
    """The next mode, and whether reaching it breaks a minimum time."""
    early = must_keep(rules, mode) and running != (mode >= rules.down)
    return next_mode(rules, mode, running), early
