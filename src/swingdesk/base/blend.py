"""Weighted sums of a table's rows: expectations, interpolation and regression fits alike."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares, inlined, kernel
from swingdesk.base.simd import LANES, load, multiply_add, splat, store

_COLUMNS_IN_CACHE = 128


@dataclass(frozen=True, eq=False)
class Blend:
    """Row r of the result is the sum over t of `weights[r, t] × table[rows[r, t]]`."""

    rows: Ints
    """A single line of row numbers stands for the same ones in every result."""
    weights: Floats

    @classmethod
    def dense(cls, weights: Floats) -> Self:
        """Every result draws on every row of the table."""
        return cls(np.arange(weights.shape[1])[None, :], np.ascontiguousarray(weights))

    def of(self, table: Floats) -> Floats:
        if table.dtype == np.float32:  # only a regression's, which is dense
            return np.asarray(self.weights.astype(np.float32) @ table)
        if len(self.rows) < len(self.weights):
            return self.weights @ table
        table, result = np.ascontiguousarray(table), np.empty((len(self.rows), table.shape[1]))
        in_shares(
            lambda part: _blend(self.rows[part], self.weights[part], table, result[part]),
            len(result),
            nanoseconds=self.weights.size * table.shape[1] / 16,
        )
        return result

    def transposed(self, count: int) -> "Blend":
        """The blend that carries probability the other way, to a table of `count` rows."""
        return Blend(*_transpose(self.rows, self.weights, count))

    def part(self, results: slice | Ints) -> "Blend":
        shared = len(self.rows) < len(self.weights)
        return Blend(self.rows if shared else self.rows[results], self.weights[results])


def interpolated(table: Floats, points: Floats, wanted: Floats) -> Floats:
    """A table whose last axis is `points`, at other points."""
    places = np.interp(wanted, points, np.arange(len(points)))
    lines = np.ascontiguousarray(table, np.float64).reshape(-1, len(points))
    return _interpolated(lines, places).reshape(*table.shape[:-1], len(wanted))


@kernel
def _interpolated(table: Floats, places: Floats) -> Floats:
    """Each row of `table` at `places`, which count its columns."""
    found = np.empty((len(table), len(places)))
    for row in range(len(table)):
        for at, place in enumerate(places):
            below = int(place)
            low, high = table[row, np.uint64(below)], table[row, np.uint64(below + (place > below))]
            found[row, at] = low + (place - below) * (high - low)
    return found


@inlined
def blended(rows: Ints, weights: Floats, table: Floats, result: int, column: int) -> float:
    """One cell of a blend, for kernels that need only a few."""
    line = min(result, len(rows) - 1)
    taps = weights.shape[1]
    a = b = c = d = 0.0  # four sums, since each addition would wait for the one before
    for tap in range(0, taps - 3, 4):
        a += weights[result, tap] * table[np.uint64(rows[line, tap]), column]
        b += weights[result, tap + 1] * table[np.uint64(rows[line, tap + 1]), column]
        c += weights[result, tap + 2] * table[np.uint64(rows[line, tap + 2]), column]
        d += weights[result, tap + 3] * table[np.uint64(rows[line, tap + 3]), column]
    for tap in range(taps - taps % 4, taps):
        a += weights[result, tap] * table[np.uint64(rows[line, tap]), column]
    return (a + b) + (c + d)


@inlined
def blended_run(
    rows: Ints, weights: Floats, table: Floats, result: int, columns: tuple[int, int], out: Floats
) -> None:
    """Fill at least the first to the stop column of `out`, one row of a blend."""
    line, width = min(result, len(rows) - 1), table.shape[1]
    if width < LANES:
        for column in range(columns[0], columns[1]):
            out[column] = blended(rows, weights, table, result, column)
        return
    for column in range(columns[0], columns[1], 2 * LANES):
        one, other = min(column, width - LANES), min(column + LANES, width - LANES)
        a = b = splat(0.0)
        for tap in range(weights.shape[1]):
            weight, at = splat(weights[result, tap]), rows[line, tap] * width
            a = multiply_add(weight, load(table, at + one), a)
            b = multiply_add(weight, load(table, at + other), b)
        store(out, one, a)
        store(out, other, b)


@kernel
def _blend(rows: Ints, weights: Floats, table: Floats, result: Floats) -> None:
    """result[i] = Σ_k weights[i, k] × table[rows[i, k]].

    `rows` and `weights` are (results, taps), `table` is (rows, columns), `result` (results,
    columns).
    """
    width, taps = table.shape[1], weights.shape[1]
    if width < LANES:
        for row in range(len(result)):
            for column in range(width):
                result[row, column] = blended(rows, weights, table, row, column)
        return
    for first in range(0, width, _COLUMNS_IN_CACHE):
        stop = min(first + _COLUMNS_IN_CACHE, width)
        for row in range(len(result)):
            column = first
            while column + 4 * LANES <= stop:
                a = b = c = d = splat(0.0)
                for tap in range(taps):
                    weight, at = splat(weights[row, tap]), rows[row, tap] * width + column
                    a = multiply_add(weight, load(table, at), a)
                    b = multiply_add(weight, load(table, at + LANES), b)
                    c = multiply_add(weight, load(table, at + 2 * LANES), c)
                    d = multiply_add(weight, load(table, at + 3 * LANES), d)
                at = row * width + column
                store(result, at, a)
                store(result, at + LANES, b)
                store(result, at + 2 * LANES, c)
                store(result, at + 3 * LANES, d)
                column += 4 * LANES
            while column < stop:
                column = min(column, width - LANES)  # the last vector overlaps the one before
                a = splat(0.0)
                for tap in range(taps):
                    at = rows[row, tap] * width + column
                    a = multiply_add(splat(weights[row, tap]), load(table, at), a)
                store(result, row * width + column, a)
                column += LANES


@kernel
def _transpose(rows: Ints, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """From rows and weights (results, taps), those of the transpose, both (`count`, taps)."""
    used = np.zeros(count, np.int64)
    latest = np.full(count, -1)
    most = 1
    for result in range(len(rows)):
        for row in rows[result]:
            if latest[row] != result:
                latest[row] = result
                used[row] += 1
                most = max(most, used[row])
    sources, shares = np.zeros((count, most), np.int64), np.zeros((count, most))
    used[:] = 0
    for result in range(len(rows)):
        for tap, row in enumerate(rows[result]):
            if used[row] == 0 or sources[row, used[row] - 1] != result:
                sources[row, used[row]] = result
                used[row] += 1
            shares[row, used[row] - 1] += weights[result, tap]
    return sources, shares
