"""Inflows and the worth of a level, restated as flows and fixed cash for the general solver."""

from dataclasses import replace

import numpy as np

from swingdesk.contracts.ranges import flow_ranges
from swingdesk.contracts.rules import Flow, Rules, Stock
from swingdesk.contracts.steps import with_settlements


def in_plain_flows(rules: Rules) -> Rules:
    """Rules with the same volumes and the same total cash, whose stocks have neither."""
    for at in range(len(rules.stocks)):
        if rules.stocks[at].inflow is not None:
            rules = _inflow_as_flow(rules, at)
        if rules.stocks[at].worth is not None:
            rules = _worth_in_strikes(rules, at)
    return rules


def _with_stock(rules: Rules, at: int, stock: Stock) -> Rules:
    return replace(rules, stocks=(*rules.stocks[:at], stock, *rules.stocks[at + 1 :]))


def _inflow_as_flow(rules: Rules, at: int) -> Rules:
    """A settlement after each period adds the inflow less the spill. The limits move there."""
    stock = rules.stocks[at]
    assert stock.inflow is not None
    assert not rules.settlements
    floor, ceiling = stock.firm
    filled = rules.added(stock, flow_ranges(rules)[1] * _fills(rules, stock))
    highest = stock.kept * np.append(stock.opening, ceiling[:-1]) + filled
    # Spilling more than overflows pays only where a lower level allows a faster flow.
    lowest = floor if any(rate.falls for rate in rules.rates) else ceiling
    rules, steps = with_settlements(rules, range(rules.steps))
    low, high, zeros = np.zeros((3, rules.steps))
    low[steps], high[steps] = np.minimum(lowest - highest, stock.inflow), stock.inflow
    flow, stock = Flow(f"{stock.key}: inflow", low, high, zeros, zeros), rules.stocks[at]
    stock = replace(
        stock,
        weights={**stock.weights, flow.key: np.where(rules.delivers, 0.0, 1.0)},
        limits=np.roll(stock.limits, 1, axis=1),
        names=np.roll(stock.names, 1, axis=1),
        inflow=None,
        worth=None if stock.worth is None else np.roll(stock.worth, 1),
    )
    return _with_stock(rules, at, stock).adding(flow)


def _fills(rules: Rules, stock: Stock) -> np.ndarray:
    """By flow and step: whether it adds to the stock."""
    return np.array([stock.weights.get(flow.key, 0 * flow.low) > 0 for flow in rules.flows])


def _worth_in_strikes(rules: Rules, at: int) -> Rules:
    """A level is a weighted sum of the flows so far, so each can be credited with its share."""
    stock = rules.stocks[at]
    assert stock.worth is not None
    assert not stock.counts
    added, held = stock.carried(stock.worth)
    credit = added / rules.exposure[rules.periods]
    flows = tuple(
        replace(flow, strike=flow.strike - credit * stock.weights.get(flow.key, 0.0))
        for flow in rules.flows
    )
    fixed = np.zeros(len(rules.exposure)) if rules.fixed is None else rules.fixed.copy()
    fixed[-1] += held
    return replace(_with_stock(rules, at, replace(stock, worth=None)), flows=flows, fixed=fixed)
