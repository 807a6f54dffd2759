"""Expected exercise for `rights_kernel`: probabilities carried forward through its choices.

Tables are in strips as there, but with the lanes reversed, so that the shift which looks one
right ahead on the way back moves probability one right on.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from swingdesk.base import simd
from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, multiply_add, splat, store
from swingdesk.engines.lattice.quadrature import fill_weights, tap_count
from swingdesk.engines.lattice.settled_step import BLOCK, SettledStep, multiply
from swingdesk.engines.lattice.whole_rights import Counts

_NEGLIGIBLE = 1e-12  # probability of a state
# For each byte of choices, eight lanes that are 1 where the right is used.
_MASKS = (np.arange(256)[:, None] >> np.arange(LANES)[::-1] & 1).astype(np.float64).ravel()


class RightsChoices(NamedTuple):
    """What a backward pass decided."""

    signs: NDArray[np.uint8]
    """By stage, strip and node: a bit for each count of rights used, set to use one more."""
    kinks: Floats
    """Rows of stage, rights used, node, and three corrections around it; last stage first."""

    @classmethod
    def blank(cls, stages: int, most: int, nodes: int, kinks: int) -> Self:
        strips = (most + 1) // LANES + 1
        return cls(np.empty((stages, strips, nodes), np.uint8), np.empty((kinks, 6)))


@kernel
def aligned(count: int, fill: float) -> Floats:
    """A filled array that starts on a cache line, since a vector across two loads slowly."""
    room = np.full(count + LANES, fill)
    skip = (-np.int64(room.ctypes.data) // 8) % LANES
    return room[skip : skip + count]


@inlined
def most_used(stage: int, counts: Counts) -> int:
    """The most rights that can have been used before a stage."""
    return min(stage + (counts.ahead > 0), counts.most)


@inlined
def strips_at(stage: int, stages: int, counts: Counts) -> tuple[int, int]:
    """The lowest and the highest strip that a stage needs.

    Fewer rights used than `needed` are forbidden, or with no minimum are all worth the same.
    """
    needed = (counts.least or counts.most) - (stages - stage) if math.isinf(counts.below) else 0
    return max(needed, 0) // LANES, (most_used(stage, counts) + 1) // LANES


@kernel
def roll_forward(
    loadings: Floats,
    steps: Floats,
    first: Ints,
    count: Ints,
    settled: SettledStep,
    counts: Counts,
    choices: RightsChoices,
) -> Floats:
    """(2, stages): the chance that a right is used, and the mean of exp(loading × x) where it is.

    `loadings` is (stages,). The other arguments are those of `rights_kernel.roll_back`.
    """
    stages, strips, rows = choices.signs.shape
    pad = 1
    for stage in range(stages):
        pad = max(pad, tap_count(steps[stage, 2] / steps[stage, 0], steps[stage, 3]))
    length, masks = rows * LANES, _MASKS.copy()
    table, used = aligned(strips * length, 0.0), aligned((strips + 1) * length, 0.0)
    spread, sums = aligned((rows + 2 * pad) * LANES, 0.0), aligned(length, 0.0)
    band, band_first = np.empty((rows, pad)), np.zeros(rows, np.int64)
    starts, found = np.zeros(rows, np.int64), np.zeros((2, stages))
    moved, (applies, matrix, spans) = aligned((rows + BLOCK) * LANES, 0.0), settled
    table[LANES - 1], table[LANES - 2] = 1 - counts.ahead, counts.ahead
    last = counts.most // LANES * length + LANES - 1 - counts.most % LANES
    beyond = (counts.most + 1) // LANES * length + LANES - 1 - (counts.most + 1) % LANES
    low, nodes, spacing, lowest, kink = 0, 1, 0.0, 0, len(choices.kinks) - 1
    taps, band_low, band_rows, band_decay, band_deviation = 1, 0, 0, 0.0, 0.0
    for stage in range(stages):
        decay = steps[stage, 1] * spacing / steps[stage, 0]
        deviation = steps[stage, 2] / steps[stage, 0]
        same = abs(decay - band_decay) + abs(deviation - band_deviation) < 1e-10
        if not (same and low == band_low and nodes == band_rows):
            taps = tap_count(deviation, steps[stage, 3])
            band_low, band_rows, band_decay, band_deviation = low, nodes, decay, deviation
            for row in range(nodes):
                band_first[row] = fill_weights(decay * (low + row), deviation, band[row, :taps])
        origins, low, nodes, spacing = nodes, first[stage], count[stage], steps[stage, 0]
        for row in range(origins):
            starts[row] = (pad + min(max(band_first[row] - low, 1 - taps), nodes - 1)) * LANES

        bottom, top = strips_at(stage, stages, counts)
        for at in range(lowest * length, bottom * length):  # these all choose as the lowest does
            table[bottom * length + at % length // LANES * LANES + LANES - 1] += table[at]
        lowest = bottom
        # Few counts of rights are likely at any one time. One empty strip takes what moves up.
        while top > bottom and not _any_matters(table, (top - 1) * length, 2 * rows):
            _clear(table, top * length, origins)
            top -= 1
        while bottom < top and not _any_matters(table, bottom * length, origins):
            _clear(table, bottom * length, origins)
            bottom += 1
        # `used` starts with an empty strip, for the one below the bottom.
        for strip in range(bottom, top + 1):
            origin, place = strip * length, (strip + 1 - bottom) * length
            if applies[stage]:
                multiply(matrix, spans, table, origin, moved)
                for at in range(0, nodes * LANES, LANES):
                    store(table, origin + at, load(moved, at))
            else:
                _scatter(table, origin, origins, starts, band, taps, spread)
                _gather(spread, pad, nodes, table, origin)
            for row in range(nodes):
                mask = load(masks, np.int64(choices.signs[stage, np.uint64(strip), row]) * LANES)
                chance = load(table, origin + row * LANES)
                store(used, place + row * LANES, multiply_add(mask, chance, splat(0.0)))
            _clear(table, origin + nodes * LANES, origins - nodes)
        while kink >= 0 and choices.kinks[kink, 0] == stage:
            rights, centre = int(choices.kinks[kink, 1]), int(choices.kinks[kink, 2])
            if bottom <= rights // LANES <= top:
                for side in range(3):
                    at = rights // LANES * length + (centre + side) * LANES - 1 - rights % LANES
                    share = choices.kinks[np.uint64(kink), 3 + side] * table[np.uint64(at)]
                    used[np.uint64(at + (1 - bottom) * length)] += share
            kink -= 1

        sums[:] = 0.0
        for strip in range(bottom, top + 1):
            _use(table, strip * length, used, (strip + 1 - bottom) * length, length, nodes, sums)
        if not math.isinf(counts.above):  # states beyond a penalised maximum choose as it does
            for at in range(0, nodes * LANES, LANES):
                table[last + at] += table[beyond + at]
                table[beyond + at] = 0.0
        for row in range(nodes):
            chance = sums[row * LANES : (row + 1) * LANES].sum()
            found[0, stage] += chance
            found[1, stage] += chance * math.exp(loadings[stage] * spacing * (low + row))
    return found


@inlined
def _scatter(
    table: Floats, origin: int, nodes: int, starts: Ints, band: Floats, taps: int, spread: Floats
) -> None:
    """Two nodes at a time: they reach nearly the same ones, which halves the loads and stores."""
    for row in range(0, nodes, 2):
        other = min(row + 1, nodes - 1)
        one = load(table, origin + row * LANES)
        two = load(table, origin + other * LANES) if other > row else splat(0.0)
        if not _matters(one) and not _matters(two):
            continue
        start, gap = starts[row], min((starts[other] - starts[row]) // LANES, taps)
        for tap in range(gap):
            _add(spread, start + tap * LANES, band[row, tap], one)
            late = taps - 1 - tap
            _add(spread, starts[other] + late * LANES, band[other, late], two)
        ours, theirs = band[row, gap:], band[other]
        for tap in range(taps - gap):
            at = start + (gap + tap) * LANES
            partly = multiply_add(splat(ours[tap]), one, load(spread, at))
            store(spread, at, multiply_add(splat(theirs[tap]), two, partly))


@inlined
def _matters(chance: object) -> bool:
    small = _NEGLIGIBLE
    return bool(simd.above(chance, splat(small)) | simd.above(splat(-small), chance))


@inlined
def _any_matters(table: Floats, origin: int, nodes: int) -> bool:
    total = splat(0.0)
    for row in range(nodes):
        total = simd.add(total, load(table, origin + row * LANES))
    return _matters(total)


@inlined
def _clear(table: Floats, origin: int, nodes: int) -> None:
    for row in range(nodes):
        store(table, origin + row * LANES, splat(0.0))


@inlined
def _add(spread: Floats, at: int, weight: float, chance: object) -> None:
    store(spread, at, multiply_add(splat(weight), chance, load(spread, at)))


@inlined
def _gather(spread: Floats, pad: int, nodes: int, table: Floats, origin: int) -> None:
    """Empty `spread` into a strip. The end nodes stand for all beyond."""
    below = above = splat(0.0)
    for row in range(pad):
        below = simd.add(below, load(spread, row * LANES))
        above = simd.add(above, load(spread, (pad + nodes + row) * LANES))
    for row in range(nodes):
        store(table, origin + row * LANES, load(spread, (pad + row) * LANES))
    last = origin + (nodes - 1) * LANES
    store(table, origin, simd.add(below, load(table, origin)))
    store(table, last, simd.add(above, load(table, last)))
    for row in range(nodes + 2 * pad):
        store(spread, row * LANES, splat(0.0))


@inlined
def _use(
    table: Floats, origin: int, used: Floats, place: int, length: int, nodes: int, sums: Floats
) -> None:
    for row in range(nodes):
        at = row * LANES
        leaving = load(used, place + at)
        arriving = simd.shift(leaving, load(used, place + at - length))
        staying = multiply_add(splat(-1.0), leaving, load(table, origin + at))
        store(table, origin + at, simd.add(staying, arriving))
        store(sums, at, simd.add(leaving, load(sums, at)))
