"""The best schedule in hindsight after its charges, from above, one month at a time.

A stage charges the martingale's increments as a table in the level, plus a straight line in the
allowances left. The limits are priced: any multiplier charged on a flow, with multiplier × limit
handed back, overrates a month's value (weak duality). Each opening level keeps the least over the
multipliers that are tried.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, product

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.blend import interpolated
from swingdesk.solvers.inventory import backward
from swingdesk.solvers.inventory.problem import StorageProblem
from swingdesk.solvers.monthly.layers import Layers, values_at
from swingdesk.solvers.monthly.months import Months
from swingdesk.solvers.problem import ContinuationValue, Hindsight

_FIRST_MULTIPLIERS = np.array([0.01, 0.025, 0.06, 0.15, 0.4])  # of the price level
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Charged:
    """One stage. Every array has a row for each path."""

    stage: int
    prices: Floats
    table: Floats
    """By level of the fine grid: the charge on entering, were nothing used of the allowances."""
    rebates: Floats
    """By direction: how much less it is for each unit used."""
    levels: Floats | None = None
    """The policy's own."""


def charged(known: Hindsight, grid: Layers, caps: Floats, rates: Floats, fine: Floats) -> Charged:
    """The increments without limits as a table, plus a plane for what the limits add to them.

    The plane is fitted around the policy's state, where the charge is the policy's own increment.
    """
    later, states = ContinuationValue.of(known.increments).factored(), known.states
    slopes = np.zeros((len(states), 2))
    for way in np.flatnonzero(grid.counts > 1):
        pair = np.repeat(states[:, None], 2, axis=1)
        around = pair[..., 1 + way] + rates[way] * np.array([-1, 1])
        pair[..., 1 + way] = around = np.maximum(around, grid.lefts[way, 0])
        slopes[:, way] = (np.diff(values_at(grid, later, pair)) / np.diff(around))[:, 0]
    line = np.repeat(states[:, None], len(grid.levels), axis=1)
    line[..., 0], apart = grid.levels, grid.levels - states[:, :1]
    unlimited = known.increments[:, : len(grid.levels)]
    added = values_at(grid, later, line) - unlimited
    weights = 1 / (1 + (apart / rates.max()) ** 2 / 3) ** 3  # a bell of about a move's width
    centred = apart - np.average(apart, axis=1, weights=weights)[:, None]
    tilt = (weights * centred * added).sum(axis=1) / np.maximum(
        (weights * centred**2).sum(axis=1), 1e-300
    )
    own = values_at(grid, later, (states * [1, 0, 0] + [0, np.inf, np.inf])[:, None])[:, 0]
    paid = known.increment - own + np.einsum("pw,pw->p", caps - states[:, 1:], slopes)
    table = interpolated(unlimited + tilt[:, None] * apart + paid[:, None], grid.levels, fine)
    return Charged(known.stage, known.prices, table, slopes, states[:, 0])


def upper_bounds(months: Months, plain: StorageProblem, stages: Iterable[Charged]) -> Floats:
    """By path. `plain` is the problem without the caps, and `stages` run from last to first."""
    offsets, values, last = plain.timeline.chosen_offsets, None, plain.rules.steps - 1
    for month, own in groupby(
        stages, lambda known: months.month_of(min(offsets[known.stage], last))
    ):
        days = list(own)
        if values is None:
            left = plain.terms.closing_price(slice(0, last + 1)) * plain.grid.nodes(last + 1)[0]
            values = np.tile(left, (len(days[0].prices), 1))
        values = _month(months, month, plain, days, values)
    assert values is not None
    return values[:, 0]


def _month(
    months: Months, month: int, plain: StorageProblem, days: list[Charged], later: Floats
) -> Floats:
    """By path and level: the value on entering a month."""
    first, stop = months.starts[month : month + 2]
    levels, caps, paths = plain.grid.nodes(first)[0], months.caps[month], np.arange(len(later))
    prices, own = np.hstack([day.prices for day in days]), days[-1].levels
    scale = np.abs(prices).mean(axis=1) + prices.std(axis=1)
    best, lowest, tried = np.zeros((len(later), 2)), np.full(len(later), np.inf), []

    def attempt(moves: Floats, steps: Floats) -> Flags:
        """Try multipliers around each path's best, as judged at the policy's opening level."""
        multipliers = np.maximum(best[:, None] + steps[:, None, None] * moves, 0)
        tried.append(
            values := _priced(plain, days, later, multipliers) + (multipliers @ caps)[..., None]
        )
        scores = values.mean(axis=2)
        if own is not None:
            scores = values[paths, :, np.abs(levels - own[:, None]).argmin(axis=1)]
        at = scores.argmin(axis=1)
        better: Flags = scores[paths, at] < lowest
        best[better], lowest[better] = multipliers[paths, at][better], scores[paths, at][better]
        return better

    attempt(np.zeros((1, 2)), scale)
    for way in np.flatnonzero(caps < months.rates[first:stop].sum(axis=0)):
        attempt(np.outer(_FIRST_MULTIPLIERS, np.eye(2)[way]), scale)
    # A search along the axes alone can stall on a ridge, so the diagonals are tried too.
    moves = np.array(
        list(product(*([-1, 0, 1] if multipliers.any() else [0] for multipliers in best.T)))
    )
    moves, steps = (
        moves[moves.any(axis=1)],
        0.3 * best.max(axis=1) + _FIRST_MULTIPLIERS[0] / 2 * scale,
    )
    for _ in range(_ROUNDS if len(moves) else 0):
        steps *= np.where(attempt(moves, steps), 0.9, 0.4)
    return _least(np.hstack(tried))


def _priced(
    plain: StorageProblem, days: list[Charged], later: Floats, multipliers: Floats
) -> Floats:
    """By path, pair of multipliers and opening level: the month's value after paying those."""
    (paths, count, _), values = (
        multipliers.shape,
        np.repeat(later[:, None], multipliers.shape[1], axis=1),
    )
    for day in days:
        if day.prices.shape[1]:
            buy, sell = plain.terms.unit_prices(day.prices, plain.timeline.chosen(day.stage))
            buy, sell = (
                (buy + multipliers[..., 0]).reshape(-1, 1),
                (sell - multipliers[..., 1]).reshape(-1, 1),
            )
            rows = values.reshape(paths * count, -1)
            values = backward.step_back(plain.transitions(day.stage), buy, sell, rows, above=True)
            values = values.reshape(paths, count, -1)
        values -= day.table[:, None]
        multipliers = multipliers - day.rebates[:, None]
    return values


def _least(values: Floats) -> Floats:
    """Over the second axis, so that each chord between levels lies above one of the given ones."""
    if values.shape[2] == 1:
        return np.asarray(values.min(axis=1))
    best = (values[..., :-1] + values[..., 1:]).argmin(axis=1)[:, None]
    left, right = (
        np.take_along_axis(v, best, 1)[:, 0] for v in (values[..., :-1], values[..., 1:])
    )
    return np.maximum(np.hstack([left, right[:, -1:]]), np.hstack([left[:, :1], right]))
