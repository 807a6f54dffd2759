"""Running given volumes through the rules: their levels, their cash and what they break."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import number
from swingdesk.contracts.ranges import addition_ranges, flow_ranges, viable_levels
from swingdesk.contracts.rules import KIND, SOURCE, TARGET, Modes, Rate, Rules, Stock, penalty

ROUNDING = 1e-7  # of the largest flow: what a solver's volumes can be off by

Breaches = list[tuple[int, str]]
"""Each with its period."""


@dataclass(frozen=True, eq=False)
class Record:
    """Schedules of the first steps of some rules. Arrays are by path and step."""

    rules: Rules
    flows: Floats
    """The flow is the first axis."""
    moves: dict[str, Ints]
    """By the key of a set of modes."""
    rounding: float = ROUNDING

    @property
    def steps(self) -> slice:
        return slice(0, self.flows.shape[-1])

    def kinds(self, modes: Modes) -> Ints:
        return np.asarray(modes.moves[self.moves[modes.key], KIND])

    def levels(self, stock: Stock) -> Floats:
        """After each step."""
        added = self.rules.added(stock, self.flows, self.steps)
        for modes in self.rules.modes:
            if modes.key in stock.counts:
                added += stock.counts[modes.key][self.kinds(modes)]
        return stock.levels(added)

    def charges(self) -> Floats:
        """What each step pays for its moves and in penalties, less its fixed cash and worth."""
        paid, steps = np.zeros(self.flows.shape[1:]), np.arange(self.steps.stop)
        for modes in self.rules.modes:
            paid += modes.cost[steps, self.kinds(modes)]
        for stock in self.rules.stocks:
            if len(due := stock.penalised[stock.penalised < len(steps)]):
                paid[:, due] += penalty(self.levels(stock)[:, due], *stock.limits[:, due])
            if stock.worth is not None:
                paid -= stock.worth[steps] * self.levels(stock)
        if self.rules.fixed is not None:
            paid -= (self.rules.fixed[self.rules.periods] * self.rules.delivers)[steps]
        return paid

    def cash(self, prices: Floats) -> Floats:
        """What each step earns at prices by period."""
        by_step = np.atleast_2d(prices)[:, self.rules.periods[self.steps]]
        gains = self.rules.gains(by_step, self.steps)
        return np.asarray((gains * self.flows).sum(axis=0) - self.charges())

    def period_cash(self, prices: Floats) -> Floats:
        """Of a single whole schedule. A settlement counts in the period that it follows."""
        return np.asarray(np.bincount(self.rules.periods, self.cash(prices)[0]), float)

    def rate_reach(self, rate: Rate) -> tuple[Floats, Floats]:
        """The least and the most flow that a rate allows in each step."""
        level = np.zeros(self.flows.shape[1:])
        for stock in (stock for stock in self.rules.stocks if stock.key in rate.stocks):
            before = np.insert(self.levels(stock)[:, :-1], 0, stock.opening, axis=1)
            level += rate.stocks[stock.key] * before
        # A rounded level can fall on either side of a ratchet's step.
        near = self.rounding * np.abs(rate.pieces).max() if len(rate.pieces) > 1 else 0.0
        spills = any(s.inflow is not None for s in self.rules.stocks if s.key in rate.stocks)
        lowest = np.minimum(level, rate.pieces[0, 0]) if spills else level - near
        return rate.reach(np.arange(self.steps.stop), lowest, level + near)

    def breaches(self) -> Breaches:
        """Every step that breaks a clause on some path, or leaves no way to meet a limit."""
        rules, steps, found = self.rules, np.arange(self.steps.stop), Breaches()
        for flow, amounts in zip(rules.flows, self.flows, strict=True):
            ranges = [(flow.key, flow.low[steps], flow.high[steps])]
            ranges += [(r.key, *self.rate_reach(r)) for r in rules.rates if r.flow == flow.key]
            for modes in (modes for modes in rules.modes if modes.flow == flow.key):
                names = np.array(modes.names)[modes.moves[self.moves[modes.key], SOURCE]]
                kinds = self.kinds(modes)
                ranges.append((names, modes.low[steps, kinds], modes.high[steps, kinds]))
            said, slack = np.zeros(len(steps), bool), self.rounding * rules.size
            for clause in ranges:
                key, low, high, _ = np.broadcast_arrays(*clause, amounts)
                wrong = ((amounts < low - slack) | (amounts > high + slack)) & ~said
                said |= wrong.any(axis=0)
                for step in np.flatnonzero(wrong.any(axis=0)).tolist():
                    at = wrong[:, step].argmax(), step
                    allowed = f"{key[at]} allows {number(low[at])} to {number(high[at])}"
                    found.append((step, f"the amount is {number(amounts[at])}, but {allowed}"))
        for stock in rules.stocks:
            found += level_breaches(rules, stock, self.levels(stock), steps, self.rounding)
        return sorted((int(rules.periods[step]), what) for step, what in found)


def level_breaches(
    rules: Rules, stock: Stock, levels: Floats, steps: Ints, rounding: float
) -> Breaches:
    """The first of each run of `steps` after which some path's level is too low or too high."""
    viable = viable_levels(stock, addition_ranges(rules, stock, flow_ranges(rules)))[:, steps]
    slack, found = rounding * (np.abs(levels).max(initial=0) + rules.size), []
    for side, sign in enumerate((-1, 1)):
        wrong = sign * (levels - viable[side]) > slack
        limited = np.flatnonzero(np.isfinite(stock.firm[side]))
        begins = np.diff(wrong.any(axis=0), prepend=False) | (stock.kept[steps] == 0)
        for at in np.flatnonzero(wrong.any(axis=0) & begins).tolist():
            level, step = levels[wrong[:, at].argmax(), at], int(steps[at])
            # The limit to blame is the nearest one that is as tight as what was missed.
            due = limited[limited >= step]
            own = sign * (level - stock.firm[side, due[0]]) > slack or stock.windows
            limit = due[0] if own else due[np.argmin(sign * stock.firm[side, due])]
            name = f"{stock.names[side, limit]} is {number(stock.firm[side, limit])}"
            late = (
                ""
                if limit == step or (side and own and level > stock.firm[1, limit])
                else ", from where that is out of reach"
            )
            found.append((step, f"{name}, but it comes to {number(level)}{late}"))
    return found


def flows_of(rules: Rules, volumes: Floats, steps: slice | Ints) -> Floats:
    """The amounts, by flow first, that trade `volumes` in some steps that deliver."""
    flows = np.zeros((len(rules.flows), *volumes.shape))
    trading = [n for n, flow in enumerate(rules.flows) if flow.traded[steps].any()]
    for n in trading:
        amounts = volumes / rules.flows[n].traded[steps]
        flows[n] = np.maximum(amounts, 0) if len(trading) > 1 else amounts
    return flows


def replay(
    rules: Rules, volumes: Floats, rounding: float = ROUNDING, flows: Floats | None = None
) -> Record:
    """`volumes` are by path and period, or one schedule. They can stop before the end.

    Unless the `flows` are given too, a settlement chooses the least of a flow that costs, and the
    most of any other.
    """
    volumes = np.atleast_2d(volumes)
    count = int(rules.periods.searchsorted(volumes.shape[1]))
    chosen = rules.delivers[:count] | (flows is not None)
    if flows is None:
        flows = np.zeros((len(rules.flows), len(volumes), count))
        flows[..., chosen] = flows_of(rules, volumes, np.flatnonzero(chosen))
    keys, slack = [flow.key for flow in rules.flows], rounding * rules.size
    moves = {
        m.key: moves_made(m, flows[keys.index(m.flow)], slack, 0, np.full(len(volumes), m.opening))
        for m in rules.modes
    }
    for step in np.flatnonzero(~chosen).tolist():
        made = {key: each[:, : step + 1] for key, each in moves.items()}
        so_far = Record(rules, flows[..., : step + 1], made, 0.0)
        for flow, amounts in zip(rules.flows, flows, strict=True):
            low, high = flow.low[step], flow.high[step]
            for rate in (rate for rate in rules.rates if rate.flow == flow.key and flow.high[step]):
                least, most = so_far.rate_reach(rate)
                low, high = np.maximum(low, least[:, -1]), np.minimum(high, most[:, -1])
            costs = flow.strike[step] * rules.exposure[rules.periods[step]] > 0
            amounts[:, step] = low if costs else np.maximum(low, high)
    return Record(rules, flows, moves, rounding)


def moves_made(modes: Modes, amounts: Floats, slack: float, first: int, mode: Ints) -> Ints:
    """By path and step: the first move that holds the amount, or else the nearest.

    The steps begin with `first`, which each path enters in its `mode`.
    """
    steps = slice(first, first + amounts.shape[1])
    low, high = modes.low[steps, :, None], modes.high[steps, :, None]
    by_step = np.ascontiguousarray(amounts.T)[:, None]
    apart = np.maximum(np.maximum(low - by_step, by_step - high) - slack, 0)  # by step, kind, path
    apart[(low > high)[..., 0]] = np.finfo(float).max
    sources, targets, kinds = modes.moves[:, [SOURCE, TARGET, KIND]].T
    if len(modes.names) == 1:
        return np.asarray(apart[:, kinds].argmin(axis=1).T)
    # By rank and mode: its moves, with the last repeated where it has fewer than others.
    counts = np.bincount(sources)
    ranks = np.minimum(np.arange(counts.max())[:, None], counts - 1)
    choices = np.argsort(sources, kind="stable")[counts.cumsum() - counts + ranks]
    found, paths = np.empty(amounts.shape, np.int64), np.arange(len(amounts))
    for step, distances in enumerate(apart):
        tried = choices[:, mode]
        found[:, step] = tried[distances[kinds[tried], paths].argmin(axis=0), paths]
        mode = targets[found[:, step]]
    return found


def earned(rules: Rules, volumes: Floats, prices: Floats) -> float:
    """The cash of one schedule."""
    return float(replay(rules, volumes).cash(prices).sum())
