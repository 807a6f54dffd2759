"""A contract as layers of states and moves, and backward induction through them.

A move takes a volume, pays a fixed cost and lands on one state of the next layer, or between
two with a weight w:

    V(state) = max over its moves of  margin × volume − cost + (1 − w) V′(near) + w V′(far).

Neighbouring states mostly have the same moves, shifted by one. Such a block is stored once
and solved eight states at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, maximum, multiply_add, splat, store

# The columns of `Moves.targets` and of `Moves.amounts`.
NEAR, FAR = 0, 1
WEIGHT, VOLUME, COST = 0, 1, 2

Targets = NDArray[np.int32]

_SAME_WEIGHT = 1e-10


class Layer(NamedTuple):
    period: int
    """Whose margin the volumes earn."""
    states: Ints
    """Block b holds the states `states[b]:states[b + 1]`."""
    first: Ints
    """Its first state has the moves `first[b]:first[b + 1]`, and at least one."""
    targets: Targets
    amounts: Floats


class Moves(NamedTuple):
    """All layers, end to end. The last one leads to a single state."""

    periods: Ints
    sizes: Ints
    """The states before each layer, and after the last."""
    blocks: Ints
    """Layer n has the blocks `blocks[n]:blocks[n + 1]`."""
    starts: Ints
    stops: Ints
    first: Ints
    targets: Targets
    amounts: Floats


def layer(period: int, first: Ints, targets: Targets, amounts: Floats) -> Layer:
    """From every state's own moves, `first[state]:first[state + 1]`."""
    return Layer(period, *_find_blocks(first, targets, amounts))


def join(layers: Sequence[Layer]) -> Moves:
    counts = np.concatenate([np.diff(part.first) for part in layers])
    return Moves(
        np.array([part.period for part in layers]),
        np.array([*(part.states[-1] for part in layers), 1]),
        np.cumsum([0, *(len(part.states) - 1 for part in layers)]),
        np.concatenate([part.states[:-1] for part in layers]),
        np.concatenate([part.states[1:] for part in layers]),
        np.append(0, counts.cumsum()),
        np.concatenate([part.targets for part in layers]),
        np.concatenate([part.amounts for part in layers]),
    )


def nanoseconds(moves: Moves) -> Floats:
    """By layer, the rough time of `roll` over all states."""
    each = np.diff(moves.first) * (1.5 + 0.12 * (moves.stops - moves.starts)) + 2
    return np.add.reduceat(each, moves.blocks[:-1]) + 10


@kernel
def _find_blocks(
    first: Ints, targets: Targets, amounts: Floats
) -> tuple[Ints, Ints, Targets, Floats]:
    size = len(first) - 1
    states, offsets = np.empty(size + 1, np.int64), np.zeros(size + 1, np.int64)
    blocks, leader = 0, 0
    for state in range(size):
        count, shift = first[state + 1] - first[state], state - leader
        same = state > 0 and count == first[leader + 1] - first[leader]
        for move in range(count if same else 0):
            mine, its = first[state] + move, first[leader] + move
            same &= targets[mine, NEAR] == targets[its, NEAR] + shift
            same &= targets[mine, FAR] == targets[its, FAR] + shift
            same &= abs(amounts[mine, WEIGHT] - amounts[its, WEIGHT]) <= _SAME_WEIGHT
            same &= amounts[mine, VOLUME] == amounts[its, VOLUME]
            same &= amounts[mine, COST] == amounts[its, COST]
        if not same:
            states[blocks], offsets[blocks + 1] = state, offsets[blocks] + count
            blocks, leader = blocks + 1, state
    states[blocks] = size
    kept_targets, kept = np.empty((offsets[blocks], 2), np.int32), np.empty((offsets[blocks], 3))
    for block in range(blocks):
        for place in range(offsets[block], offsets[block + 1]):
            move = first[states[block]] + place - offsets[block]
            for column in range(2):
                kept_targets[place, column] = targets[move, column]
            for column in range(3):
                kept[place, column] = amounts[move, column]
    return states[: blocks + 1].copy(), offsets[: blocks + 1].copy(), kept_targets, kept


@inlined
def block_of(moves: Moves, layer: int, state: int) -> int:
    low, high = moves.blocks[layer], moves.blocks[layer + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        if moves.stops[np.uint64(middle)] <= state:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inlined
def _worth(moves: Moves, move: int, margin: float, values: Floats, later: int) -> float:
    at = np.uint64(move)
    near = values[np.uint64(later + moves.targets[at, NEAR])]
    far = values[np.uint64(later + moves.targets[at, FAR])]
    cash = margin * moves.amounts[at, VOLUME] - moves.amounts[at, COST]
    return float(cash + near + moves.amounts[at, WEIGHT] * (far - near))


@inlined
def best_move(
    moves: Moves, layer: int, state: int, margin: float, values: Floats, later: int
) -> tuple[int, int]:
    """The move, and by how much this state shifts its targets."""
    block = block_of(moves, layer, state)
    shift, choice, best = state - moves.starts[block], moves.first[block], -np.inf
    for move in range(moves.first[block], moves.first[block + 1]):
        worth = _worth(moves, move, margin, values, later + shift)
        if worth > best:
            choice, best = move, worth
    return choice, shift


@inlined
def roll(
    moves: Moves, layer: int, state: int, stop: int, margin: float, values: Floats, here: int,
    later: int,
) -> None:  # fmt: skip
    """Solve a run of states. This layer starts at `values[here]`, the next at `values[later]`."""
    block = np.uint64(block_of(moves, layer, state) if state else moves.blocks[layer])
    while state < stop:
        count, there = min(moves.stops[block], stop) - state, later + state - moves.starts[block]
        first, end, out = moves.first[block], moves.first[block + np.uint64(1)], here + state
        if count < LANES:
            for shift in range(count):
                best = -np.inf
                for move in range(first, end):
                    worth = _worth(moves, move, margin, values, there + shift)
                    best = worth if worth > best else best
                values[np.uint64(out + shift)] = best
        else:
            for move in range(first, end):
                weight = moves.amounts[move, WEIGHT]
                cash = splat(margin * moves.amounts[move, VOLUME] - moves.amounts[move, COST])
                near, far = there + moves.targets[move, NEAR], there + moves.targets[move, FAR]
                for lane in range(0, count, LANES):
                    at = min(lane, count - LANES)  # the last vector overlaps the one before
                    found = multiply_add(splat(1 - weight), load(values, near + at), cash)
                    if weight != 0:
                        found = multiply_add(splat(weight), load(values, far + at), found)
                    if move > first:
                        found = maximum(found, load(values, out + at))
                    store(values, out + at, found)
        state, block = state + count, block + np.uint64(1)


@kernel
def roll_back(
    moves: Moves, first: int, stop: int, margins: Floats, continuation: Floats, result: Floats
) -> None:
    """Through the layers `first:stop`, row by row. `margins` start with their first period."""
    room = 0
    for layer in range(first, stop + 1):
        room = max(room, moves.sizes[layer])
    values = np.empty(2 * room)
    for row in range(len(margins)):
        later = 0
        for state in range(continuation.shape[1]):
            values[state] = continuation[row, state]
        for layer in range(stop - 1, first - 1, -1):
            margin = margins[row, moves.periods[layer] - moves.periods[first]]
            roll(moves, layer, 0, moves.sizes[layer], margin, values, room - later, later)
            later = room - later
        for state in range(result.shape[1]):
            result[row, state] = values[np.uint64(later + state)]


@kernel
def best_paths(
    moves: Moves, margins: Floats, charges: Floats, charged: Ints, best: Floats, volumes: Floats
) -> None:
    """By row, the most that known margins earn, and the volumes. No move may have a weight.

    Where `charged[n]` ≥ 0, the states before layer n pay the `charges` from that column on.
    """
    layers = len(moves.periods)
    places = np.zeros(layers + 1, np.int64)
    for layer in range(layers):
        places[layer + 1] = places[layer] + moves.sizes[layer]
    values = np.zeros(places[layers] + 1)
    for row in range(len(margins)):
        for layer in range(layers - 1, -1, -1):
            margin, here = margins[row, moves.periods[layer]], places[layer]
            roll(moves, layer, 0, moves.sizes[layer], margin, values, here, places[layer + 1])
            for state in range(moves.sizes[layer] if charged[layer] >= 0 else 0):
                values[here + state] -= charges[row, charged[layer] + state]
        best[row], state = values[0], 0
        for layer in range(layers):
            period = moves.periods[layer]
            move, shift = best_move(
                moves, layer, state, margins[row, period], values, places[layer + 1]
            )
            volumes[row, period] = moves.amounts[move, VOLUME]
            state = moves.targets[move, NEAR] + shift
