"""What a step can do from each mode, as a list of convex options.

An option is one move of each set of modes, one flow, and one piece of each rate. Its amount x
lies between two numbers and meets some rows, a · levels + b x ≤ c.
"""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.limits import require_memory
from swingdesk.contracts.rules import Flow, Rate, Rules


class Options(NamedTuple):
    sources: Ints
    """By option: the mode that it leaves, numbered over all sets of modes."""
    targets: Ints
    flows: Ints
    counts: Floats
    """By option and stock: what its moves add."""
    ranges: Floats
    """By step and option: the least and the most amount, and the cost. Barred if reversed."""
    rows: Floats
    """By step, option and row: a for each stock, then b and c. Unused where c is infinite."""


def mode_count(rules: Rules) -> int:
    return prod(len(modes.names) for modes in rules.modes)


def _number(rules: Rules, each: list[int]) -> int:
    """One number for a mode of each set."""
    number = 0
    for modes, own in zip(rules.modes, each, strict=True):
        number = number * len(modes.names) + int(own)
    return number


def opening_mode(rules: Rules) -> int:
    return _number(rules, [modes.opening for modes in rules.modes])


def options_of(rules: Rules) -> Options:
    """Sorted by source."""
    kinds = prod(len(modes.moves) for modes in rules.modes) * len(rules.flows)
    require_memory(
        rules.steps * kinds * (6.0 + 4 * len(rules.rates) * (len(rules.stocks) + 2)),
        f"Listing {kinds:,} moves in each of {rules.steps:,} periods",
        "Use longer periods or a shorter delivery",
    )
    active = np.array([(flow.low != 0) | (flow.high != 0) for flow in rules.flows])
    active[0] |= ~active.any(axis=0)
    found = []
    for moves in product(*(modes.moves for modes in rules.modes)):
        source, target = (_number(rules, [move[end] for move in moves]) for end in (0, 1))
        ends = {flow.key: [flow.low, flow.high] for flow in rules.flows}
        cost, counts = np.zeros(rules.steps), np.zeros(len(rules.stocks))
        for modes, (_, _, kind) in zip(rules.modes, moves, strict=True):
            low, high = ends[modes.flow]
            barred = modes.low[:, kind] > modes.high[:, kind]
            low = np.where(barred, np.inf, np.maximum(low, modes.low[:, kind]))
            ends[modes.flow] = [low, np.minimum(high, modes.high[:, kind])]
            cost += modes.cost[:, kind]
            counts += [
                s.counts[modes.key][kind] if modes.key in s.counts else 0 for s in rules.stocks
            ]
        for at, flow in enumerate(rules.flows):
            (low, high), usable = ends[flow.key], active[at].copy()
            for key, (least, most) in ends.items():
                usable &= (key == flow.key) | ((least <= 0) & (most >= 0))
            high = np.where(np.abs(high - low) <= 1e-12 * rules.size, low, high)
            for allowed, rows in _by_pieces(rules, flow, usable & (low <= high)):
                ranges = np.column_stack(
                    [np.where(allowed, low, 1), np.where(allowed, high, 0), cost]
                )
                found.append((source, target, at, counts, ranges, rows))
    found.sort(key=lambda option: option[0])
    table = np.zeros(
        (
            rules.steps,
            len(found),
            max((o[5].shape[1] for o in found), default=0),
            len(rules.stocks) + 2,
        )
    )
    table[..., -1] = np.inf
    for at, option in enumerate(found):
        table[:, at, : option[5].shape[1]] = option[5]
    sources, targets, flows = (np.array([o[n] for o in found], np.int64) for n in range(3))
    added = np.array([option[3] for option in found]).reshape(len(found), len(rules.stocks))
    ranges = np.array([option[4] for option in found]).reshape(len(found), rules.steps, 3)
    return Options(
        sources, targets, flows, added, np.ascontiguousarray(ranges.swapaxes(0, 1)), table
    )


def _by_pieces(rules: Rules, flow: Flow, usable: Flags) -> Iterator[tuple[Flags, Floats]]:
    """For each choice of a piece of every rate that limits a flow: its steps, and its rows.

    A settlement's rates hold in that step alone, so they are kept out of the others' choices.
    """
    rates = [rate for rate in rules.rates if rate.flow == flow.key or not _may_idle(rate)]
    groups: dict[tuple[Rate, ...], Flags] = {}
    for step in np.flatnonzero(usable & ~rules.delivers).tolist():
        own = tuple(rate for rate in rates if rate.applies[step])
        groups.setdefault(own, np.zeros(rules.steps, bool))[step] = True
    periods = usable & rules.delivers
    own = tuple(rate for rate in rates if rate.applies[periods].any())
    groups[own] = groups.get(own, periods) | periods
    for own, steps in groups.items():
        for pieces in product(*(range(len(rate.pieces)) for rate in own)):
            rows, allowed = [np.empty((rules.steps, 0, len(rules.stocks) + 2))], steps
            for rate, piece in zip(own, pieces, strict=True):
                rows.append(_rows(rules, rate, piece, flow))
                allowed = allowed & (rate.applies | (piece == 0))
            if allowed.any():
                yield allowed, np.hstack(rows)


def _may_idle(rate: Rate) -> bool:
    """Whether it allows an amount of zero at every level."""
    if not np.isfinite(rate.pieces).all():
        return False
    heights = rate.lines[..., :1] + rate.lines[..., 1:] * rate.pieces[:, None]
    return bool(
        (heights[:, :, 0] <= 0).all()
        and (heights[:, :, 1] >= -1e-12 * rate.lines[:, :, 1, :1].clip(0, 1e300)).all()
    )


def _rows(rules: Rules, rate: Rate, piece: int, flow: Flow) -> Floats:
    """By step: the piece's two lines and, if there are several pieces, its two ends."""
    shares = np.array([rate.stocks.get(stock.key, 0.0) for stock in rules.stocks])
    rows = np.zeros((rules.steps, 4 if len(rate.pieces) > 1 else 2, len(shares) + 2))
    applies = np.isfinite(rate.lines[:, piece, :, 0]).any(axis=1)
    for side, sign in enumerate((-1, 1)):
        intercept, slope = rate.lines[:, piece, side].T
        rows[:, side, :-2], rows[:, side, -1] = -sign * np.outer(slope, shares), sign * intercept
        rows[:, side, -2] = sign * (rate.flow == flow.key)
        if len(rate.pieces) > 1:
            rows[:, 2 + side, :-2] = sign * shares
            rows[:, 2 + side, -1] = np.where(applies, sign * rate.pieces[piece, side], np.inf)
    return rows
