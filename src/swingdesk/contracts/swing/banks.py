"""Take-or-pay as rules. Without banks it is a penalty. With them, each year ends in a settlement.

The stock X counts the year's volume. A settlement has a step for each of these flows:

    used       c ≤ carry-forward bank, its max, and max(min − X, 0)      X gains c
    shortfall  s = max(min − X, 0), at P a unit                          enters the make-up bank
    recovered  m ≤ make-up bank, its max, and max(X − above, 0), at −P   X loses m
    earned     e = max(X − above, 0)                                     enters carry-forward
    lapsed     max(bank − its entries of the last `years` years, 0)      for each bank

Using more carry-forward than the year lacks would only waste it. The last line is right because
the oldest entry is used first. Each maximum is a rate of two pieces, and none of them is convex.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.rules import Flow, Part, Rate, Rules, Stock
from swingdesk.contracts.steps import with_settlements
from swingdesk.contracts.swing.take_or_pay import (
    ANNUAL,
    CARRY_FORWARD,
    MAKE_UP,
    TAKE_OR_PAY,
    Bank,
    TakeOrPay,
    Years,
)

USED, EARNED = f"{CARRY_FORWARD}: used", f"{CARRY_FORWARD}: earned"
SHORTFALL, RECOVERED = f"{TAKE_OR_PAY}: shortfall", f"{MAKE_UP}: recovered"
LAPSED = {MAKE_UP: f"{MAKE_UP}: lapsed", CARRY_FORWARD: f"{CARRY_FORWARD}: lapsed"}
ENTRY, USE = {MAKE_UP: SHORTFALL, CARRY_FORWARD: EARNED}, {MAKE_UP: RECOVERED, CARRY_FORWARD: USED}
ORDER = (USED, SHORTFALL, RECOVERED, EARNED, *LAPSED.values())
"""Of the steps of a settlement. A flow that the terms have no use for has no step."""


def with_take_or_pay(rules: Rules, terms: TakeOrPay, years: Years) -> Rules:
    if terms.banks:
        return _Settlements(rules, terms, years).rules()
    windows = [
        replace(
            window,
            name=f"{TAKE_OR_PAY} for {window.name}",
            low=float(minimum),
            below=float(price * rules.exposure[window.periods.stop - 1]),
        )
        for window, minimum, price in zip(years.windows, years.minimum, years.prices, strict=True)
    ]
    weights = {rules.flow.key: np.ones(rules.steps)}
    return rules.adding(Stock.over_windows(TAKE_OR_PAY, weights, windows, rules.steps))


class _Settlements:
    def __init__(self, rules: Rules, terms: TakeOrPay, years: Years) -> None:
        self.banks, self.years, count = terms.banks, years, len(years.windows)
        self.lapses = {key: _lapsing_years(bank, count) for key, bank in self.banks.items()}
        wanted = {SHORTFALL, *(flow[key] for key in self.banks for flow in (ENTRY, USE))}
        wanted |= {LAPSED[key] for key, due in self.lapses.items() if len(due)}
        keys = [key for key in ORDER if key in wanted]
        lasts = [window.periods.stop - 1 for window in years.windows]
        wider, steps = with_settlements(rules, np.repeat(lasts, len(keys)).tolist())
        # X bears the year's own limits too, which spares a solver a second sum of the same volumes.
        self.base = wider.without(ANNUAL)
        self.annual = [stock for stock in wider.stocks if stock.key == ANNUAL]
        self.steps = dict(zip(keys, steps.reshape(count, -1).T, strict=True))
        """By flow and year."""
        self.ones = np.ones(self.base.steps)
        lacking = np.asarray(np.maximum(years.minimum - years.least, 0), np.float64)
        # The most of each flow, by year.
        self.most: dict[str, Floats] = {SHORTFALL: lacking}
        for key, bank in self.banks.items():
            beyond = np.maximum(years.most - years.above[key], 0)
            usable = beyond if key == MAKE_UP else self.most[SHORTFALL]
            self.most.setdefault(ENTRY[key], beyond)
            self.most[USE[key]] = np.minimum(usable, years.caps[key])
            held = sum(bank.opening) + np.cumsum(self.most[ENTRY[key]])
            self.most[LAPSED[key]] = held * np.isin(np.arange(count), self.lapses[key])

    def rules(self) -> Rules:
        banks = (part for key in self.banks for part in self._bank(key))
        return self.base.adding(*map(self._flow, self.steps), *self._year(), *banks)

    def _flow(self, key: str) -> Flow:
        high, strike = np.zeros((2, self.base.steps))
        high[self.steps[key]] = self.most[key]
        strike[self.steps[key]] = self.years.prices * {SHORTFALL: 1, RECOVERED: -1}.get(key, 0)
        return Flow(key, 0 * high, high, 0 * high, strike)

    def _sum(self, key: str, signs: Mapping[str, float], restarts: Ints, opening: float) -> Stock:
        """A sum of flows that starts afresh in the steps `restarts`."""
        kept = self.ones.copy()
        kept[restarts] = 0.0
        weights = {f: sign * self.ones for f, sign in signs.items() if f in self.steps}
        return Stock.unlimited(key, weights, kept, opening)

    def _year(self) -> Iterator[Part]:
        """The year's volume, and the flows that depend on it."""
        years, rules = self.years, self.base
        firsts = rules.periods.searchsorted([window.periods.start for window in years.windows])
        year = self._sum(TAKE_OR_PAY, {USED: 1, RECOVERED: -1}, firsts, 0.0)
        for annual in self.annual:
            year = replace(year, limits=annual.limits, names=annual.names)
        yield replace(year, weights={rules.flow.key: self.ones * rules.delivers, **year.weights})
        counted = taken = {TAKE_OR_PAY: 1.0}
        if USED in self.steps and any((a < years.minimum).any() for a in years.above.values()):
            # Carry-forward that was used could lift X past `above`, though it is no volume taken.
            yield self._sum(f"{USED} this year", {USED: 1}, self.steps[USED], 0.0)
            taken = {TAKE_OR_PAY: 1.0, f"{USED} this year": -1.0}
        for flow, key, stocks, thresholds, side in (
            (USED, CARRY_FORWARD, counted, years.minimum, -1),
            (SHORTFALL, TAKE_OR_PAY, counted, years.minimum, -1),
            (RECOVERED, MAKE_UP, taken, years.above.get(MAKE_UP), 1),
            (EARNED, CARRY_FORWARD, taken, years.above.get(CARRY_FORWARD), 1),
        ):
            if flow in self.steps and thresholds is not None:
                reach = max(np.abs([years.least, years.most, thresholds]).max(), rules.size)
                for at in np.unique(thresholds).tolist():
                    steps = self.steps[flow][thresholds == at]
                    yield self._beyond(key, flow, stocks, steps, at, side, 2 * reach)

    def _bank(self, key: str) -> Iterator[Part]:
        bank, entry, use = self.banks[key], ENTRY[key], USE[key]
        never = np.empty(0, np.int64)
        balance = self._sum(key, {entry: 1, use: -1, LAPSED[key]: -1}, never, sum(bank.opening))
        for flow in (flow for flow in (use, LAPSED[key]) if flow in self.steps):
            balance.limits[0, self.steps[flow]] = 0.0
        yield balance
        lines = self._no_lines(1)
        lines[self.steps[use], 0, 1] = 0.0, 1.0
        yield Rate(key, use, {key: 1.0}, np.array([[-np.inf, np.inf]]), lines)
        life, due = bank.years or 1, self.lapses[key]
        # The sums of recent entries overlap, so `life` stocks take turns.
        for turn in np.unique(due % life).tolist():
            own, name = due[due % life == turn], f"{key}.years[{turn + 1}]"
            firsts = own - life + 1
            opening = sum(bank.opening[: max(-firsts[0], 0)])
            yield self._sum(name, {entry: 1}, self.steps[entry][firsts[firsts >= 0]], opening)
            steps, reach = self.steps[LAPSED[key]][own], self.most[LAPSED[key]].max()
            stocks = {key: 1.0, name: -1.0}
            yield self._beyond(f"{key}.years", LAPSED[key], stocks, steps, 0.0, 1, reach + 1)

    def _no_lines(self, pieces: int) -> Floats:
        return np.tile([[-np.inf, 0.0], [np.inf, 0.0]], (self.base.steps, pieces, 1, 1))

    def _beyond(
        self,
        key: str,
        flow: str,
        stocks: Mapping[str, float],
        steps: Ints,
        threshold: float,
        side: int,
        reach: float,
    ) -> Rate:
        """A flow of max(side × (y − threshold), 0), or at most that if the buyer chooses it."""
        lines = self._no_lines(2)
        lines[steps] = 0.0
        lines[steps, int(side > 0), int(flow in USE.values()) :] = -side * threshold, side
        pieces = threshold + np.array([[-reach, 0.0], [0.0, reach]])
        return Rate(key, flow, stocks, pieces, lines)


def _lapsing_years(bank: Bank, count: int) -> Ints:
    """The years, bar the last, at whose end some entry can lapse."""
    if bank.years is None:
        return np.empty(0, np.int64)
    opening = [bank.years - age for age, held in enumerate(bank.opening, start=1) if held]
    due = np.union1d(opening, np.arange(bank.years, count)).astype(np.int64)
    return due[due < count - 1]
