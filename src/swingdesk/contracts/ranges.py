"""Ranges that hold every feasible schedule, found for one clause at a time."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.rules import Rules, Stock


def flow_ranges(rules: Rules) -> Floats:
    """By least or most, flow and step: within the flow's own limits and those of its moves."""
    ranges = np.array([[flow.low for flow in rules.flows], [flow.high for flow in rules.flows]])
    for modes in rules.modes:
        at, barred = [flow.key for flow in rules.flows].index(modes.flow), modes.low > modes.high
        ranges[0, at] = np.maximum(ranges[0, at], np.where(barred, np.inf, modes.low).min(axis=1))
        ranges[1, at] = np.minimum(ranges[1, at], np.where(barred, -np.inf, modes.high).max(axis=1))
    return ranges


def addition_ranges(rules: Rules, stock: Stock, flows: Floats) -> Floats:
    """By least or most and step: what a step adds to a stock, given `flow_ranges`."""
    added = np.zeros((2, rules.steps))
    for flow, ends in zip(rules.flows, flows.swapaxes(0, 1), strict=True):
        if flow.key in stock.weights:
            one, other = ends * stock.weights[flow.key]
            added += np.minimum(one, other), np.maximum(one, other)
    for modes in rules.modes:
        if modes.key in stock.counts:
            counts = np.where(modes.low > modes.high, np.nan, stock.counts[modes.key])
            added += np.fmin.reduce(counts, axis=1), np.fmax.reduce(counts, axis=1)
    if stock.inflow is not None:
        added[0], added[1] = -np.inf, added[1] + stock.inflow
    return added


def reachable_levels(stock: Stock, added: Floats) -> Floats:
    """By least or most and step: the levels that the stock can have after it."""
    least = most = stock.opening
    found = []
    for kept, down, up, low, high in np.vstack([stock.kept, added, stock.firm]).T.tolist():
        least, most = max(kept * least + down, low), min(kept * most + up, high)
        found.append((least, most))
    return np.array(found).T


def viable_levels(stock: Stock, added: Floats) -> Floats:
    """By least or most and step: the levels after it from which the later limits can be met."""
    least, most, found = -np.inf, np.inf, []
    for kept, down, up, low, high in np.vstack([stock.kept, added, stock.firm]).T.tolist()[::-1]:
        least, most = max(least, low), min(most, high)
        found.append((least, most))
        least, most = ((least - up) / kept, (most - down) / kept) if kept else (-np.inf, np.inf)
    return np.array(found[::-1]).T
