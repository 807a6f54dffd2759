"""Following the best moves from a state that lies between the grid's states.

Such a state is a weighted mean of a few grid states. Each of them makes its own best moves,
and the holder takes the weighted mean of their volumes. Where the limits are convex, a mean of
feasible schedules is feasible, and it earns the interpolated value or more. Moves between two
states multiply the members, so after each stage they are thinned to one more than there are
coordinates, with the same mean (Carathéodory's theorem). Without such moves there is only ever
one member, and convexity is not needed.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.graph.moves import (
    FAR,
    NEAR,
    VOLUME,
    WEIGHT,
    Moves,
    best_move,
    block_of,
    roll,
)

_NEGLIGIBLE = 1e-14  # of a weight
_DEPENDENT = 1e-11  # of the members' spread
_SPARE_WORK = 100  # in moves listed
_RUNS_SCANNED = 32  # in the time of listing one move


@inlined
def _cover(runs: Ints, first: int, stop: int, low: int, high: int) -> int:
    """Add the states `low:high` to the sorted, separate `runs[first:stop]`; their new stop."""
    after = stop
    while after > first and runs[after - 1, 0] > high:
        after -= 1
    place = after
    while place > first and runs[place - 1, 1] >= low:
        place -= 1
        low, high = min(low, runs[place, 0]), max(high, runs[place, 1])
    shift = place + 1 - after
    for step in range(stop - after if shift else 0):
        run = stop - 1 - step if shift > 0 else after + step
        runs[run + shift, 0], runs[run + shift, 1] = runs[run, 0], runs[run, 1]
    runs[place, 0], runs[place, 1] = low, high
    return stop + shift


@inlined
def _reach(moves: Moves, layer: int, runs: Ints, first: int, stop: int) -> tuple[int, int]:
    """Append the runs of states that `runs[first:stop]` can move to: their end, and the work.

    Where listing them would take longer than solving all states, all count as reached, at a work
    of −1.
    """
    stored = moves.first[moves.blocks[layer + 1]] - moves.first[moves.blocks[layer]]
    allowed, end, work = _SPARE_WORK + (stored + moves.sizes[layer]) // 4, stop, 0
    if runs[first, 1] - runs[first, 0] == moves.sizes[layer] > _SPARE_WORK:
        work = allowed + 1
    for run in range(first, stop):
        state = runs[run, 0]
        block = block_of(moves, layer, state)
        while state < runs[run, 1] and work <= allowed:
            count = min(moves.stops[block], runs[run, 1]) - state
            shift = state - moves.starts[block]
            for move in range(moves.first[block], moves.first[block + 1]):
                near, far = moves.targets[move, NEAR] + shift, moves.targets[move, FAR] + shift
                if not 0 <= far - near <= 1:
                    end, far = _cover(runs, stop, end, far, far + count), near
                end = _cover(runs, stop, end, near, far + count)
                work += 1 + (end - stop) // _RUNS_SCANNED
            state, block = state + count, block + 1
    if work <= allowed:
        return end, work
    runs[stop, 0], runs[stop, 1] = 0, moves.sizes[layer + 1]
    return stop + 1, -1


@kernel
def reach_work(moves: Moves, borders: Ints) -> Ints:
    """By layer, the work of `_reach` when each stage, between `borders`, opens in its middle."""
    works = np.empty(len(moves.periods), np.int64)
    for stage in range(len(borders) - 1):
        first, stop = borders[stage], borders[stage + 1]
        runs = np.empty((moves.sizes[first : stop + 1].sum() + 1, 2), np.int64)
        runs[0, 0], runs[0, 1] = moves.sizes[first] // 2, moves.sizes[first] // 2 + 1
        start, end = 0, 1
        for layer in range(first, stop):
            following, works[layer] = _reach(moves, layer, runs, start, end)
            start, end = end, following
    return works


@kernel
def follow(
    moves: Moves, first: int, stop: int, margins: Floats, rows: Ints, weights: Floats,
    table: Floats, coordinates: Floats, members: Ints, shares: Floats, volumes: Floats,
    worth: Floats,
) -> None:  # fmt: skip
    """Take each row's `members` and `shares` through the layers `first:stop`, in place.

    `rows`, `weights` and `table` are the outlook, and `coordinates` place the states after
    the last layer. Only the states that the members can reach are solved.
    """
    depth, room = stop - first, 0
    places, borders = np.zeros(depth + 2, np.int64), np.zeros(depth + 2, np.int64)
    for step in range(depth + 1):
        places[step + 1] = places[step] + moves.sizes[first + step]
        room = max(room, moves.sizes[first + step])
    values, runs = np.empty(places[depth + 1]), np.empty((places[depth + 1] + 1, 2), np.int64)
    mass, held = np.zeros((2, room)), np.empty((2, room), np.int64)
    work = np.empty((coordinates.shape[1] + 2, coordinates.shape[1] + 2))
    for row in range(len(margins)):
        count, side, borders[1] = 0, 0, 0
        for member in range(members.shape[1]):
            if shares[row, member] > 0:
                state = members[row, member]
                held[0, count], mass[0, state], count = state, shares[row, member], count + 1
                borders[1] = _cover(runs, 0, borders[1], state, state + 1)
        for step in range(depth):
            opens, closes = borders[step], borders[step + 1]
            borders[step + 2] = _reach(moves, first + step, runs, opens, closes)[0]
        for run in range(borders[depth], borders[depth + 1]):
            for state in range(runs[run, 0], runs[run, 1]):
                values[places[depth] + state] = blended(rows, weights, table, row, state)
        for step in range(depth - 1, -1, -1):
            margin = margins[row, moves.periods[first + step] - moves.periods[first]]
            for run in range(borders[step], borders[step + 1]):
                roll(
                    moves, first + step, runs[run, 0], runs[run, 1], margin, values,
                    places[step], places[step + 1],
                )  # fmt: skip
        worth[row] = 0.0
        for member in range(count):
            worth[row] += mass[0, held[0, member]] * values[held[0, member]]
        for step in range(depth):
            column, moved = moves.periods[first + step] - moves.periods[first], 0
            for member in range(count):
                state = held[side, member]
                share, mass[side, state] = mass[side, state], 0.0
                move, shift = best_move(
                    moves, first + step, state, margins[row, column], values, places[step + 1]
                )
                volumes[row, column] += share * moves.amounts[move, VOLUME]
                weight = moves.amounts[move, WEIGHT]
                for end in range(2):
                    part = share * (weight if end == FAR else 1 - weight)
                    target = moves.targets[move, end] + shift
                    if part > _NEGLIGIBLE:
                        if mass[1 - side, target] == 0:
                            held[1 - side, moved], moved = target, moved + 1
                        mass[1 - side, target] += part
            count, side = moved, 1 - side
        count = _thin(coordinates, held[side], mass[side], count, work)
        for member in range(members.shape[1]):
            state = held[side, min(member, count - 1)]
            members[row, member], shares[row, member] = state, mass[side, state]
            mass[side, state] = 0.0


@inlined
def _thin(coordinates: Floats, held: Ints, mass: Floats, count: int, work: Floats) -> int:
    """Leave affinely independent members with the same mean, the closer together the better."""
    kept, axes = 1, coordinates.shape[1]
    for member in range(1, count):
        held[kept], kept = held[member], kept + 1
        if not _dependence(coordinates, held, kept, work):
            continue
        spread = 0.0
        for place in range(1, kept):
            for axis in range(axes):
                apart = coordinates[held[place], axis] - coordinates[held[0], axis]
                spread += work[axes, place] * apart * apart
        sign, length, leaving = 1.0 if spread > 0 else -1.0, np.inf, 0
        for place in range(kept):
            rate = sign * work[axes, place]
            if rate > 0 and mass[held[place]] < length * rate:
                length, leaving = mass[held[place]] / rate, place
        for place in range(kept):
            mass[held[place]] = max(mass[held[place]] - length * sign * work[axes, place], 0.0)
        kept -= 1
        mass[held[leaving]], held[leaving] = 0.0, held[kept]
    return kept


@inlined
def _dependence(coordinates: Floats, held: Ints, count: int, work: Floats) -> bool:
    """Look for changes of weight that keep the sum and the mean; they go in `work[axes]`."""
    axes, scale = coordinates.shape[1], 0.0
    for axis in range(axes):
        for place in range(1, count):
            work[axis, place] = coordinates[held[place], axis] - coordinates[held[0], axis]
            scale = max(scale, abs(work[axis, place]))
    for place in range(1, count):  # Gauss–Jordan; member n has its pivot in row n − 1
        pivot, largest = -1, _DEPENDENT * scale
        for axis in range(place - 1, axes):
            if abs(work[axis, place]) > largest:
                pivot, largest = axis, abs(work[axis, place])
        if pivot < 0:
            work[axes, 0] = 0.0
            for other in range(1, count):
                change = 1.0 if other == place else 0.0
                if other < place:
                    change = -work[other - 1, place] / work[other - 1, other]
                work[axes, other] = change
                work[axes, 0] -= change
            return True
        for other in range(place, count):
            work[pivot, other], work[place - 1, other] = work[place - 1, other], work[pivot, other]
        for axis in range(axes):
            factor = work[axis, place] / work[place - 1, place] if axis != place - 1 else 0.0
            for other in range(place, count):
                work[axis, other] -= factor * work[place - 1, other]
    return False
