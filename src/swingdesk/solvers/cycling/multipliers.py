"""The prices of the allowances that make an upper bound lowest.

A price on what a window takes out, with price × allowance handed back, overrates the value for any
price of zero or more (weak duality). It does so least where the window just uses its allowance.
"""

from collections.abc import Callable

import numpy as np

from swingdesk.base.arrays import Floats

_MOST_ROUNDS = 12
_ACCURACY = 2e-5  # of the allowances' worth at `scale`
_FIRST_STEP = 0.05  # of `scale`

Solve = Callable[[Floats], tuple[float, Floats]]
"""From prices by window: the best value after them, and what each window then takes out."""


def lowest_bound(
    solve: Solve, allowances: Floats, total: float, guess: Floats, scale: float
) -> tuple[float, Floats]:
    """The bound and its prices. `scale` is a price at which little would be taken out."""
    prices, tried, used, best = np.maximum(guess, 0), [], [], (np.inf, guess)
    for _ in range(_MOST_ROUNDS):
        value, taken = solve(prices)
        # The part of the prices that all windows share can be that of the total.
        bound = value + prices @ allowances + prices.min() * (total - allowances.sum())
        best = (float(bound), prices) if bound < best[0] else best
        tried.append(prices)
        used.append(taken)
        curves = [
            _demand(*own, scale)
            for own in zip(np.transpose(tried), np.transpose(used), strict=True)
        ]
        following, wanted = _clearing(curves, allowances, total)
        gain = np.abs((following - prices) * (wanted - taken)).sum()
        if not gain or (len(tried) > 1 and gain <= _ACCURACY * scale * wanted.sum()):
            break
        step = _FIRST_STEP * scale * 3.0 ** (len(tried) - 1)
        prices = np.clip(following, prices - step, prices + step)
    return best


def _demand(prices: Floats, taken: Floats, scale: float) -> tuple[Floats, Floats]:
    """What a window takes out, as a falling line through the points so far and beyond them."""
    prices, at = np.unique(prices, return_index=True)
    taken = np.minimum.accumulate(taken[at])
    slope = (taken[0] - taken[-1]) / np.ptp(prices) if len(at) > 1 else 0.0
    slope = max(slope, 0.1 * taken[0] / scale, 1e-300)
    lowest = taken[0] + slope * prices[0] if taken[0] else np.finfo(float).max / 1e10
    ends = [0.0, *prices, prices[-1] + taken[-1] / slope], [lowest, *taken, 0.0]
    return np.array(ends[0][int(prices[0] == 0) :]), np.array(ends[1][int(prices[0] == 0) :])


def _clearing(
    curves: list[tuple[Floats, Floats]], allowances: Floats, total: float
) -> tuple[Floats, Floats]:
    """By window: the least prices at which the curves keep to all limits, and what they take."""
    own = np.array(
        [np.interp(-most, -t, p) for (p, t), most in zip(curves, allowances, strict=True)]
    )
    trials = np.unique(np.concatenate([own, *(prices for prices, _ in curves)]))
    taken = np.minimum([np.interp(trials, *curve) for curve in curves], allowances[:, None])
    shared = np.interp(-total, -taken.sum(axis=0), trials) if taken[:, 0].sum() > total else 0.0
    prices = np.maximum(own, shared)
    return prices, np.array([np.interp(shared, trials, row) for row in taken])
