"""The same rules in fewer steps, for schedules that are flat over runs of periods.

A level moves in a straight line through such a run, so a limit that holds at both its ends holds
within it. A storage year of flat months then has 12 steps instead of 365.
"""

from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.steps import rearranged


def flattened(rules: Rules, may_change: Flags) -> tuple[Rules, Ints]:
    """Rules with one period for each run, and the first period of each.

    `may_change` marks the periods whose volume can differ from the one before. A run's amounts are
    those of each of its periods.
    """
    if rules.rates or rules.modes or rules.settlements:
        return rules, np.arange(len(rules.exposure))
    firsts = np.flatnonzero(may_change | _breaks(rules))
    counts = np.diff(firsts, append=rules.steps)
    exposure = np.add.reduceat(rules.exposure, firsts)
    short = rearranged(rules, lambda array, _: array[firsts + counts - 1])
    flows = tuple(
        replace(flow, strike=np.add.reduceat(whole.strike * rules.exposure, firsts) / exposure)
        for flow, whole in zip(short.flows, rules.flows, strict=True)
    )
    stocks = tuple(
        replace(
            stock,
            weights={key: weights * counts for key, weights in stock.weights.items()},
            kept=whole.kept[firsts],
            inflow=None if stock.inflow is None else stock.inflow * counts,
        )
        for stock, whole in zip(short.stocks, rules.stocks, strict=True)
    )
    fixed = None if rules.fixed is None else np.add.reduceat(rules.fixed, firsts)
    return replace(short, exposure=exposure, flows=flows, stocks=stocks, fixed=fixed), firsts


def _breaks(rules: Rules) -> Flags:
    """The periods that the rules keep apart from the one before."""
    alike: list[Floats] = [row for f in rules.flows for row in (f.low, f.high, f.traded)]
    alike += [weights for stock in rules.stocks for weights in stock.weights.values()]
    alike += [stock.inflow for stock in rules.stocks if stock.inflow is not None]
    breaks: Flags = np.append(True, np.diff(alike).any(axis=0))
    for stock in rules.stocks:
        breaks |= stock.kept != 1
        # As upper limits on the level and on its negative.
        signs = np.array([[-1.0], [1.0]])
        firm = signs * stock.firm
        before = np.hstack([signs * stock.opening, firm[:, :-1]])
        before = np.where(stock.kept == 1, before, np.inf)
        binds = (firm[:, :-1] < np.maximum(before[:, :-1], firm[:, 1:])).any(axis=0)
        breaks[1:] |= binds | np.isin(np.arange(rules.steps - 1), stock.penalised)
        if stock.worth is not None:
            breaks[1:] |= stock.worth[:-1] != 0
    return breaks
