"""A stage's best schedule under its cap and its allowance, from one state or from many.

A toll on each unit taken out stands in for both. The right toll is the allowance's marginal value,
or more if a limit binds. Each toll that is tried gives a schedule from every opening level, and a
state mixes the two that lie on either side of its own toll. A mix of feasible schedules is
feasible, and the highest toll takes out only what it must, so no limit is ever broken.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES
from swingdesk.solvers.cycling import slopes
from swingdesk.solvers.cycling.grid import Axes
from swingdesk.solvers.cycling.slopes import CASH, CLOSING, TAKEN, Work

# The columns of a state: which opening level it has, then `Grid.coordinates` bar the level.
OPENING, ALLOWANCE, RESERVE, KEEP = range(4)

_PROHIBITIVE = 1e30
_RAISE = 0.15  # of the widest spread: the next toll, where all so far have broken a limit
_RESPONSE = 0.1  # of the cap: roughly how far a wrong toll moves what is taken out


class Stage(NamedTuple):
    periods: Floats
    cap: float
    after: Axes
    tolerance: float
    """An amount that is no more than rounding."""
    accuracy: float
    """What may be left ungained, as a share of what the widest spread could earn."""
    most_tolls: int
    raises: int
    """How often a toll that breaks a limit is raised, before the prohibitive one is tried."""


class _Tried(NamedTuple):
    """One row's continuation value and the tolls tried on it."""

    table: Floats
    """By reserve, free allowance and level."""
    marginals: Floats
    """Its derivative by the free allowance."""
    closing: Floats
    """Room for the values by closing level."""
    tolls: Floats
    order: Ints
    """Of the tolls, from the lowest."""
    outcomes: Floats
    """By toll: those of `slopes.trace`."""
    moves: Floats


class _Choice(NamedTuple):
    """A mix of two tolls' schedules, and the toll to try next."""

    lean: int
    rich: int
    share: float
    """Of the rich schedule, which takes more out."""
    worth: float
    gap: float
    """Roughly what `toll` could add. Infinite if the mix is not yet feasible."""
    toll: float
    free: float
    """The allowance that the mix leaves free."""
    marginal: float
    """What a unit of it is worth."""


@kernel
def _room(stage: Stage, openings: int) -> _Tried:
    count, after = stage.most_tolls + 2, stage.after
    shape = len(after.reserves), len(after.frees), len(after.levels)
    return _Tried(
        np.empty(shape), np.zeros(shape), np.empty(shape[2]), np.empty(count),
        np.empty(count, np.int64), np.empty((count, 3, openings)),
        np.empty((count, len(stage.periods), LANES)),
    )  # fmt: skip


@inlined
def _load(tried: _Tried, frees: Floats, values: Floats) -> None:
    """Copy a row of values, and differentiate it by the parabola through three points."""
    table, (reserves, count, levels) = tried.table, tried.table.shape
    for reserve in range(reserves):
        for free in range(count):
            for level in range(levels):
                table[reserve, free, level] = values[(reserve * count + free) * levels + level]
        for free in range(count if count > 1 else 0):
            at = min(max(free, 1), count - 2)
            before, after = frees[at] - frees[at - 1], frees[at + 1] - frees[at]
            late = (2 * (frees[free] - frees[at]) + before) / (before + after)
            down, up = (1 - late) / before, late / after
            for level in range(levels):
                middle = table[reserve, at, level]
                tried.marginals[reserve, free, level] = down * (
                    middle - table[reserve, at - 1, level]
                ) + up * (table[reserve, at + 1, level] - middle)


@inlined
def _place(points: Floats, x: float) -> tuple[int, int, float]:
    """The two points around x, and how far it lies towards the second."""
    if len(points) == 1:
        return 0, 0, 0.0
    at = last_below(points, 0, len(points) - 1, x)
    return at, at + 1, min(max((x - points[at]) / (points[at + 1] - points[at]), 0.0), 1.0)


@inlined
def _between(table: Floats, reserve: int, free: int, levels: tuple[int, int, float]) -> float:
    low: float = table[reserve, free, levels[0]]
    return low + levels[2] * (float(table[reserve, free, levels[1]]) - low)


@inlined
def _later(
    after: Axes, table: Floats, marginals: Floats, reserve: float, free: float, level: float
) -> tuple[float, float]:
    """The continuation value, and its derivative by the free allowance."""
    levels, (first, last, towards) = _place(after.levels, level), _place(after.reserves, reserve)
    low, high, t = _place(after.frees, free)
    width, value, marginal = after.frees[high] - after.frees[low], 0.0, 0.0
    for at in range(first, last + 1):
        weight, start = towards if at > first else 1 - towards, _between(table, at, low, levels)
        value += weight * start
        if high > low:  # the cubic with the values and the derivatives at both ends
            chord = (_between(table, at, high, levels) - start) / width
            a = _between(marginals, at, low, levels) - chord
            b = _between(marginals, at, high, levels) - chord
            value += weight * width * t * (chord + (1 - t) * (a * (1 - t) - b * t))
            marginal += weight * (chord + a * (1 - t) * (1 - 3 * t) + b * t * (3 * t - 2))
    value += marginal * min(free - after.frees[0], 0.0)
    return value, marginal if free <= after.frees[-1] else 0.0


@inlined
def _outcome(
    stage: Stage, tried: _Tried, state: Floats, lean: int, rich: int, share: float
) -> tuple[float, float, float, float]:
    """Of a mix: what it takes out, the allowance that it leaves free, its worth, and the marginal
    value of that allowance."""
    own, at = tried.outcomes, int(state[OPENING])
    cash = own[lean, CASH, at] + share * (own[rich, CASH, at] - own[lean, CASH, at])
    taken = own[lean, TAKEN, at] + share * (own[rich, TAKEN, at] - own[lean, TAKEN, at])
    level = own[lean, CLOSING, at] + share * (own[rich, CLOSING, at] - own[lean, CLOSING, at])
    free = state[ALLOWANCE] - taken - max(level - state[KEEP], 0.0)
    later, marginal = _later(stage.after, tried.table, tried.marginals, state[RESERVE], free, level)
    return taken, free, cash + later, marginal


@inlined
def _choose(stage: Stage, tried: _Tried, count: int, state: Floats, spread: float) -> _Choice:
    """The best mix of the first `count` tolls' schedules. `spread` is the day's widest."""
    low, high, near = -1, count, stage.tolerance
    taken = free = worth = marginal = more = less = other = dearer = 0.0
    while high - low > 1:  # the toll at `low` takes out too much, and the one at `high` does not
        middle = (low + high) // 2
        at = tried.order[middle]
        found, toll = _outcome(stage, tried, state, at, at, 0.0), tried.tolls[at]
        beyond = found[0] > stage.cap + near or found[1] < -near or found[3] > toll
        if beyond and toll < _PROHIBITIVE:
            low, (more, less, other, dearer) = middle, found
        else:
            high, (taken, free, worth, marginal) = middle, found
    lean, rich = tried.order[min(high, count - 1)], tried.order[max(low, 0)]
    if high == count:
        if more > stage.cap + near or less < -near:
            toll = tried.tolls[rich] + _RAISE * spread * count
            toll = toll if count <= stage.raises else _PROHIBITIVE
            free = less + max(more - stage.cap, 0.0)
            marginal = toll if free < 0 else dearer
            return _Choice(lean, rich, 0.0, other, np.inf, toll, max(free, 0.0), marginal)
        gap = (dearer - tried.tolls[rich]) * _RESPONSE * stage.cap
        return _Choice(lean, rich, 0.0, other, gap, dearer, less, dearer)
    if low < 0:
        toll = max(marginal, 0.0)
        gap = (tried.tolls[lean] - toll) * _RESPONSE * stage.cap
        return _Choice(lean, rich, 0.0, worth, gap, toll, free, marginal)

    capped = max(stage.cap - taken, 0.0) / (more - taken) if more > stage.cap + near else 1.0
    spent = max(free, 0.0) / (free - less) if less < -near else 1.0
    bend = (free - less) * (dearer - marginal)  # the worth is about a parabola in the share
    best = 0.5 + (other - worth) / bend if bend > 0 else 1.0 * (other > worth)
    share, span = max(min(best, capped, spent), 0.0), max(more - taken, free - less, near)
    chord = (other - worth) / span + (dearer + marginal) / 2  # the toll at which both earn alike
    _, free, worth, marginal = _outcome(stage, tried, state, lean, rich, share)
    binds = min(capped, spent) < min(best, 1.0)
    toll = max(chord if binds else marginal, 0.0)
    if binds and tried.tolls[lean] == _PROHIBITIVE:  # no toll makes that schedule the best
        toll, share_left = max(toll, 1.5 * tried.tolls[rich] + _RAISE * spread), 1.0
    else:
        share_left = share
    under, over = toll - tried.tolls[rich], tried.tolls[lean] - toll
    gap = span * (min((1 - share) * under, share_left * over) if binds else min(under, over) / 4)
    if binds and min(under, over) < 0:  # negative prices or closing values have bent the chord
        width = tried.tolls[lean] - tried.tolls[rich]
        toll, gap = tried.tolls[rich] + width / 2, span * min(-min(under, over), width) / 2
    missed = span * max((1 - share) * (chord - marginal), share * (marginal - chord)) / 4
    if not binds and missed > gap:  # a sharp bend in the allowance's value has misled the parabola
        toll, gap = max((chord + marginal) / 2, 0.0), missed
    marginal = toll if binds and spent < capped else marginal
    return _Choice(lean, rich, share, worth, gap, toll, free, marginal)


@inlined
def _try(
    stage: Stage, work: Work, tried: _Tried, count: int, openings: Floats, reserve: float,
    keep: float, toll: float, free: float, marginal: float,
) -> None:  # fmt: skip
    """Add a toll's schedules. A level above `keep` uses allowance, at its `marginal` value."""
    after = stage.after
    # Under the prohibitive toll nothing more is stored, but nothing is sold off either.
    marginal = toll / 2 if toll == _PROHIBITIVE else min(marginal, toll)
    for at, level in enumerate(after.levels):
        later = _later(after, tried.table, tried.marginals, reserve, free, level)[0]
        tried.closing[at] = later - marginal * max(level - keep, 0.0)
    slopes.solve(work, stage.periods, toll, after.levels, tried.closing)
    slopes.trace(work, stage.periods, openings, tried.outcomes[count], tried.moves[count])
    tried.tolls[count], place = toll, count
    while place and tried.tolls[tried.order[place - 1]] > toll:
        tried.order[place], place = tried.order[place - 1], place - 1
    tried.order[place] = count


@inlined
def _search(
    stage: Stage, work: Work, tried: _Tried, prices: Floats, values: Floats, openings: Floats,
    states: Floats, probes: Ints, worths: Floats,
) -> _Choice:  # fmt: skip
    """Try tolls until the states in `probes` gain little more. Then fill all `worths`, and return
    the last state's choice."""
    _load(tried, stage.after.frees, values)
    spread = slopes.set_prices(work, stage.periods, prices)
    extent = stage.after.levels[-1] - stage.after.levels[0]
    enough = stage.accuracy * spread * (extent if 0 < extent < stage.cap else stage.cap)
    state, count = states[probes[len(probes) // 2]], 0
    level = openings[int(state[OPENING])]
    free = max(state[ALLOWANCE] - max(level - state[KEEP], stage.cap / 2), 0.0)
    marginal = _later(stage.after, tried.table, tried.marginals, state[RESERVE], free, level)[1]
    toll, keep = max(marginal, 0.0), state[KEEP]
    while True:
        _try(stage, work, tried, count, openings, state[RESERVE], keep, toll, free, marginal)
        count, widest = count + 1, enough
        for probe in probes[: len(probes) * (count < stage.most_tolls)]:
            choice = _choose(stage, tried, count, states[probe], spread)
            if choice.gap > widest:
                state, widest = states[probe], choice.gap
                toll, free, marginal, keep = choice.toll, choice.free, choice.marginal, state[KEEP]
        for at in range(len(states) if widest == enough else 0):
            choice = _choose(stage, tried, count, states[at], spread)
            worths[at] = choice.worth
            if choice.gap == np.inf:
                toll, widest = _PROHIBITIVE, choice.gap
                break
        if widest == enough:
            return choice
        for at in range(len(states) * (toll == _PROHIBITIVE)):  # it must suit every state
            keep = min(keep, states[at, KEEP])


@kernel
def step_back(
    stage: Stage, prices: Floats, later: Floats, openings: Floats, states: Floats, probes: Ints,
    values: Floats,
) -> None:  # fmt: skip
    """Fill `values` (rows, states) from `prices` (rows, periods) and `later` (rows, points).

    `states` is (states, 4). The number of `openings` is a multiple of LANES.
    """
    work = slopes.work_for(len(stage.periods), len(stage.after.levels))
    tried = _room(stage, len(openings))
    for row in range(len(prices)):
        _search(stage, work, tried, prices[row], later[row], openings, states, probes, values[row])


@kernel
def step_forward(
    stage: Stage, prices: Floats, later: Floats, levels: Floats, states: Floats
) -> tuple[Floats, Floats]:
    """From each row's own level and state: the volumes (rows, periods), and by row the outcome,
    followed by the continuation value."""
    periods, after = stage.periods, stage.after
    work, tried = slopes.work_for(len(periods), len(after.levels)), _room(stage, LANES)
    volumes, found = np.empty(prices.shape), np.empty((4, len(prices)))
    openings, probes, worths = np.empty(LANES), np.zeros(1, np.int64), np.empty(1)
    for row in range(len(prices)):
        openings[:], own = levels[row], states[row : row + 1]
        choice = _search(stage, work, tried, prices[row], later[row], openings, own, probes, worths)
        lean, rich = tried.moves[choice.lean], tried.moves[choice.rich]
        cash, taken, level = 0.0, 0.0, levels[row]
        for t in range(len(periods)):
            move = lean[t, 0] + choice.share * (rich[t, 0] - lean[t, 0])
            level = min(level + move + periods[t, slopes.INFLOW], periods[t, slopes.HIGHEST_AFTER])
            stored, out = max(move, 0.0), max(-move, 0.0)
            cash, taken = cash + out * work.sell[t] - stored * work.buy[t], taken + out
            volume = out * periods[t, slopes.SOLD] - stored * periods[t, slopes.BOUGHT]
            volumes[row, t] = volume if abs(move) > 1e-4 * stage.tolerance else 0.0
        free = own[0, ALLOWANCE] - taken - max(level - own[0, KEEP], 0.0)
        found[CASH, row], found[TAKEN, row], found[CLOSING, row] = cash, taken, level
        found[3, row] = _later(after, tried.table, tried.marginals, own[0, RESERVE], free, level)[0]
    return volumes, found


@kernel
def along_levels(
    stage: Stage, values: Floats, reserves: Floats, frees: Floats
) -> tuple[Floats, Floats]:
    """By row and level of the grid after the stage: `values` (rows, points) at the row's reserve
    and free allowance, and their derivatives by the latter."""
    after, tried = stage.after, _room(stage, LANES)
    found, marginals = np.empty((2, len(values), len(after.levels)))
    for row in range(len(values)):
        _load(tried, after.frees, values[row])
        for at, level in enumerate(after.levels):
            found[row, at], marginals[row, at] = _later(
                after, tried.table, tried.marginals, reserves[row], frees[row], level
            )
    return found, marginals
