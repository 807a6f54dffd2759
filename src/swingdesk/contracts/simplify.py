"""The plainest rules with the same value, so that equivalent terms reach the same solver."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.ranges import addition_ranges, flow_ranges
from swingdesk.contracts.rules import Modes, Rate, Rules, Stock, Window


def simplified(rules: Rules) -> Rules:
    """Without the clauses that no schedule can break, and with rights as a total if they are."""
    flows = flow_ranges(rules)
    free = {s.key: s.levels(addition_ranges(rules, s, flows)) for s in rules.stocks}
    rates = tuple(rate for rate in rules.rates if _rate_binds(rules, rate, flows, free))
    rated = {key for rate in rates for key in rate.stocks}
    stocks = tuple(s for s in rules.stocks if s.key in rated or _stock_binds(s, free[s.key]))
    counted = {key for stock in stocks for key in stock.counts}
    modes = tuple(m for m in rules.modes if m.key in counted or not _only_a_range(m))
    if (len(stocks), len(rates), len(modes)) != tuple(map(len, (free, rules.rates, rules.modes))):
        narrowed = zip(rules.flows, *flows, strict=True)
        own = tuple(replace(flow, low=low, high=high) for flow, low, high in narrowed)
        rules = replace(rules, flows=own, stocks=stocks, rates=rates, modes=modes)
    return _rights_as_total(rules) or _joined(rules)


def _joined(rules: Rules) -> Rules:
    """One stock for two that sum the same windows, if one has the minima and one the maxima."""
    rated = {key for rate in rules.rates for key in rate.stocks}
    sums = [s for s in rules.stocks if s.windows and not s.counts and s.key not in rated]
    for lower, upper in permutations(sums, 2):
        alike = lower.weights.keys() == upper.weights.keys() and all(
            np.array_equal(own, upper.weights[key]) for key, own in lower.weights.items()
        )
        alike &= np.array_equal(lower.kept, upper.kept) and lower.opening == upper.opening
        apart = np.isinf(lower.limits[1]).all() and np.isinf(upper.limits[0]).all()
        if alike and apart and (lower.limits[0] <= upper.limits[1]).all():
            limits, names = upper.limits.copy(), upper.names.copy()
            limits[::2], names[0] = lower.limits[::2], lower.names[0]
            both = replace(upper, limits=limits, names=names)
            stocks = (both if s is upper else s for s in rules.stocks if s is not lower)
            return replace(rules, stocks=tuple(stocks))
    return rules


def _stock_binds(stock: Stock, free: Floats) -> bool:
    if stock.worth is not None:
        return True
    return bool((free[0] < stock.limits[0]).any() or (free[1] > stock.limits[1]).any())


def _rate_binds(rules: Rules, rate: Rate, flows: Floats, free: dict[str, Floats]) -> bool:
    if len(rate.pieces) > 1 or len(rate.stocks) > 1:
        return True
    stock = next(stock for stock in rules.stocks if stock.key in rate.stocks)
    before = np.insert(free[stock.key][:, :-1], 0, stock.opening, axis=1) * rate.stocks[stock.key]
    least, most = (
        rate.lines[:, 0, side, 0] + rate.lines[:, 0, side, 1] * before for side in (0, 1)
    )
    low, high = flows[:, [flow.key for flow in rules.flows].index(rate.flow)]
    return bool((least > low).any() or (most < high).any())


def _only_a_range(modes: Modes) -> bool:
    """Whether there is one mode, whose moves are free and all hold the first one's amounts."""
    barred = modes.low > modes.high
    nested = (modes.low <= modes.low[:, :1]) & (modes.high >= modes.high[:, :1])
    plain = (barred | nested).all() and not barred[:, 0].any()
    return len(modes.names) == 1 and bool(plain) and not modes.cost.any()


def _rights_as_total(rules: Rules) -> Rules | None:
    """Rights that all add the same volume, in one direction, are a total of whole rights.

    Some best policy under such a total takes whole rights only (Bardou, Bouthemy and Pagès,
    "When are swing options bang-bang?").
    """
    if rules.rates or (len(rules.flows), len(rules.stocks), len(rules.modes)) != (1, 1, 1):
        return None
    (modes,), (stock,), windows = rules.modes, rules.stocks, rules.stocks[0].windows
    if not _only_a_range(modes) or stock.weights or windows is None or len(windows) > 1:
        return None
    used, count, base = stock.counts[modes.key], windows[0].high, modes.low[:, :1]
    whole = np.array_equal(used, np.arange(len(used))) and count % 1 == 0 and count >= 0
    if not whole or windows[0].low > 0 or windows[0].penalised_limits:
        return None
    allowed, (low, high) = modes.low <= modes.high, flow_ranges(rules)[:, 0]
    down, up, used = (
        x[allowed] for x in np.broadcast_arrays(base - modes.low, modes.high - base, used)
    )
    reach = down + up
    each = reach.sum() / max(used.sum(), 1)
    if (down.any() and up.any()) or np.abs(reach - each * used).max() > 1e-12 * rules.size:
        return None
    most, steps = float(base.sum()) + each * count * (1 if up.any() else -1), rules.steps
    total = Window(stock.key, slice(0, steps), *((-np.inf, most) if up.any() else (most, np.inf)))
    summed = Stock.over_windows(stock.key, {rules.flow.key: np.ones(steps)}, [total], steps)
    flow = replace(rules.flow, low=low, high=high)
    return replace(rules, flows=(flow,), stocks=(summed,), modes=())
