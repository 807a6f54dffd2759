"""The step of a factor whose law has settled, as one matrix for all stages.

Under fast mean reversion each node leads to most of the others, and the sums over them take nearly
all of a lattice's time. Stored in blocks of rows, a matrix serves four sums with each load.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined
from swingdesk.base.simd import LANES, load, multiply_add, splat, store
from swingdesk.engines.lattice.quadrature import gaussian_taps

BLOCK = 4  # rows
_FEWEST_TAPS, _MOST_NODES = 7, 400


class SettledStep(NamedTuple):
    applies: NDArray[np.bool_]
    """By stage: whether the step to it is this one."""
    weights: Floats
    """By block, column and row within the block."""
    spans: Ints
    """By block: the first column that has a weight, and the one after the last."""

    @classmethod
    def of(cls, steps: Floats, first: Ints, count: Ints, *, forward: bool = False) -> Self:
        """The last stage's step. It takes expectations, or `forward` carries probabilities.

        The arrays are those of `rights_kernel.roll_back`.
        """
        applies, nodes = np.zeros(len(steps), np.bool_), int(count[-1])
        spacing, decay, deviation, reach = steps[-1].tolist()
        if decay == 1 or 2 * reach * deviation < _FEWEST_TAPS * spacing or nodes > _MOST_NODES:
            return cls(applies, np.empty((0, 0, BLOCK)), np.empty((0, 2), np.int64))
        alike = np.abs(steps - steps[-1]) <= 1e-10 * steps[-1]
        on_grid = alike[:, 0] & (first == first[-1]) & (count == nodes)
        applies[1:] = on_grid[1:] & on_grid[:-1] & alike[1:, 1] & alike[1:, 2]

        means = decay * (first[-1] + np.arange(nodes)) - first[-1]
        targets, chances = gaussian_taps(means, deviation / spacing, reach, nodes)
        origins = np.arange(nodes)[:, None]
        places = targets * nodes + origins if forward else origins * nodes + targets
        size = -(-nodes // BLOCK) * BLOCK * nodes
        matrix = np.bincount(places.ravel(), chances.ravel(), size).reshape(-1, BLOCK, nodes)
        used = np.asarray(matrix.any(axis=1))
        spans = np.column_stack([used.argmax(axis=1), nodes - used[:, ::-1].argmax(axis=1)])
        return cls(applies, np.ascontiguousarray(matrix.transpose(0, 2, 1), np.float64), spans)


@inlined
def multiply(weights: Floats, spans: Ints, table: Floats, origin: int, out: Floats) -> None:
    """The matrix times the strip of `table` at `origin`. `out` needs room for whole blocks."""
    for block in range(len(spans)):
        a = b = c = d = splat(0.0)
        for column in range(spans[block, 0], spans[block, 1]):
            node, at = load(table, origin + column * LANES), np.uint64(column)
            a = multiply_add(splat(weights[block, at, 0]), node, a)
            b = multiply_add(splat(weights[block, at, 1]), node, b)
            c = multiply_add(splat(weights[block, at, 2]), node, c)
            d = multiply_add(splat(weights[block, at, 3]), node, d)
        place = block * BLOCK * LANES
        store(out, place, a)
        store(out, place + LANES, b)
        store(out, place + 2 * LANES, c)
        store(out, place + 3 * LANES, d)
