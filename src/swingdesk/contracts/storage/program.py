"""A storage's best schedule for known prices, as a linear program.

Each period has an injection, a withdrawal and a closing inventory. Two things are not linear:
a rate that is not concave in the inventory, and a price so far below zero that burning fuel by
injecting and withdrawing at once would pay. There the program follows a given schedule: it
stays on that schedule's piece of the ratchets, or keeps its direction.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.storage.facility import Facility


def concave_rates(terms: Facility) -> bool:
    """Whether each rate is the least of its pieces' lines, at every inventory."""
    ends = terms.pieces
    for shares in (terms.injection.shares, terms.withdrawal.shares):
        own = shares[:, :1] + shares[:, 1:] * ends
        if (shares[:, 0] + shares[:, 1] * ends[..., None] < own[..., None] - 1e-12).any():
            return False
    return True


def is_linear(terms: Facility, prices: Floats) -> bool:
    buy, sell = terms.unit_prices(prices, slice(None))
    return concave_rates(terms) and bool((buy >= sell).all())


def best_changes(terms: Facility, prices: Floats, guide: Floats | None = None) -> Floats:
    """Each period's change of the inventory. `guide` is a feasible one, needed unless linear."""
    buy, sell = terms.unit_prices(prices, slice(None))
    count = len(prices)
    # In these units the solver's tolerance is well below the sliver under a ratchet's step.
    unit, money = terms.capacity / 1000, max(np.abs([buy, sell]).max(), 1e-300) / 1000
    floor = np.append(terms.opening, terms.floor.levels)
    ceiling = np.append(terms.opening, terms.ceiling.levels)
    rates = np.array([terms.injection.rate, terms.withdrawal.rate])
    pieces = [np.full(count, piece) for piece in range(len(terms.pieces))]
    if guide is not None:
        rates *= (buy >= sell) | np.array([guide > 0, guide <= 0])
        if not concave_rates(terms):
            volumes = terms.volumes(guide, slice(None))[None]
            closings = terms.inventories(floor[:1], volumes, slice(None))[0]
            pieces = [terms.piece_of(np.append(terms.opening, closings[:-1]))]
            first, last = terms.pieces[pieces[0][1:]].T
            floor[1:-1] = np.maximum(floor[1:-1], first)
            ceiling[1:-1] = np.maximum(np.minimum(ceiling[1:-1], last), floor[1:-1])

    program = LinearProgram("the storage's best schedule", primal_feasibility_tolerance=1e-8)
    levels = program.add_columns(floor / unit, ceiling / unit)
    into = program.add_columns(0.0, rates[0] / unit, -buy / money)
    out = program.add_columns(0.0, rates[1] / unit, sell / money)
    balance = np.column_stack([levels[1:], levels[:-1], into, out])
    program.add_rows(0.0, 0.0, balance, [1.0, -terms.kept, -1.0, 1.0])
    for moved, flow in ((into, terms.injection), (out, terms.withdrawal)):
        for piece in pieces if (flow.shares != [1, 0]).any() else ():
            intercept, slope = flow.rate * flow.shares[piece].T
            weights = np.column_stack([np.ones(count), -slope])
            columns = np.column_stack([moved, levels[:-1]])
            program.add_rows(-np.inf, intercept / unit, columns, weights)
    found = program.maximise().columns
    return (found[into] - found[out]) * unit
