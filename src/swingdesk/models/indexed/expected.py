"""What is expected of a capped strike, and an indexed strike on the nodes of a tree."""

from collections.abc import Iterator

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.progress import track
from swingdesk.models.indexed.collar import Collar
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.tree.process import MARKET, SPOT, TreeProcess

_PAIRS = 8192


def _nodes(process: IndexedProcess, tree: TreeProcess) -> Iterator[Floats]:
    """By stage, the factors of each node. A node has one past, and so one set of sums."""
    factors = process.start(1)
    for stage, parents in enumerate(tree.parents):
        numbers = np.arange(len(parents), dtype=float)[:, None]
        yield (factors := process.with_sums(stage, factors[parents], numbers))


def _mirrored(process: IndexedProcess, rng: np.random.Generator) -> Iterator[Floats]:
    factors, stages = process.start(2 * _PAIRS), process.timeline.stages
    for stage in track(range(stages), "Pricing the cap and the floor", stages):
        normals = rng.standard_normal((_PAIRS, process.shocks))
        yield (factors := process.advance(stage, factors, np.vstack([normals, -normals]), rng))


def collar_on(
    process: IndexedProcess, uncapped: Floats, floor: Floats, cap: Floats, rng: np.random.Generator
) -> tuple[Collar, Floats]:
    """The collar, and by period the standard error of its expected strike.

    That is exact on a tree. Otherwise it is sampled, with the uncapped move as a control variate.
    """
    tree = process.spot if isinstance(process.spot, TreeProcess) else None
    keys = np.column_stack([uncapped, floor, cap, *(s.of_period for s in process.sources)])
    firsts = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
    found = np.zeros((4, len(uncapped)))
    for stage, factors in enumerate(_nodes(process, tree) if tree else _mirrored(process, rng)):
        priced = process.timeline.priced(stage)
        chances = tree.probabilities[stage] if tree else np.full(len(factors), 1 / len(factors))
        for period in priced.start + np.flatnonzero(firsts[priced]):
            move = process.uncapped_moves(stage, factors, slice(period, period + 1))[:, 0]
            paid = np.clip(uncapped[period] + move, floor[period], cap[period])
            inside = chances @ ((paid > floor[period]) & (paid < cap[period]))
            paid -= inside * move  # whose mean is zero
            error = 0.0 if tree else (paid[:_PAIRS] + paid[_PAIRS:]).std() / (2 * _PAIRS**0.5)
            found[:, period] = chances @ paid, (chances @ move**2) ** 0.5, inside, error
    expected, deviations, inside, errors = found[:, np.flatnonzero(firsts)[firsts.cumsum() - 1]]
    return Collar(uncapped, floor, cap, expected, deviations, inside), errors


def on_tree(process: IndexedProcess, tree: TreeProcess) -> TreeProcess:
    """The same tree, with the strike's moves taken off its spot prices."""
    net, slopes = [], []
    for stage, factors in enumerate(_nodes(process, tree)):
        net.append(process.forwards(stage, factors, tree.timeline.priced(stage)))
        slopes.append(process.sensitivities(stage, factors, tree.timeline.priced(stage)))
    columns = tree.columns | {SPOT: net, MARKET: tree.columns[SPOT]}
    return TreeProcess(
        tree.timeline, tree.parents, tree.chances, columns, slopes=slopes, distances=tree.distances
    )
