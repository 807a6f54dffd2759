"""The rules that this solver accepts: take-or-pay with banks, under limits by period, by year and
by one kind of subperiod.

Volumes count from each period's minimum, and a year's volume from its first period still to come.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.steps import rearranged
from swingdesk.contracts.swing.banks import EARNED, ENTRY, LAPSED, ORDER, RECOVERED, SHORTFALL, USE
from swingdesk.contracts.swing.take_or_pay import CARRY_FORWARD, MAKE_UP, TAKE_OR_PAY
from swingdesk.solvers.banks.subperiods import (
    Subperiod,
    firm_range,
    penalty_rows,
    subperiods_of,
    windows_of,
)
from swingdesk.solvers.merge.totals import Totals
from swingdesk.solvers.problem import UnacceptedError


class Year(NamedTuple):
    """A contract year's terms. A bank that is missing has a max of zero."""

    least: float
    """Volume that the firm limits allow."""
    most: float
    minimum: float
    """Under which there is a shortfall."""
    recover_above: float
    earn_above: float
    make_up_max: float
    carry_max: float
    price: float
    """Of a unit of shortfall, discounted."""
    penalties: Floats
    """As `penalty_rows`."""


@dataclass(frozen=True, eq=False)
class BankTerms:
    """Arrays are by year. A bank's state says how much of it lapses by each of its `expiries`.

    Those amounts rise from one expiry to the next, and the last is the whole balance.
    """

    caps: Floats
    """The most that a year can use."""
    entries: Floats
    """The most that it can add."""
    last_years: Ints
    """The last year that can use its entry."""
    opening: dict[int, float]
    """By the last year that can use it."""

    def _parcels(self, year: int) -> list[tuple[int, float]]:
        """The last year and the largest size of all that it can hold as `year` begins."""
        earlier = zip(self.last_years[:year].tolist(), self.entries[:year].tolist(), strict=True)
        return [(last, most) for last, most in (*self.opening.items(), *earlier) if last >= year]

    def expiries(self, year: int) -> Ints:
        return np.unique([last for last, _ in self._parcels(year)] or [year])

    def most(self, year: int) -> Floats:
        """The highest state as a year begins. In the first year it is the state itself."""
        parcels = self._parcels(year)
        return np.array(
            [sum(x for last, x in parcels if last <= by) for by in self.expiries(year)], float
        )

    def useful(self, year: int) -> Floats:
        """The state beyond which more is worth nothing, as the caps keep it from being used."""
        usable = [self.caps[year : by + 1].sum() for by in self.expiries(year)]
        return np.minimum(self.most(year), usable)

    @cached_property
    def depth(self) -> int:
        """The most numbers that a state has."""
        return max(len(self.expiries(year)) for year in range(len(self.caps)))


@dataclass(frozen=True, eq=False)
class Agreement:
    totals: Totals
    periods: list[slice]
    """By year."""
    years: list[Year]
    subperiods: list[list[Subperiod]]
    banks: tuple[BankTerms, BankTerms]
    """Make-up, then carry-forward."""
    choices: list[int]
    """For each step of a settlement, the place of its flow in `ORDER`."""

    @classmethod
    def of(cls, rules: Rules) -> Self:
        """Raises `UnacceptedError` for any other rules."""
        keys = [flow.key for flow in rules.flows[1:]]
        if SHORTFALL not in keys or not set(keys) <= set(ORDER):
            raise UnacceptedError(rules.flows[-1].key)
        stops = (np.unique(rules.settlements) + 1).tolist()
        periods = [slice(first, stop) for first, stop in zip([0, *stops], stops, strict=False)]
        table = np.flatnonzero(~rules.delivers).reshape(len(periods), -1)
        steps = dict(zip(keys, table.T, strict=True))
        plain = _deliveries(rules)
        for stock in plain.stocks:  # each must be a plain sum of the volume
            Totals.of(replace(plain, stocks=(stock,)), most_tiers=1)
        totals = Totals.of(replace(plain, stocks=()), most_tiers=0)
        limits = [window.beyond(totals.low) for window in windows_of(plain, periods)]
        widths, tolerance = totals.high - totals.low, totals.tolerance
        subperiods = [subperiods_of(span, limits, widths, tolerance) for span in periods]
        make_up, carry = (_bank(rules, key, steps) for key in (MAKE_UP, CARRY_FORWARD))
        counted = next(stock for stock in rules.stocks if stock.key == TAKE_OR_PAY)
        costs = rules.flows[1 + keys.index(SHORTFALL)].strike[steps[SHORTFALL]]
        years = []
        for year, span in enumerate(periods):
            windows = [window for window in limits if window.periods == span]
            least, most = np.sum([(own.least, own.most) for own in subperiods[year]], axis=0)
            least, most = firm_range(least, most, windows, tolerance)
            base = totals.low[span].sum() + (0 if year else counted.opening * counted.kept[0])
            minimum = _threshold(rules, SHORTFALL, steps[SHORTFALL][year]) - base
            recover, earn = (
                _threshold(rules, key, steps[key][year]) - base
                if key in steps
                else max(most, minimum)
                for key in (RECOVERED, EARNED)
            )
            if min(recover, earn) < minimum:  # a year could then both lack gas and have it to spare
                raise UnacceptedError(f"{MAKE_UP if recover < minimum else CARRY_FORWARD}.above")
            caps, price = (
                (make_up.caps[year], carry.caps[year]),
                rules.exposure[span.stop - 1] * costs[year],
            )
            numbers = map(float, (least, most, minimum, recover, earn, *caps, price))
            years.append(Year._make([*numbers, penalty_rows(windows)]))
        choices = [ORDER.index(key) for key in keys]
        return cls(totals, periods, years, subperiods, (make_up, carry), choices)

    @cached_property
    def widths(self) -> Floats:
        return self.totals.high - self.totals.low

    @cached_property
    def ranges(self) -> list[Floats]:
        """By year and subperiod: its least and its most."""
        return [np.array([(own.least, own.most) for own in year]) for year in self.subperiods]

    @cached_property
    def inner_limits(self) -> list[float]:
        """Those of the subperiods, in the years that have several."""
        inner = (own for year in self.subperiods if len(year) > 1 for own in year)
        limits = (x for own in inner for x in (own.least, own.most, *own.penalties[:, :2].flat))
        return [float(limit) for limit in limits if np.isfinite(limit)]

    @cached_property
    def capacity(self) -> float:
        """The largest volume of any year; 1 if there is none."""
        return max(year.most for year in self.years) or 1.0


def _deliveries(rules: Rules) -> Rules:
    """Without the settlements, and without their parts but for the limits on the year's volume."""
    flow = rules.flow
    stocks = tuple(
        replace(s, weights={flow.key: s.weights[flow.key]}) if s.key == TAKE_OR_PAY else s
        for s in rules.stocks
        if not s.key.startswith((MAKE_UP, CARRY_FORWARD))
    )
    rates = tuple(rate for rate in rules.rates if rate.flow not in ORDER)
    rest = replace(rules, flows=(flow,), stocks=stocks, rates=rates)
    return replace(rearranged(rest, lambda array, _: array[rules.delivers]), settlements=())


def _threshold(rules: Rules, flow: str, step: int) -> float:
    """The year's volume at which a flow's rate bends."""
    rates = (r for r in rules.rates if r.flow == flow and len(r.pieces) > 1 and r.applies[step])
    return float(next(rates).pieces[0, 1])


def _bank(rules: Rules, key: str, steps: dict[str, Ints]) -> BankTerms:
    count, stocks = len(steps[SHORTFALL]), {stock.key: stock for stock in rules.stocks}
    last_years, flows = np.full(count, count - 1), {flow.key: flow for flow in rules.flows}
    if USE[key] not in steps:
        return BankTerms(np.zeros(count), np.zeros(count), last_years, {})
    caps, entries = (flows[flow[key]].high[steps[flow[key]]] for flow in (USE, ENTRY))
    if key not in stocks:  # the balance was left out because it is too large to run out
        return BankTerms(caps, entries, last_years, {count - 1: float(caps.sum())})
    balance, lapsed = stocks[key].opening, np.zeros(count)
    lapsed[-1] = balance  # by year: how much of the opening balance has lapsed as it ends
    for rate in (rate for rate in rules.rates if rate.flow == LAPSED[key]):
        recent = next(stocks[name] for name in rate.stocks if name != key)
        for year in np.flatnonzero(rate.applies[steps[rate.flow]]).tolist():
            restarts = np.flatnonzero(recent.kept[: steps[rate.flow][year]] == 0)
            lapsed[year] = max(balance - (0 if len(restarts) else recent.opening), 0)
            older = steps[ENTRY[key]] < restarts.max(initial=0)
            last_years[older] = np.minimum(last_years[older], year)
    parcels = np.diff(np.maximum.accumulate(lapsed), prepend=0)
    opening = {year: held for year, held in enumerate(parcels.tolist()) if held > rules.tolerance}
    return BankTerms(caps, entries, last_years, opening)
