"""The lattice for a number of whole rights, in one compiled call:

    V(k) = max(C(k), g + C(k + 1)),    k rights used.

Beyond a penalised maximum V is straight in k, so one more state stands for all of those.
A table is stored in strips: eight values of k for every node. A strip fits the first-level
cache, and one pass over it takes the expectation and the maximum and marks the kinks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from swingdesk.base import simd
from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.kinks import exercise_corrections, value_corrections
from swingdesk.base.simd import LANES, load, multiply_add, splat, store
from swingdesk.engines.lattice.quadrature import fill_weights, tap_count
from swingdesk.engines.lattice.rights_flow import aligned, most_used, strips_at
from swingdesk.engines.lattice.rights_stage import (
    extend_ends,
    fill_band,
    fill_margins,
    paying_nodes,
)
from swingdesk.engines.lattice.settled_step import BLOCK, SettledStep, multiply
from swingdesk.engines.lattice.whole_rights import Counts

_FORBIDDEN = -1e150  # finite, since a weight can be zero or slightly negative
_LASTING = 0.5
_FAINT = 1e5  # ties: a kink this flat moves volumes, but not the value


@kernel
def roll_back(
    gains: Floats,
    lognormal: bool,
    steps: Floats,
    first: Ints,
    count: Ints,
    settled: SettledStep,
    counts: Counts,
    noted_signs: NDArray[np.uint8],
    kinks: Floats,
) -> tuple[float, int]:
    """The value and the number of kinks. The last two arguments are `RightsChoices`, or are empty.

    `gains` has a row for each stage, which `fill_margins` reads. `steps` (stages, 4) holds the
    spacing, and the decay, deviation and reach of the step to the stage. `first` and `count`
    (stages,) are its lowest node and its number of nodes.
    """
    stages, rows, pad, found, (least, most, below, above, ahead) = len(gains), 1, 1, 0, counts
    lasting = 1.0  # the share of a move at the first stage that is left at the last
    for stage in range(stages):
        rows = max(rows, count[stage])
        if stage:
            lasting *= steps[stage, 1]
            pad = max(pad, tap_count(steps[stage, 2] / steps[stage, 0], steps[stage, 3]))
    length = (rows + 2 * pad) * LANES  # of a strip, with room to extend its ends
    table = aligned(((most + 1) // LANES + 1) * length, _FORBIDDEN)
    for used in range(least if math.isinf(below) else 0, most + 1):
        due = below * (least - used) if used < least else 0.0
        table[used // LANES * length + pad * LANES + used % LANES] = -due
    last = most // LANES * length + pad * LANES + most % LANES
    beyond = (most + 1) // LANES * length + pad * LANES + (most + 1) % LANES
    held, higher = aligned((rows + BLOCK) * LANES, 0.0), aligned((rows + BLOCK) * LANES, 0.0)
    applies, matrix, spans = settled
    margins, starts = np.empty(rows), np.zeros(rows, np.int64)
    signs = np.zeros(rows // 8 * 8 + 16, np.uint8)
    words = signs.view(np.uint64)

    # A band of weights serves for as long as the step stays the same and it covers the nodes.
    band, band_first = np.ones((rows, pad)), np.zeros(rows, np.int64)
    band_low, band_rows, band_decay, band_deviation = first[stages - 1], 0, 0.0, 0.0
    taps, later_first, later_count, later_bottom, growths = 1, 0, 1, 0, (0.0, 0.0)
    for stage in range(stages - 1, -1, -1):
        spacing, low, nodes = steps[stage, 0], first[stage], count[stage]
        if stage + 1 < stages:
            decay = steps[stage + 1, 1] * spacing / steps[stage + 1, 0]
            deviation = steps[stage + 1, 2] / steps[stage + 1, 0]
            same = abs(decay - band_decay) + abs(deviation - band_deviation) < 1e-10
            if not (same and band_low <= low and low + nodes <= band_low + band_rows):
                taps = tap_count(deviation, steps[stage + 1, 3])
                band_low, band_rows, band_decay, band_deviation = low, nodes, decay, deviation
                fill_band(decay, deviation, low, nodes, taps, band, band_first)
        weights = band[low - band_low :]
        for row in range(nodes):
            start = band_first[np.uint64(low - band_low + row)] - later_first
            starts[row] = min(max(start, 1 - taps), later_count - 1) * LANES
        unclamped = starts[nodes - 1] - starts[0] == (nodes - 1) * LANES
        sliding = taps == 5 and band_decay == 1 and unclamped
        by_matrix = stage + 1 < stages and applies[stage + 1]
        tie = fill_margins(gains, stage, lognormal, spacing, low, nodes, margins)
        paying = paying_nodes(margins, nodes)
        signs[:] = 0

        bottom, top = strips_at(stage, stages, counts)
        if not math.isinf(above):
            for at in range(0, later_count * LANES, LANES):
                table[beyond + at] = table[last + at] - above
        if not least and bottom < later_bottom:
            for at in range(bottom * length, (bottom + 1) * length, LANES):
                store(table, at, splat(table[at + length]))
        for row in range(nodes):
            store(higher, row * LANES, splat(_FORBIDDEN))
        for strip in range(top, bottom - 1, -1):
            origin = strip * length + pad * LANES
            if not by_matrix:
                stop = starts[nodes - 1] + taps * LANES
                extend_ends(table, origin, later_count, starts[0], stop, growths)
            # Once the minimum is met, here and in the next strip, no right is used at a loss.
            tried = paying if max(strip - 1, 0) * LANES >= least else (0, nodes)
            if sliding:
                _step_sliding(
                    starts[0], weights, held, higher, margins, tie, nodes, tried, table, origin,
                    signs,
                )  # fmt: skip
            else:
                if by_matrix:
                    multiply(matrix, spans, table, origin, held)
                else:
                    _expect(table, origin, starts, weights, taps, nodes, held)
                for row in range(nodes):
                    hold = load(held, row * LANES)
                    if tried[0] <= row < tried[1]:
                        _exercise(hold, higher, margins, tie, row, table, origin, signs)
                    else:
                        store(table, origin + row * LANES, hold)
            lanes = most_used(stage, counts) + 1 - strip * LANES
            # The far tails carry no weight, and bend where the grid ends.
            edge, earlier = nodes // 16 + 1, found
            inner = max(edge, tried[0] + 1), min(nodes - 1 - edge, tried[1] - 2)
            found = _correct(
                held, higher, margins, tie, inner, lanes, words, table, origin, kinks, found
            )
            if len(noted_signs):
                for row in range(nodes):
                    noted_signs[stage, strip, row] = signs[row]
                for kink in range(earlier, min(found, len(kinks))):
                    kinks[kink, 0], kinks[kink, 1] = stage, kinks[kink, 1] + strip * LANES
            held, higher = higher, held
        later_first, later_count, later_bottom = low, nodes, bottom
        if lasting > _LASTING:
            growth = math.exp(gains[stage, 2] * spacing) if lognormal else 1.0
            growths = 1 / growth, growth

    opening = np.empty(tap_count(steps[0, 2] / steps[0, 0], steps[0, 3]))
    start, value = fill_weights(0.0, steps[0, 2] / steps[0, 0], opening) - first[0], 0.0
    for tap in range(len(opening)):
        at = (pad + min(max(start + tap, 0), count[0] - 1)) * LANES
        value += opening[tap] * ((1 - ahead) * table[at] + ahead * table[at + 1])
    return value, found


@inlined
def _expect(
    table: Floats, origin: int, starts: Ints, weights: Floats, taps: int, nodes: int, held: Floats
) -> None:
    if taps == 5:  # slow mean reversion; a literal count lets the compiler unroll the sum
        for row in range(nodes):
            store(held, row * LANES, _weighted(table, origin + starts[row], weights, row, 5))
    else:
        for row in range(nodes):
            store(held, row * LANES, _weighted(table, origin + starts[row], weights, row, taps))


@inlined
def _step_sliding(
    start: int,
    weights: Floats,
    held: Floats,
    higher: Floats,
    margins: Floats,
    tie: float,
    nodes: int,
    tried: tuple[int, int],
    table: Floats,
    origin: int,
    signs: NDArray[np.uint8],
) -> None:
    """Without mean reversion every node has the same symmetric weights. Each node is then loaded
    once, before its place in the table is written."""
    outer, inner, centre = splat(weights[0, 0]), splat(weights[0, 1]), splat(weights[0, 2])
    at = origin + start
    a, b = load(table, at), load(table, at + LANES)
    c, d = load(table, at + 2 * LANES), load(table, at + 3 * LANES)
    for row in range(nodes):
        e = load(table, at + (row + 4) * LANES)
        hold = multiply_add(inner, simd.add(b, d), multiply_add(centre, c, splat(0.0)))
        hold = multiply_add(outer, simd.add(a, e), hold)
        if tried[0] <= row < tried[1]:
            store(held, row * LANES, hold)
            _exercise(hold, higher, margins, tie, row, table, origin, signs)
        else:
            store(table, origin + row * LANES, hold)
        a, b, c, d = b, c, d, e


@inlined
def _weighted(table: Floats, at: int, weights: Floats, row: int, taps: int) -> object:
    """An odd number of taps, in two chains that the processor runs side by side."""
    even, odd = multiply_add(splat(weights[row, 0]), load(table, at), splat(0.0)), splat(0.0)
    for pair in range(taps // 2):
        tap = 2 * pair + 1
        odd = multiply_add(splat(weights[row, tap]), load(table, at + tap * LANES), odd)
        even = multiply_add(splat(weights[row, tap + 1]), load(table, at + (tap + 1) * LANES), even)
    return simd.add(even, odd)


@inlined
def _exercise(
    hold: object,
    higher: Floats,
    margins: Floats,
    tie: float,
    row: int,
    table: Floats,
    origin: int,
    signs: NDArray[np.uint8],
) -> None:
    take = simd.add(simd.shift(hold, load(higher, row * LANES)), splat(margins[np.uint64(row)]))
    store(table, origin + row * LANES, simd.maximum(take, hold))
    signs[np.uint64(row)] = simd.above(take, simd.add(hold, splat(tie)))


@inlined
def _correct(
    held: Floats,
    higher: Floats,
    margins: Floats,
    tie: float,
    inner: tuple[int, int],
    lanes: int,
    words: NDArray[np.uint64],
    table: Floats,
    origin: int,
    kinks: Floats,
    found: int,
) -> int:
    """Correct where an `inner` node's sign differs from the next, looking at eight at a time."""
    for word in range(inner[0] // 8, (inner[1] + 7) // 8):
        following = words[word] >> np.uint64(8) | words[word + 1] << np.uint64(56)
        changed = words[word] ^ following
        while changed:
            bit = simd.lowest_bit(changed)
            changed &= changed - np.uint64(1)
            row, lane = 8 * word + (bit >> 3), bit & 7
            # Rounding flips the sign where both choices are forbidden.
            if (
                not inner[0] <= row < inner[1]
                or lane >= lanes
                or held[row * LANES + lane] < _FORBIDDEN / 2
            ):
                continue
            near = _advantage(held, higher, margins, row, lane) - tie
            far = _advantage(held, higher, margins, row + 1, lane) - tie
            if (near > 0) == (far > 0) or (abs(near - far) < _FAINT * tie and not len(kinks)):
                continue
            upward = abs(near) < abs(far)
            centre = row + 1 - upward
            gains = (
                _advantage(held, higher, margins, centre - 1, lane) - tie,
                near if upward else far,
                _advantage(held, higher, margins, centre + 1, lane) - tie,
                upward,
            )
            if found < len(kinks):
                kinks[found, 1], kinks[found, 2] = lane, centre
                kinks[found, 3], kinks[found, 4], kinks[found, 5] = exercise_corrections(*gains)
            found += 1
            below, middle, above = value_corrections(*gains)
            at = np.uint64(origin + centre * LANES + lane)
            table[at - np.uint64(LANES)] += below
            table[at] += middle
            table[at + np.uint64(LANES)] += above
    return found


@inlined
def _advantage(held: Floats, higher: Floats, margins: Floats, row: int, lane: int) -> float:
    at = np.uint64(row * LANES + lane)  # unsigned, which spares the test for a negative index
    after = higher[np.uint64(row * LANES)] if lane == LANES - 1 else held[at + np.uint64(1)]
    advantage: float = after + margins[np.uint64(row)] - held[at]
    return advantage
