"""The same rules on other steps: a part of them, or with settlements put in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from swingdesk.base.arrays import Ints
from swingdesk.contracts.rules import Modes, Rules

Rearrange = Callable[[Any, Any], Any]
"""From an array whose first axis is the step, and the entry of a step that does nothing."""

_NO_LIMITS = [-np.inf, np.inf, np.inf, np.inf]
_NO_LINES = [[-np.inf, 0.0], [np.inf, 0.0]]


def rearranged(rules: Rules, by: Rearrange) -> Rules:
    flows = tuple(
        replace(
            f, low=by(f.low, 0), high=by(f.high, 0), traded=by(f.traded, 0), strike=by(f.strike, 0)
        )
        for f in rules.flows
    )
    stocks = tuple(
        replace(
            stock,
            weights={key: by(weights, 0) for key, weights in stock.weights.items()},
            kept=by(stock.kept, 1),
            limits=by(stock.limits.T, _NO_LIMITS).T,
            names=by(stock.names.T, stock.key).T,
            inflow=None if stock.inflow is None else by(stock.inflow, 0),
            worth=None if stock.worth is None else by(stock.worth, 0),
        )
        for stock in rules.stocks
    )
    rates = tuple(replace(rate, lines=by(rate.lines, _NO_LINES)) for rate in rules.rates)
    modes = tuple(
        replace(
            m,
            low=by(m.low, 1),
            high=by(m.high, 0),
            cost=by(m.cost, 0),
            burns=None if m.burns is None else by(m.burns, 0),
        )
        for m in rules.modes
    )
    return replace(rules, flows=flows, stocks=stocks, rates=rates, modes=modes)


def between(rules: Rules, first: int, stop: int) -> Rules:
    """The periods `first:stop` with their settlements. The timeline and the openings stay."""
    steps = slice(*rules.periods.searchsorted([first, stop]))
    return replace(
        rearranged(rules, lambda array, _: array[steps]),
        exposure=rules.exposure[first:stop],
        fixed=None if rules.fixed is None else rules.fixed[first:stop],
        settlements=tuple(at - first for at in rules.settlements if first <= at < stop),
    )


def opened(rules: Rules, levels: Mapping[str, float], modes: Mapping[str, int]) -> Rules:
    """The same rules from other opening levels and modes, each by its key."""
    return replace(
        rules,
        stocks=tuple(replace(stock, opening=levels[stock.key]) for stock in rules.stocks),
        modes=tuple(replace(each, opening=modes[each.key]) for each in rules.modes),
    )


def with_settlements(rules: Rules, periods: Sequence[int]) -> tuple[Rules, Ints]:
    """With an idle step after each of the sorted `periods`, and the numbers of those steps.

    A clause then adds the flows that they choose, such as a draw on a bank.
    """
    places = rules.periods.searchsorted(periods, side="right")
    steps = places + np.arange(len(places))
    wider = rearranged(rules, lambda array, idle: np.insert(array, places, idle, axis=0))
    stocks = tuple(
        replace(stock, counts={key: np.append(each, 0) for key, each in stock.counts.items()})
        for stock in wider.stocks
    )
    return replace(
        wider,
        stocks=stocks,
        modes=tuple(_waiting(modes, steps) for modes in wider.modes),
        settlements=tuple(sorted([*rules.settlements, *periods])),
    ), steps


def _waiting(modes: Modes, steps: Ints) -> Modes:
    """With one more kind of move, which keeps the mode and is open only in `steps`."""
    every, zeros = np.arange(len(modes.names)), np.zeros(len(modes.low))
    waits = np.column_stack([every, every, np.full(len(every), modes.low.shape[1])])
    barred = np.ones(len(zeros))
    barred[steps] = 0.0
    return replace(
        modes,
        moves=np.vstack([modes.moves, waits]),
        low=np.column_stack([modes.low, barred]),
        high=np.column_stack([modes.high, zeros]),
        cost=np.column_stack([modes.cost, zeros]),
        burns=None if modes.burns is None else np.column_stack([modes.burns, zeros]),
    )
