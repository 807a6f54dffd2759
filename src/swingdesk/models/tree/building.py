"""Building a scenario tree from any price process, stage by stage.

Each node holds a sample of the model's states. The sample takes one step and is split into the
node's children; each child then draws a sample of its own from its share. A child's values are
its share's mean (clustering) or those of one sample (forward selection). Last, each period's
mean and variance are matched to the model's. The variance within the shares would otherwise be
lost, and with it up to four fifths of a month's swing value.

Fresh paths that always take the nearest branch give the distance from the model. It bounds the
Wasserstein distance of order two, per period, from above.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.process import Process
from swingdesk.models.tree.clustering import nearest_children, split
from swingdesk.models.tree.process import MARKET, SPOT, Column, Distance, TreeProcess

_SAMPLES = 16_384  # of a stage, at least
_SAMPLES_A_CHILD = 32
_FRESH_PATHS = 2000
_MOST_CHILDREN = 100
_STRETCHES = 20


@dataclass(frozen=True, eq=False)
class SplitCoordinates:
    """The coordinates in which one stage was split, and where its nodes lie in them."""

    weights: Floats
    centres: Floats


def coordinates(process: Process, stage: int, factors: Floats) -> list[Floats]:
    """What tells a stage's states apart: the spot price, then each other column."""
    priced, chosen = process.timeline.priced(stage), process.timeline.chosen(stage)
    seen = [priced] if priced == chosen else [priced, chosen]
    if priced.start == priced.stop and chosen.start == chosen.stop:
        seen = [slice(priced.start, priced.start + 1)]
    return [
        np.hstack([_column(process, name, stage, factors, periods) for periods in seen])
        for name in _names(process)
    ]


def _names(process: Process) -> tuple[str, ...]:
    return (SPOT, *process.other_names, *[MARKET] * isinstance(process, IndexedProcess))


def _column(process: Process, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
    if name == SPOT:
        return process.forwards(stage, factors, periods)
    if name == MARKET:
        return process.spots(stage, factors, periods)
    return process.other_forwards(name, stage, factors, periods)


def _weights(groups: list[Floats]) -> Floats:
    """The spot price counts as much as all other columns together, each by its own spread."""
    weights = []
    for place, group in enumerate(groups):
        variance = group.var(axis=0).sum() * (len(groups) - 1 if place else 1)
        moves = variance > 1e-20 * np.abs(group).max(initial=0) ** 2
        weights.append(np.full(group.shape[1], variance**-0.5 if moves else 0.0))
    return np.concatenate(weights)


def _widths(timeline: Timeline, scenarios: int, branching: Sequence[int] | None) -> Floats:
    """The nodes wanted in each stage. They grow fastest early on, and over long steps."""
    if branching is None:
        news = np.sqrt(timeline.steps).cumsum()
        return np.asarray(np.round(scenarios ** ((news / (news[-1] or 1)) ** 0.6)))
    if len(branching) > timeline.stages:
        raise InputError(
            f"model.branching: has {len(branching)} entries, but the deal has {timeline.stages} "
            "stages. Shorten it."
        )
    return np.cumprod([*branching, *[1] * (timeline.stages - len(branching))], dtype=float)


def _shared_out(points: Floats, probabilities: Floats, wanted: int, most: int) -> Ints:
    """Children for each node, where they do most: k of them leave about 1 / k² of its variance."""
    spread = probabilities * points.reshape(len(probabilities), -1, points.shape[1]).var(1).sum(1)
    gains = np.outer(spread, -np.diff(1 / np.arange(1.0, most + 1) ** 2))
    best = np.argsort(-gains.ravel(), kind="stable")[: max(wanted - len(spread), 0)]
    return 1 + np.bincount(best // max(most - 1, 1), minlength=len(spread))


def _redrawn(
    factors: Floats, children: Ints, ranks: Floats, each: int, rng: np.random.Generator
) -> Floats:
    """For every child, `each` of its own states, in equal pairs that will take opposite steps.

    They are drawn evenly along `ranks`, so that the draw does not move the child's mean price.
    """
    counts, order = np.bincount(children), np.lexsort((ranks, children))
    shares = (np.arange(each // 2) + rng.random((len(counts), 1))) / (each // 2)
    places = (counts.cumsum() - counts)[:, None] + (shares * counts[:, None]).astype(np.int64)
    return np.repeat(factors[order[places.ravel()]], 2, axis=0)


def _summary(values: Floats, children: Ints, picks: Ints | None) -> Floats:
    if picks is not None:
        return values[picks]
    sums = np.zeros((children.max() + 1, values.shape[1]))
    for column, total in zip(values.T, sums.T, strict=True):
        total[:] = np.bincount(children, column)
    return np.asarray(sums / np.bincount(children)[:, None])


def _matched(reach: Floats, values: Floats, means: Floats, sample: Floats) -> Floats:
    """`values`, by node and period, with the means, and stretched to the sample's deviations.

    `sample` is its `_spread`. Values stay within its range, so a lognormal price stays positive.
    """
    deviations, lowest, highest = sample
    for _ in range(_STRETCHES):
        moves = values - reach @ values
        own = np.sqrt(reach @ moves**2)
        factors = deviations / np.where(own > 1e-9 * (deviations + np.abs(means)), own, np.inf)
        stretched = means + factors * moves
        values = np.clip(stretched, lowest, highest)
        if np.array_equal(values, stretched):
            return np.asarray(values)
    own, positive = reach @ values, (lowest > 0) & (means > 0)
    return np.where(positive, values * means / np.where(positive, own, 1), values + means - own)


def _spread(values: Floats, weights: Floats) -> Floats:
    """By period: the standard deviation, the lowest and the highest of a weighted sample."""
    deviations = np.sqrt(weights @ (values - weights @ values) ** 2)
    return np.array([deviations, values.min(axis=0), values.max(axis=0)])


def build_tree(
    process: Process,
    seed: int,
    scenarios: int,
    branching: Sequence[int] | None = None,
    *,
    cluster: bool = True,
) -> tuple[TreeProcess, list[SplitCoordinates]]:
    """With `branching`, each node of stage s has that entry's children, and one after the last."""
    timeline, names = process.timeline, _names(process)
    widths = _widths(timeline, scenarios, branching)
    a_stage = len(names) * timeline.delivery.periods_per_day
    require_memory(
        (len(names) + 12) * widths[timeline.priced_at].sum()
        + 8 * _SAMPLES_A_CHILD * widths[-1] * (process.dimension + a_stage),
        f"A tree of {widths[-1]:,.0f} scenarios",
        "Lower model.scenarios or model.branching (engine.refinement with --engine tree)",
    )
    rng = np.random.default_rng([seed, *b"tree"])
    parents, chances, charts, slopes = [], [], [], []
    columns: dict[str, Column] = {name: [] for name in names}
    squares = np.zeros((len(names), 3))
    factors, children, reach = process.start(_SAMPLES), np.zeros(_SAMPLES, np.int64), np.ones(1)
    fresh, visited = process.start(_FRESH_PATHS), np.zeros(_FRESH_PATHS, np.int64)
    ranks, opening = np.zeros(_SAMPLES), factors
    stages = track(range(timeline.stages), "Building the tree", timeline.stages)
    with serial_blas():
        for stage in stages:
            growth = int(np.ceil(widths[stage] / (widths[stage - 1] if stage else 1)))
            each = 2 * (max(_SAMPLES // len(reach), _SAMPLES_A_CHILD * growth) // 2)
            factors = _redrawn(factors, children, ranks, each, rng)
            normals = rng.standard_normal((len(factors), process.shocks))
            normals[1::2] = -normals[::2]
            factors = process.advance(stage, factors, normals, rng)
            opening = opening if stage else factors
            groups = coordinates(process, stage, factors)
            weights = _weights(groups)
            points, ranks = np.hstack(groups) * weights, groups[0].sum(axis=1)
            counts = np.full(len(reach), growth)
            if branching is None:
                most = min(4 * growth, each // 8, _MOST_CHILDREN)
                counts = _shared_out(points, reach, int(widths[stage]), most)
            children, picks = split(points, np.append(0, counts.cumsum()), cluster)
            used, children = np.unique(children, return_inverse=True)
            picked = None if cluster else picks[used]
            parents.append(np.repeat(np.arange(len(reach)), counts)[used])
            chances.append(np.bincount(children) / each)
            firsts = np.searchsorted(parents[-1], np.arange(len(reach) + 1))
            shares, reach = np.repeat(reach / each, each), reach[parents[-1]] * chances[-1]
            charts.append(SplitCoordinates(weights, _summary(points, children, picked)))

            normals = rng.standard_normal((_FRESH_PATHS, process.shocks))
            fresh = process.advance(stage, fresh, normals, rng)
            seen = coordinates(process, stage, fresh)
            visited = nearest_children(
                np.hstack(seen) * weights, visited, charts[-1].centres, firsts
            )

            priced = timeline.priced(stage)
            count = priced.stop - priced.start
            for name, group, paths, sums in zip(names, groups, seen, squares, strict=True):
                # Other columns have no curve: their means are those that stage 0 expects.
                means = process.curve[priced]
                if name not in (SPOT, MARKET):
                    means = _column(process, name, 0, opening, priced).mean(axis=0)
                own, sample = (
                    _summary(group[:, :count], children, picked),
                    _spread(group[:, :count], shares),
                )
                column = _matched(reach, own, means, sample)
                columns[name].append(column)
                sums[0] += ((paths[:, :count] - column[visited]) ** 2).mean(axis=0).sum()
                sums[1:] += (sample[0] ** 2).sum(), (_spread(own, reach)[0] ** 2).sum()
            moves = process.sensitivities(stage, factors, priced)
            own = _summary(moves, children, picked)
            means = np.broadcast_to(process.mean_sensitivities, len(process.curve))[priced]
            slopes.append(_matched(reach, own, means, _spread(moves, shares)))
    roots = np.sqrt(squares / len(process.curve)).tolist()
    distances = {
        name: Distance(distance, whole, min(kept / whole, 1) if whole else 1.0)
        for name, (distance, whole, kept) in zip(names, roots, strict=True)
    }
    distances.pop(MARKET, None)
    tree = TreeProcess(timeline, parents, chances, columns, slopes=slopes, distances=distances)
    return tree, charts
