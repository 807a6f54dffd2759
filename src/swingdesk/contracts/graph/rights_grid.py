"""The grid of a swing with both rights and totals, whose limits are not convex.

Volumes are the base load plus whole units. Without a ramp this loses nothing if the unit
divides every right's reach and every total: round the cumulative volume of any schedule up or
down with one random number, and no limit breaks, no more rights are needed, and on average
nothing changes. With a single tier the totals need not be whole, since their remainders can
join the grid. Otherwise the limits are rounded inwards, on the finest unit that is affordable.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.graph.levels import ROUNDING, Levels, distinct, multiples
from swingdesk.contracts.graph.machine import Counter, DeadEndError, Graph, Machine, TooLargeError
from swingdesk.contracts.volume.ladder import common_unit

_MOVES_IF_EXACT, _MOVES = 6e7, 2e7
_MOVES_A_PERIOD = 2e5  # so that a short deal stays quick
_FINEST = 256  # units in a right's reach


def exact_graph(levels: Levels, refinement: float, most: float) -> Graph | None:
    """For a swing without a ramp, unless it has no unit that is affordable."""
    terms, amounts = levels.terms, reaches(levels)
    assert terms.rights is not None
    windows = [window.beyond(terms.rights.base) for tier in terms.tiers for window in tier]
    limits = [x for w in windows for x in (w.low, w.high) if np.isfinite(x)]
    whole = amounts.tolist() + (limits if len(terms.tiers) > 1 else [])
    unit = common_unit(whole, amounts.max() / _FINEST)
    if unit is None:
        return None
    # A single tier has a close alternative, so the exact grid is worth less to it.
    budget = (_MOVES_IF_EXACT if len(terms.tiers) > 1 else _MOVES / 4) * refinement**2
    try:
        return _machine(levels, terms.rights.base, unit).graph(min(budget, most))
    except TooLargeError:
        return None


def reaches(levels: Levels) -> Floats:
    """Every distance from the base load at which some period's rights end."""
    assert levels.terms.rights is not None
    apart = np.abs(levels.corners - levels.terms.rights.base[:, None])
    return apart[apart > levels.tolerance] if apart.max() > levels.tolerance else np.ones(1)


def rounded_graph(
    levels: Levels, refinement: float, most: float, witness: Callable[[], Floats]
) -> tuple[Graph, float]:
    """A graph of at `most` so many moves, and its unit."""
    assert levels.terms.rights is not None
    budget = min(min(_MOVES, _MOVES_A_PERIOD * len(levels.span)) * refinement**2, most)
    with suppress(DeadEndError):
        return _finest(levels, levels.terms.rights.base, _units(levels), budget, most)
    # No schedule on the unit meets the limits, so count from one that does.
    return _finest(levels, witness(), _units(levels), budget, most)


def unused_share(levels: Levels, unit: float) -> float:
    """The share of the rights' reach, or of the ramp if more, that whole units cannot use."""
    return max(_rest(amounts, unit) for amounts in _amounts(levels))


def _amounts(levels: Levels) -> list[Floats]:
    ramp = levels.terms.ramp
    return [reaches(levels), *([ramp * levels.span] if 0 < ramp < np.inf else [])]


def _rest(amounts: Floats, unit: float) -> float:
    return float(
        np.maximum(amounts - unit * np.floor(amounts / unit + 1e-9), 0).sum() / amounts.sum()
    )


def _units(levels: Levels) -> Iterator[float]:
    """Ever smaller units, of which none leaves more unused than the one before."""
    amounts = _amounts(levels)
    typical = np.concatenate([np.quantile(x, [0.25, 0.5, 0.75], method="lower") for x in amounts])
    units = np.unique(np.divide.outer(typical, np.arange(1, _FINEST + 1)))
    top, least = typical.min(), np.inf
    while top >= typical.min() / _FINEST:
        octave = units[(units <= top) & (units > top / 2)][::-1]
        unused = [round(max(_rest(x, unit) for x in amounts), 9) for unit in octave]
        if min(unused) <= least:
            least = min(unused)
            yield float(octave[unused.index(least)])
        top /= 2


def _finest(
    levels: Levels, origin: Floats, units: Iterator[float], budget: float, most: float
) -> tuple[Graph, float]:
    """The coarsest unit may take `most` moves, and finer ones only the `budget`."""
    found = None
    for tried, unit in enumerate(units):
        try:
            found = _machine(levels, origin, unit).graph(budget if tried else most), unit
        except TooLargeError:
            if not tried:
                raise
            break
        except DeadEndError:
            continue
        moves = found[0].moves
        if 3 * (np.diff(moves.first) @ (moves.stops - moves.starts)) > budget:
            break  # the next unit would be refused, after a long try
    if found is None:
        raise DeadEndError(0)
    return found


def _machine(levels: Levels, origin: Floats, unit: float) -> Machine:
    tight, tiers = levels.tight, []
    low, high = tight.low - origin, tight.high - origin
    steps = [np.zeros(1)] * len(origin)
    with_remainders = len(tight.tiers) == 1 and tight.span is None
    for tier in tight.tiers:
        counters = []
        for window in (window.beyond(origin) for window in tier):
            least = float(np.minimum(low[window.periods], 0).sum())
            most = float(np.maximum(high[window.periods], 0).sum())
            limits = [x for x in (window.low, window.high) if least < x < most]
            rests = np.array([0.0, *(limits if with_remainders else [])])
            tolerance = max(ROUNDING * (most - least), 4 * levels.tolerance)
            grid = distinct(multiples(least, most + unit, unit, rests), tolerance)
            counters.append(Counter(window, grid, tolerance))
            apart = np.subtract.outer(rests, rests).ravel()
            steps[window.periods] = [apart] * len(origin[window.periods])
        tiers.append(counters)
    volumes, near = [], levels.tolerance
    for least, most, rests, start in zip(low, high, steps, origin, strict=True):
        grid = distinct(multiples(least, most + unit, unit, rests), near)
        grid = np.clip(grid[(grid >= least - 4 * near) & (grid <= most + 4 * near)], least, most)
        volumes.append(start + grid)
    return Machine(levels, volumes, origin, tiers)
