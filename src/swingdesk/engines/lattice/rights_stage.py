"""What `rights_kernel` prepares for a stage: its weights, its gains and the ends of a strip."""

import math

from swingdesk.base import simd
from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined
from swingdesk.base.simd import LANES, load, multiply_add, splat, store
from swingdesk.engines.lattice.quadrature import fill_weights


@inlined
def fill_band(
    decay: float, deviation: float, low: int, nodes: int, taps: int, band: Floats, firsts: Ints
) -> None:
    """By node: the weights of its step, and the first node that they apply to."""
    for row in range(nodes):
        if row and decay == 1:  # the step looks the same from every node
            firsts[row] = firsts[0] + row
            for tap in range(taps):
                band[row, tap] = band[0, tap]
        else:
            firsts[row] = fill_weights(decay * (low + row), deviation, band[row, :taps])


@inlined
def fill_margins(
    gains: Floats,
    stage: int,
    lognormal: bool,
    spacing: float,
    low: int,
    nodes: int,
    margins: Floats,
) -> float:
    """The gain from one right at each node. Returns the gain that counts as a tie."""
    constant, factor, step = gains[stage, 0], gains[stage, 1], gains[stage, 2] * spacing
    growth = math.exp(step) if lognormal else 1.0
    varying = factor * (math.exp(step * low) if lognormal else step * low)
    for row in range(nodes):
        margins[row] = constant + varying
        varying = varying * growth if lognormal else varying + factor * step
    return float(1e-10 * (abs(constant) + abs(factor)))


@inlined
def paying_nodes(margins: Floats, nodes: int) -> tuple[int, int]:
    """The first and the stop node at which a right gains, with two more for the corrections."""
    count = 0
    for row in range(nodes):
        count += margins[row] > 0
    return (0, count + 2) if margins[0] > margins[nodes - 1] else (nodes - count - 2, nodes)


@inlined
def extend_ends(
    table: Floats, origin: int, nodes: int, start: int, stop: int, growths: tuple[float, float]
) -> None:
    """Each step beyond the lower and the upper end is one of `growths` times the step before.

    Without much mean reversion, the value is straight in the price there. With it, few paths get
    there and none stays, so the ends are repeated, as `SettledStep` does.
    """
    inner, last = min(nodes - 1, 1) * LANES, origin + (nodes - 1) * LANES
    value = load(table, origin)
    step = simd.subtract(value, load(table, origin + inner))
    for at in range(-LANES, start - 1, -LANES):
        step = multiply_add(step, splat(growths[0]), splat(0.0))
        value = simd.add(value, step)
        store(table, origin + at, value)
    value = load(table, last)
    step = simd.subtract(value, load(table, last - inner))
    for at in range(nodes * LANES, stop, LANES):
        step = multiply_add(step, splat(growths[1]), splat(0.0))
        value = simd.add(value, step)
        store(table, origin + at, value)
