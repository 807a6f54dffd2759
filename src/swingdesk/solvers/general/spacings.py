"""The grids that the general solver can choose from, by the spacing of their points."""

from collections.abc import Iterator

import numpy as np

from swingdesk.solvers.general.axes import (
    MOST_OFFSETS,
    MOST_PARTS,
    STEPS_WITHOUT_RAMP,
    Axes,
    distinct,
    ramp_of,
)
from swingdesk.solvers.general.coordinates import Coordinates
from swingdesk.solvers.general.options import Options
from swingdesk.solvers.merge.volume_grid import common_unit

_FEWEST_CELLS, _MOST_CELLS = 16, 64  # across a segment, and across a period's range


def coarse_to_fine(
    space: Coordinates, options: Options, refinement: float
) -> Iterator[tuple[float, Axes]]:
    """Ever finer grids, each with its cells across a typical range of a flow."""
    rules, allowed = space.rules, options.ranges[..., 0] <= options.ranges[..., 1]
    reaches = np.abs(options.ranges[..., :2] - space.base[options.flows].T[..., None])[allowed]
    reaches = reaches[reaches > 1e-12 * reaches.max()] if reaches.any() else np.ones(1)
    width = float(np.quantile(reaches[reaches > reaches.max() / 4], 0.5, method="higher"))
    if not space.families:
        for parts in (1, 2, 4, 8):
            yield parts, (axes := Axes(space, options, width, parts))
            if axes.exact:
                break
        return
    ramp, usual = 0.0, distinct(reaches, 1e-12 * width).tolist()
    levels = list(filter(space.is_last_level, range(len(rules.stocks))))
    for stock in levels:  # in units of the flow
        weights = np.abs(space.weights[..., stock])
        ramp = (ramp_of(space, stock) or 0.0) / float(np.median(weights[weights > 0]))
        ramp = ramp or width / STEPS_WITHOUT_RAMP
    unit = common_unit([*usual, ramp], width / _MOST_CELLS)
    exact = _exact_axes(space, options, unit) if unit and not levels else None
    # On a multiple of this many cells, the usual moves land on points.
    unit = unit or common_unit([width, ramp], width / _MOST_CELLS)
    whole, most_parts = round(width / unit) if unit else np.inf, MOST_PARTS * max(refinement, 1)
    longest = max(len(segment.steps) for segment in space.segments)
    coarsest = int(np.floor(np.log2(min(_FEWEST_CELLS / longest, 1))))
    for power in range(coarsest, int(np.log2(_MOST_CELLS * refinement)) + 1):
        cells = 2.0**power
        if aligned := cells > whole / 1.5:
            cells = whole * 2.0 ** max(round(np.log2(cells / whole)), 0)
        if exact is not None and width / cells <= exact.spacing * (1 + 1e-9):
            yield width / exact.spacing, exact
            return
        across = cells * ramp / width
        if levels and Axes(space, options, width).ties_axes:
            parts = 2.0 ** round(np.log2(across))
            yield cells, Axes(space, options, ramp / parts, int(np.clip(parts, 1, most_parts)))
            continue
        parts = int(np.clip(round(across / 2), 1, most_parts))
        dividing = (n for n in range(parts, parts // 2, -1) if aligned and round(across) % n == 0)
        yield cells, Axes(space, options, width / cells, parts := next(dividing, parts))
        if rules.modes and 2 * parts <= min(round(across), most_parts):  # no mixtures fill the gaps
            yield cells, Axes(space, options, width / cells, 2 * parts)


def _exact_axes(space: Coordinates, options: Options, unit: float) -> Axes | None:
    """A grid that holds every kink of the value, for plain sums of amounts that share a unit."""
    rules, limits = space.rules, []
    plain = np.isin(np.abs(space.weights), (0, 1)).all() and (space.kept == 1).all()
    counted = any(stock.counts and stock.weights for stock in rules.stocks)
    if not plain or counted or rules.rates or len(space.families) > 1:
        return None
    for stock in space.families[0]:
        own = (rules.stocks[stock].limits[:2] - space.shifts[:, stock]).ravel()
        limits += distinct(own[np.isfinite(own)], space.tolerances[stock]).tolist()
    near = 4 * space.tolerances[space.families[0][0]]
    phases = distinct((np.array([0.0, *limits]) + near / 2) % unit, near) - near / 2
    if len(space.families[0]) == 1 and len(phases) <= 3:
        return Axes(space, options, unit, phases=tuple(phases), whole=True)
    unit = common_unit([unit, *limits], unit / MOST_OFFSETS) or 0.0
    return Axes(space, options, unit, whole=True) if unit and not rules.linear else None
