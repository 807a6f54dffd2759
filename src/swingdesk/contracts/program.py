"""The rules as a linear or integer program, for one schedule or for a scenario tree.

Every node has a column for each flow, each stock's level and each move, and these rows:

    level = kept × the parent's level + Σ weight × flow + Σ count × move     stocks
            + inflow, or less if there is one
    low − short ≤ level ≤ high + excess                                      penalised limits
    line(y) ≤ flow ≤ line(y), on the piece that holds y                      rates
    Σ moves out of a mode = Σ the parent's moves into it                     modes
    Σ low × move ≤ flow ≤ Σ high × move

For a swing this is the model of Kovacevic and Pflug, "Electricity swing option pricing by
stochastic bilevel optimization", section 2.1.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.replay import Record, replay
from swingdesk.contracts.rules import FIRM, KIND, SOURCE, TARGET, Modes, Rate, Rules, Stock

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9}
_SHARED = 1e-9  # of the largest flow: less than this of a second flow in a step is rounding


@dataclass(frozen=True, eq=False)
class Nodes:
    """A tree of decisions, in which every path has one node for each step."""

    steps: Ints
    parents: Ints
    """The node of the step before; −1 in the first step."""
    weights: Floats
    """Of each node's cash: its probability, times any common factor."""

    @classmethod
    def schedule(cls, steps: int) -> Self:
        """A single path."""
        return cls(np.arange(steps), np.arange(steps) - 1, np.ones(steps))


@dataclass(frozen=True, eq=False)
class Optimum:
    value: float
    upper_bound: float
    """Above `value` only where an integer search was cut short."""
    flows: Floats
    """By flow and node."""
    columns: Floats = field(default_factory=lambda: np.empty(0))
    """Of the whole program, if one was solved, with any that a caller has added."""


class Program:
    """The rules' columns and rows, in a program of their own or as part of a larger one."""

    def __init__(
        self,
        rules: Rules,
        nodes: Nodes | None = None,
        lp: LinearProgram | None = None,
        *,
        whole: bool = True,
    ) -> None:
        """Without `whole`, a node can mix moves, pieces and flows, which relaxes the rules."""
        self.rules, self.nodes = rules, nodes or Nodes.schedule(rules.steps)
        self.lp = lp or LinearProgram("the best schedule", **_TOLERANCES)
        self._whole, at = whole, self.nodes.steps
        self.unit = 2.0 ** round(np.log2(rules.size / 8))
        """In which the solver counts flows, so that its tolerances suit any size of deal."""
        self.flows: dict[str, Ints] = {
            flow.key: self.lp.add_columns(flow.low[at], flow.high[at], unit=self.unit)
            for flow in rules.flows
        }
        self.charges: list[tuple[Ints, Ints, Floats]] = []
        """All cash but that of the flows: nodes, columns, and what one unit of each costs."""
        self.moves = {modes.key: self._add_modes(modes) for modes in rules.modes}
        """By node and move."""
        self._before: dict[str, Ints] = {}
        self.levels = {stock.key: self._add_stock(stock) for stock in rules.stocks}
        for rate in rules.rates:
            self._add_rate(rate)
        if rules.fixed is not None:
            ones, cash = np.ones(len(at)), (rules.fixed[rules.periods] * rules.delivers)[at]
            self.charges.append((np.arange(len(at)), self.lp.add_columns(ones, ones), -cash))
        for owners, columns, costs in self.charges:
            self.lp.set_gains(columns, -costs * self.nodes.weights[owners])

    def _parents(self, columns: Ints, opening: Floats | float, unit: float = 1.0) -> Ints:
        """The parent's columns for each node. Those of the first step are fixed at `opening`."""
        fixed = self.lp.add_columns(opening, opening, unit=unit).reshape(1, *columns.shape[1:])
        return np.asarray(np.concatenate([columns, fixed])[self.nodes.parents])

    def _add_modes(self, modes: Modes) -> Ints:
        lp, at, (sources, targets, kinds) = (
            self.lp,
            self.nodes.steps,
            modes.moves.T[[SOURCE, TARGET, KIND]],
        )
        low, high, cost = (table[at][:, kinds] for table in (modes.low, modes.high, modes.cost))
        made = lp.add_columns(0.0, (low <= high).ravel(), integer=self._whole).reshape(low.shape)
        before = self._parents(made, np.eye(len(kinds))[np.argmax(targets == modes.opening)])
        for mode in range(len(modes.names)):
            out, into = made[:, sources == mode], before[:, targets == mode]
            if len(modes.names) == 1:
                lp.add_rows(1.0, 1.0, out, 1.0)
            else:
                signs = np.repeat([1.0, -1.0], [out.shape[1], into.shape[1]])
                lp.add_rows(0.0, 0.0, np.hstack([out, into]), signs)
        columns = np.column_stack([self.flows[modes.flow], made])
        for ends, least, most in ((low, 0.0, np.inf), (high, -np.inf, 0.0)):
            weights = np.column_stack([np.ones(len(at)), -ends])
            lp.add_rows(least, most, columns, weights, unit=self.unit)
        for move in np.flatnonzero(cost.any(axis=0)):
            self.charges.append((np.arange(len(at)), made[:, move], cost[:, move]))
        return made

    def _unit_of(self, stock: Stock) -> float:
        largest = max((np.abs(weights).max() for weights in stock.weights.values()), default=0)
        return self.unit * float(largest) or 1.0

    def _add_stock(self, stock: Stock) -> Ints:
        lp, at, unit = self.lp, self.nodes.steps, self._unit_of(stock)
        levels = lp.add_columns(*stock.firm[:, at], unit=unit)
        self._before[stock.key] = before = self._parents(levels, stock.opening, unit)
        columns, weights = [levels, before], [-np.ones(len(at)), stock.kept[at]]
        for key, own in stock.weights.items():
            columns.append(self.flows[key])
            weights.append(own[at])
        for modes in (modes for modes in self.rules.modes if modes.key in stock.counts):
            columns.append(self.moves[modes.key])
            weights.append(np.tile(stock.counts[modes.key][modes.moves[:, KIND]], (len(at), 1)))
        low, high = (0.0, 0.0) if stock.inflow is None else (-stock.inflow[at], np.inf)
        lp.add_rows(low, high, np.column_stack(columns), np.column_stack(weights), unit=unit)
        if stock.worth is not None and len(due := np.flatnonzero(stock.worth[at])):
            self.charges.append((due, levels[due], -stock.worth[at][due]))
        for side, sign in enumerate((1.0, -1.0)):
            limit, price = stock.limits[side, at], stock.limits[2 + side, at]
            due = np.flatnonzero(np.isfinite(limit) & (price != FIRM))
            if len(due):
                missed = lp.add_columns(np.zeros(len(due)), np.inf, unit=unit)
                pairs = np.column_stack([levels[due], missed])
                lp.add_rows(sign * limit[due], np.inf, pairs, [sign, 1.0], unit=unit)
                self.charges.append((due, missed, price[due]))
        return levels

    def _add_rate(self, rate: Rate) -> None:
        lp, lines = self.lp, rate.lines[self.nodes.steps]
        on = np.flatnonzero(rate.applies[self.nodes.steps])
        flow, lines, shares = self.flows[rate.flow][on], lines[on], list(rate.stocks.values())
        level = np.column_stack([self._before[key][on] for key in rate.stocks])
        if rate.convex:
            for piece, side in np.ndindex(lines.shape[1:3]):
                (intercept, slope), sign = lines[:, piece, side].T, 1 - 2 * side
                weights = sign * np.column_stack([np.ones(len(on)), -np.outer(slope, shares)])
                columns = np.column_stack([flow, level])
                lp.add_rows(sign * intercept, np.inf, columns, weights, unit=self.unit)
            return
        # One piece is chosen, and only its share of the level is not zero.
        shape, count = lines.shape[:2], len(rate.pieces)
        chosen = lp.add_columns(0.0, np.ones(shape).ravel(), integer=self._whole).reshape(shape)
        parts = lp.add_columns(np.full(chosen.size, -np.inf), np.inf, unit=self.unit).reshape(shape)
        lp.add_rows(1.0, 1.0, chosen, 1.0)
        lp.add_rows(0.0, 0.0, np.hstack([level, parts]), shares + [-1.0] * count, unit=self.unit)
        for side, sign in enumerate((1, -1)):
            for piece, end in enumerate(rate.pieces[:, side]):
                pairs = np.column_stack([parts[:, piece], chosen[:, piece]])
                lp.add_rows(0.0, np.inf, pairs, [sign, -sign * end], unit=self.unit)
            limited = np.isfinite(lines[:, 0, side, 0])
            own = lines[limited, :, side]
            weights = np.column_stack([np.ones(len(own)), -own[..., 0], -own[..., 1]])
            columns = np.column_stack([flow, chosen, parts])[limited]
            lp.add_rows(0.0, np.inf, columns, sign * weights, unit=self.unit)

    def _exclude(self, nodes: Ints) -> None:
        """Let each of these nodes use one flow only."""
        steps, choices = self.nodes.steps[nodes], []
        for flow in self.rules.flows:
            choices.append(self.lp.add_columns(0.0, np.ones(len(nodes)), integer=True))
            pairs = np.column_stack([self.flows[flow.key][nodes], choices[-1]])
            weights = np.column_stack([np.ones(len(nodes)), -flow.high[steps]])
            self.lp.add_rows(-np.inf, 0.0, pairs, weights, unit=self.unit)
        self.lp.add_rows(0.0, 1.0, np.column_stack(choices), 1.0)

    def maximise(self, gains: Floats, *, proven: bool = False) -> Optimum:
        """`gains` are by flow and node. Raises `InfeasibleError` if no schedule is feasible.

        Flows are kept apart only in the nodes that would use two, which are usually none.
        """
        rules, columns, at = self.rules, np.array(list(self.flows.values())), self.nodes.steps
        self.lp.set_gains(columns.ravel(), (gains * self.nodes.weights).ravel())
        low, high = np.array([(flow.low[at], flow.high[at]) for flow in rules.flows]).swapaxes(0, 1)
        excluded = np.zeros(len(at), bool)
        while True:
            found = self.lp.maximise(proven=proven)
            flows = np.clip(found.columns[columns], low, high)  # by the solver's tolerance
            if len(flows) == 2 and rules.nettable:
                flows -= flows.min(axis=0) * ((gains.sum(axis=0) <= 0) | excluded)
            shared = ((flows > _SHARED * rules.size).sum(axis=0) > 1) & ~excluded
            if not (self._whole and shared.any()):
                return Optimum(found.value, found.upper_bound, flows, found.columns)
            self._exclude(np.flatnonzero(shared))
            excluded |= shared

    def suggest(self, record: Record) -> None:
        """A feasible schedule, from which the integer search of a single path can start."""
        columns, values = list(self.flows.values()), list(record.flows[:, 0])
        for key, made in self.moves.items():
            columns.append(made.ravel())
            values.append(np.eye(made.shape[1])[record.moves[key][0]].ravel())
        self.lp.suggest(np.concatenate(columns), np.concatenate(values))


def best_settled(rules: Rules, volumes: Floats) -> Record:
    """A whole schedule with the best choices in its settlements. A plain replay follows a rule."""
    record = replay(rules, volumes)
    if not rules.settlements:
        return record
    program, given, slack = Program(rules), record.flows[:, 0], _SHARED * rules.size
    for columns, amounts in zip(program.flows.values(), given[:, rules.delivers], strict=True):
        room = slack * (amounts != 0)
        program.lp.set_limits(columns[rules.delivers], amounts - room, amounts + room)
    best = program.maximise(rules.gains(np.zeros(rules.steps))).flows
    return replay(rules, volumes, flows=np.where(rules.delivers, given, best)[:, None])


def level_rows(rules: Rules, stock: Stock, steps: Ints) -> tuple["csr_array", Floats]:
    """A stock's levels after some steps, as matrix @ amounts + constants, for rules with one flow.

    Step −1 gives the opening level.
    """
    from scipy.sparse import csr_array

    weights, fresh = stock.weights[rules.flow.key], np.append(0, np.flatnonzero(stock.kept == 0))
    columns, entries, constants = [], [], []
    for step in steps.tolist():
        first = fresh[fresh.searchsorted(max(step, 0), side="right") - 1]
        shares = np.append(np.cumprod(stock.kept[first : step + 1][::-1])[::-1], 1.0)
        columns.append(np.arange(first, step + 1))
        entries.append(shares[1:] * weights[columns[-1]])
        constants.append(shares[0] * stock.opening)
    parts = np.concatenate([[], *entries]), np.concatenate([steps[:0], *columns])
    starts = np.cumsum([0, *map(len, columns)])
    return csr_array((*parts, starts), shape=(len(steps), rules.steps)), np.array(constants)
