"""The grid of rights under one tier of totals, where the limits share no affordable unit.

With a given count of rights used, the feasible volumes so far form an interval, because every
right allows the base load too. So each count is a line of a `corridor`, and the value is
interpolated along it. Volumes count from the base load.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.graph.corridor import Lines, earlier_rails, lay_lines, link
from swingdesk.contracts.graph.levels import ROUNDING, Levels, among, multiples
from swingdesk.contracts.graph.machine import RIGHTS, TAKEN, DeadEndError, Graph, TooLargeError
from swingdesk.contracts.graph.moves import COST, Layer, join, layer
from swingdesk.contracts.graph.rights_grid import reaches
from swingdesk.contracts.swing.entitlement import Entitlement, Window

_MOVES = 3e7
_MOST_CELLS, _FEWEST_CELLS = 48, 2  # across the longest reach
_NUMBERS_A_STATE = 0.25  # in moves


def unlocked(terms: Entitlement, period: int) -> Floats:
    """For 0, 1, … rights used in a period, the least and the most volume beyond the base load."""
    assert terms.rights is not None
    most = terms.rights.per_period[period]
    shares = np.arange(min(most, terms.rights.count) + 1) / max(most, 1)
    limits = np.array([terms.low[period], terms.high[period]])
    return np.outer(shares, limits - terms.rights.base[period])


def corridor_tolerance(terms: Entitlement) -> float:
    return ROUNDING * float(np.abs([terms.low, terms.high]).sum()) / 10


def rights_corridor(
    levels: Levels, refinement: float, most: float
) -> tuple[Graph, tuple[Lines, ...]]:
    """The graph, and the lines before each of its layers and after the last."""
    terms, rights = levels.terms, levels.terms.rights
    assert rights is not None
    counts, tolerance = rights.count + 1, corridor_tolerance(terms)
    shares = np.array([terms.low - rights.base, terms.high - rights.base])
    down, up = np.abs(shares / np.maximum(rights.per_period, 1)).max(axis=1) * rights.count
    longest, periods = float(reaches(levels).max()), len(terms.low)
    # With one cell across the longest reach; the moves grow with the square of the cells.
    states = periods * counts * ((down + up) / longest / 2 + 1)
    moves = states * np.ptp(shares, axis=0).max() / longest * rights.per_period.max()
    cells = max(int(min((_MOVES / (moves + 1)) ** 0.5, _MOST_CELLS) * refinement), _FEWEST_CELLS)
    if states * cells * _NUMBERS_A_STATE + 10 * periods * counts > most:
        raise TooLargeError(states * cells * _NUMBERS_A_STATE + 10 * periods * counts)
    spacing = longest / cells
    down, up = down + 2 * spacing, up + 2 * spacing

    lines, layers = [lay_lines(np.zeros((1, 2)), spacing, tolerance)], []
    found = {periods: np.zeros((1, TAKEN + 1))}
    wanted = set(terms.timeline.chosen_offsets.tolist())
    for window in (window.beyond(rights.base) for window in reversed(terms.tiers[0])):
        closed, border = _close(window, lines[-1], counts, (-down, up), spacing, tolerance)
        lines.append(closed)
        layers.append(border)
        for period in reversed(range(window.periods.start, window.periods.stop)):
            first, used, extra = _choices(terms, period, counts if period else 1, spacing)
            reach = (-down, up) if period > window.periods.start else (0.0, 0.0)
            rails = earlier_rails(first, used, extra, lines[-1], 1, *reach)
            here, base = lay_lines(rails, spacing, tolerance), rights.base[period]
            if not len(here.points):
                raise DeadEndError(period)
            linked = link(first, used, base + extra, base, here, lines[-1], 1, tolerance, False)
            lines.append(here)
            layers.append(layer(period, *linked))
            if period in wanted:
                found[period] = np.zeros((len(here.points), TAKEN + 1))
                found[period][:, RIGHTS] = np.repeat(np.arange(len(rails)), np.diff(here.starts))
                found[period][:, TAKEN] = here.points
    return Graph(join(layers[::-1]), found, rights.base), tuple(lines[::-1])


def _choices(
    terms: Entitlement, period: int, counts: int, spacing: float
) -> tuple[Ints, Ints, Floats]:
    """For each count of rights: where its choices begin, the count after each, and its volume."""
    assert terms.rights is not None
    steps = [
        among(ends, multiples(ends[0], ends[1], spacing, np.zeros(1)), ROUNDING * spacing)
        for ends in unlocked(terms, period)
    ]
    used = np.arange(counts)[:, None] + np.repeat(np.arange(len(steps)), list(map(len, steps)))
    allowed = used <= terms.rights.count
    extra = np.broadcast_to(np.concatenate(steps), used.shape)
    return np.append(0, allowed.sum(axis=1).cumsum()), used[allowed], extra[allowed]


def _close(
    window: Window,
    following: Lines,
    counts: int,
    reach: tuple[float, float],
    spacing: float,
    tolerance: float,
) -> tuple[Lines, Layer]:
    """The lines as a window ends, and the layer that pays its penalties."""
    ends = max(window.firm_range[0], reach[0]), min(window.firm_range[1], reach[1])
    rails = np.tile(np.append(ends, np.repeat(window.penalised_limits, 2)), (counts, 1))
    successor = np.minimum(np.arange(counts), len(following.rails) - 1)
    rails[np.diff(following.starts)[successor] == 0, :2] = np.inf, -np.inf
    lines = lay_lines(rails, spacing, tolerance)
    targets = np.repeat(following.starts[successor], 2 * np.diff(lines.starts)).reshape(-1, 2)
    amounts = np.zeros((len(targets), 3))
    amounts[:, COST] = window.penalty(lines.points)
    first = np.arange(len(targets) + 1)
    return lines, layer(window.periods.stop - 1, first, targets.astype(np.int32), amounts)
