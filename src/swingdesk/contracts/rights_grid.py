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
from swingdesk.contracts.ladder import common_unit
from swingdesk.contracts.levels import ROUNDING, Levels, distinct, multiples
from swingdesk.contracts.machine import Counter, DeadEndError, Graph, Machine, TooLargeError

_MOVES_IF_EXACT, _MOVES = 3e7, 8e6
_FINEST = 64  # units in a right's reach


def rights_graph(
    levels: Levels, refinement: float, most: float, witness: Callable[[], Floats]
) -> tuple[Graph, float | None]:
    """The graph of at `most` so many moves, and its unit unless it is exact."""
    terms = levels.terms
    assert terms.rights is not None
    base = terms.rights.base
    reaches = np.abs(levels.corners - base[:, None])
    amounts = reaches[reaches > levels.tolerance].tolist()
    typical = _most_frequent(amounts, levels.tolerance)
    if terms.span is None:
        windows = [w.beyond(base) for tier in terms.tiers for w in tier]
        limits = [x for w in windows for x in (w.low, w.high) if np.isfinite(x)]
        whole = amounts + (limits if len(terms.tiers) > 1 else [])
        if unit := common_unit(whole or [1.0], typical / _FINEST):
            with suppress(TooLargeError):
                budget = min(_MOVES_IF_EXACT * refinement**2, most)
                return _machine(levels, base, unit).graph(budget), None
    step = terms.ramp * float(np.median(levels.span)) if 0 < terms.ramp < np.inf else typical
    coarse = common_unit([typical, step], min(typical, step) / 8) or min(typical, step)
    budget = min(_MOVES * refinement**2, most)
    with suppress(DeadEndError):
        return _finest(levels, base, _halves(coarse, typical), budget, most)
    # No schedule on the unit meets the limits, so count from one that does.
    return _finest(levels, witness(), _halves(coarse, typical), budget, most)


def _most_frequent(amounts: list[float], tolerance: float) -> float:
    if not amounts:
        return 1.0
    kinds = distinct(np.array(amounts), tolerance)
    return float(kinds[np.bincount(np.searchsorted(kinds, amounts, side="right") - 1).argmax()])


def _halves(unit: float, reach: float) -> Iterator[float]:
    yield unit
    while (unit := unit / 2) >= reach / _FINEST:
        yield unit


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
            break  # half the unit would have four times the moves, or more
    if found is None:
        raise DeadEndError(0)
    return found


def _machine(levels: Levels, origin: Floats, unit: float) -> Machine:
    tight, tiers = levels.tight, []
    low, high = tight.low - origin, tight.high - origin
    steps = [np.zeros(1)] * len(origin)
    for tier in tight.tiers:
        counters = []
        for window in (window.beyond(origin) for window in tier):
            least = float(np.minimum(low[window.periods], 0).sum())
            most = float(np.maximum(high[window.periods], 0).sum())
            limits = [x for x in (window.low, window.high) if least < x < most]
            rests = np.array([0.0, *(limits if len(tight.tiers) == 1 else [])])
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
