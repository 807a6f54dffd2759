"""A plant's modes, its moves, and which of them can still meet its limits on energy.

The modes are those of `contracts/plant/clauses.py`. Mode w is off, and cold after w more periods.
It may start if w ≤ `warm`. Mode `off + w` is on, with w periods to wait before it may stop.
"""

import math
from typing import NamedTuple

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.plant.clauses import ON, START, STOP

MODE, ENERGY, STARTS, HOURS = range(4)
"""The columns of a plant's states: its mode, the MWh produced, the starts made and, where they are
limited beside the energy, the periods run."""

BARRED = -1e250
"""The value of what is not allowed. It is finite, so that a weight of zero removes it."""

ALWAYS, IF_ON, IF_OFF = range(3)
"""The rows of `Day.capacity`."""


class Machine(NamedTuple):
    """What the kernels need of a plant. Amounts are MWh and times are periods."""

    low: float
    high: float
    """The most of any period."""
    up: int
    down: int
    off: int
    """The number of modes that are off: `down`, and the further periods until it is cold."""
    least: float
    most: float
    """Infinite where it cannot bind."""
    starts: int
    spent: int
    """What a start takes from `starts`: one, or zero where their number is free."""
    hours: float
    """The most periods that it may run; infinite where that cannot bind."""
    slack: float
    """The rounding error that a sum of outputs may carry."""


class Day(NamedTuple):
    """Some periods at known prices. For many paths, `margins` and `costs` begin with an axis of
    rows, and one row of `costs` can serve all."""

    margins: Floats
    """(periods,): what one MWh earns."""
    costs: Floats
    """(periods, kinds of move). A start pays that of `ON` too. −`BARRED` forbids it, where an
    outage would cut its run short."""
    high: Floats
    """(periods,): the most output; zero in an outage."""
    kinds: Ints
    """By mode that may start: the kind of that move."""
    capacity: Floats
    """(3, periods left, starts in hand): the most that the rest of the delivery can produce if the
    plant always runs, is free to stop, or is free to start. Empty unless `miss` needs it."""


@inlined
def warm(machine: Machine) -> int:
    return machine.off - machine.down


@inlined
def must_keep(machine: Machine, mode: int) -> bool:
    return mode > warm(machine) and mode != machine.off


@inlined
def next_mode(machine: Machine, mode: int, running: bool) -> int:
    if running == (mode >= machine.off):
        return mode - 1 if mode != 0 and mode != machine.off else mode
    return machine.off + machine.up - 1 if running else machine.off - 1


@inlined
def may(machine: Machine, day: Day, t: int, mode: int, starts: int, running: bool) -> bool:
    """Whether the plant may run, or rest, in period t. It has `starts` in hand."""
    if running == (mode >= machine.off):
        return not running or day.high[t] > 0
    if must_keep(machine, mode):
        return False
    return not running or (starts >= machine.spent and day.costs[t, START] < -BARRED / 2)


@inlined
def switching_cost(machine: Machine, day: Day, t: int, mode: int, running: bool) -> float:
    if running == (mode >= machine.off):
        return 0.0
    return float(day.costs[t, day.kinds[mode] if running else STOP])


@inlined
def move_cost(machine: Machine, day: Day, t: int, mode: int, running: bool) -> float:
    """With the cost of running."""
    return switching_cost(machine, day, t, mode, running) + float(running * day.costs[t, ON])


@inlined
def can_close(machine: Machine, opening: int, mode: int, periods: int) -> bool:
    """False for a pause that is older than any can be after so many periods."""
    return mode >= machine.off - periods or mode == max(opening - periods, 0)


@inlined
def forced_periods(machine: Machine, mode: int, left: int) -> int:
    """For which the minimum up time still keeps the plant running, with `left` periods to go."""
    return min(max(mode - machine.off, 0), left)


@inlined
def committed(machine: Machine, mode: int, left: int) -> float:
    """The least energy of the `forced_periods`."""
    return machine.low * forced_periods(machine, mode, left)


@inlined
def in_hand(machine: Machine, state: Floats) -> int:
    """The starts that a state has left; zero where their number is free."""
    return machine.starts - machine.spent * int(state[STARTS])


@inlined
def run_range(machine: Machine, mode: int, starts: int, left: int) -> tuple[int, int]:
    """The fewest and the most of `left` periods that the plant can run, outages aside."""
    if mode >= machine.off:
        return min(mode - machine.off, left), left
    return 0, (max(left - max(mode - warm(machine), 0), 0) if starts >= machine.spent else 0)


@inlined
def most_energy(machine: Machine, capacity: Floats, mode: int, starts: int, left: int) -> float:
    """What `left` periods can produce at most. `capacity` must not be empty."""
    if mode < machine.off:
        return float(capacity[IF_OFF, max(left - max(mode - warm(machine), 0), 0), starts])
    free = max(left - mode + machine.off, 0)
    forced = capacity[ALWAYS, left, 0] - capacity[ALWAYS, free, 0]
    return float(forced + capacity[IF_ON, free, starts])


@inlined
def miss(
    machine: Machine, day: Day, so_far: tuple[float, float], mode: int, starts: int, left: int
) -> float:
    """By how much the limits must be missed, if any energy in a range can be had `so_far`.

    At constant power the plant can run for any number n of periods between a fewest and a most,
    and so produce anything in [n low, n high]. Otherwise the limits must lie a shortest run apart,
    so that no gap between two schedules can hold both.
    """
    fewest, most = run_range(machine, mode, starts, left)
    room, needed = machine.most - so_far[0], machine.least - so_far[1]
    if needed <= 0:
        missed = fewest * machine.low - room
    elif day.capacity.size:
        short = needed - most_energy(machine, day.capacity, mode, starts, left)
        missed = max(fewest * machine.low - room, short)
    else:
        enough = min(max(math.ceil(needed / machine.high), fewest), most)
        fewer = max(enough - 1, fewest)
        missed = min(
            max(enough * machine.low - room, needed - enough * machine.high),
            max(fewer * machine.low - room, needed - fewer * machine.high),
        )
    return missed if missed > machine.slack else 0.0


@inlined
def within_limits(
    machine: Machine,
    day: Day,
    t: int,
    so_far: tuple[float, float],
    state: tuple[int, int, int],
    wanted: bool,
) -> bool:
    """Whether to run in period t: as `wanted`, unless the other move misses the limits by less.

    Both moves must be allowed. `state` is the mode, the starts in hand and the periods after t.
    """
    (mode, starts, left), more = state, (so_far[0] + machine.low, so_far[1] + day.high[t])
    spare = starts - (machine.spent if mode < machine.off else 0)
    if_on = miss(machine, day, more, next_mode(machine, mode, True), spare, left)
    if_off = miss(machine, day, so_far, next_mode(machine, mode, False), starts, left)
    return wanted if if_on == if_off else if_on < if_off


@kernel
def prospects(machine: Machine, day: Day, mode: int) -> tuple[int, int, float, float]:
    """For the whole delivery: the fewest and the most periods to run, the most energy, and by how
    much the limits must be missed."""
    left = len(day.high)
    fewest, most = run_range(machine, mode, machine.starts, left)
    energy = most * machine.high
    if day.capacity.size:
        energy = most_energy(machine, day.capacity, mode, machine.starts, left)
    return fewest, most, energy, miss(machine, day, (0.0, 0.0), mode, machine.starts, left)
