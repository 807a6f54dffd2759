"""Any rules as a decision problem, on the finest graph that is affordable.

The policy breaks no clause, so what it earns is never too high. Neither the intrinsic value nor
the upper bound depends on the grid, unless that is exact.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_shares
from swingdesk.base.errors import InputError
from swingdesk.base.limits import memory_limit, require_memory
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.feasibility import feasible_flows
from swingdesk.contracts.replay import replay
from swingdesk.contracts.rules import Rules, penalty
from swingdesk.solvers.general.arcs import PLACE
from swingdesk.solvers.general.axes import Axes, ramp_of
from swingdesk.solvers.general.backward import TILE, roll_back
from swingdesk.solvers.general.bands import Bands
from swingdesk.solvers.general.builder import Builder, TooLargeError
from swingdesk.solvers.general.charges import Charger
from swingdesk.solvers.general.coordinates import Coordinates
from swingdesk.solvers.general.forward import AT, ON_LINE, SHARE, follow
from swingdesk.solvers.general.graph import COUNT, Graph, Grid
from swingdesk.solvers.general.hindsight import Relaxation
from swingdesk.solvers.general.options import Options, options_of
from swingdesk.solvers.general.spacings import coarse_to_fine
from swingdesk.solvers.known_prices import KnownPrices, require_solvable
from swingdesk.solvers.problem import (
    ContinuationValue,
    Hindsight,
    Move,
    Problem,
    Sampling,
    recursed,
    unpenalised,
)

# The moves that a grid may have, by its cells across a stage's range: the first matter most.
_BUDGETS = ((1, 2.5e8), (4, 1e8), (10, 2e7), (np.inf, 3e6))
_ARCS, _ARCS_A_STEP, _NUMBERS_AN_ARC = 3e6, 1e5, 30
# The bands across a ramp, and the states that the upper bound may then have.
_BANDS = ((8, 700), (4, 3300), (2, 170_000), (1, 170_000))
_MOST_BANDS = 32
_FEWEST_ARCS = 1.5e6  # for a ramp under modes, whose loss falls only in step with its levels
_MOST_MOVES = 2e10  # of the coarsest grid, beyond which a deal is refused
_NANOSECONDS_A_MOVE = 0.4


class GeneralProblem(Problem):
    """A state holds its members on the grid, then the true level of each penalised stock."""

    sampling = Sampling(fewest_rows=4 * TILE)

    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        require_solvable(rules)
        self._steps = rules.periods.searchsorted(self.timeline.chosen_offsets).tolist()
        space, options = Coordinates(rules), options_of(rules)
        self.axes, self._graph, self._grids = self._affordable(space, options, refinement)
        self._space, self._layers = space, [self._grids[step].layer for step in self._steps]
        self._sizes = np.add.reduceat(self._graph.spans[:, COUNT], self._graph.grids[:-1])
        splits = len(self._graph.taps) > len(self._graph.arcs)
        self._members = len(space.opening) + 1 if splits else 1
        # The grid's own penalties are not the true ones for a mixture, or for a loose lead.
        inexact = self.axes.mixes or self.axes.loose_leads
        self._penalised = [stock for stock in rules.stocks if len(stock.penalised) and inexact]
        mains = {segment.axes[-1] for segment in space.segments} - {len(rules.stocks)}
        self._known = KnownPrices(rules, mains.pop() if len(mains) == 1 else None)
        self._relaxation, self._bands = self._relaxed(self._known.relaxation)

    def _relaxed(self, plain: Relaxation) -> tuple[Relaxation, Bands | None]:
        """Under modes the value is not concave in a total, so a straight charge on it is loose."""
        space, rules = self._space, self._space.rules
        simple = len(rules.rates) == len(rules.flows) == 1 and not rules.settlements
        if simple and rules.modes and plain.main is not None and plain.kept is not None:
            ramp = ramp_of(space, plain.kept) if space.is_last_level(plain.kept) else None
            for parts, most in _BANDS if ramp and not len(rules.stocks[plain.kept].limited) else ():
                bands = Bands(rules, plain.kept, ramp or 0.0, space.base[0], parts)
                if bands.count <= _MOST_BANDS:
                    banded = Relaxation(bands.relaxed(), plain.main)
                    if not banded.by_program and banded.states <= most:
                        return banded, bands
        return plain, None

    def _affordable(
        self, space: Coordinates, options: Options, refinement: float
    ) -> tuple[Axes, Graph, dict[int, Grid]]:
        rules, most, fitting = (
            space.rules,
            memory_limit() / 8 / _NUMBERS_AN_ARC,
            list[tuple[float, Axes]](),
        )
        fewest = _FEWEST_ARCS if rules.modes and rules.rates else 0.0
        usual_arcs = float(np.clip(_ARCS_A_STEP * rules.steps, fewest, _ARCS)) * refinement**2
        per_stage = rules.steps / self.timeline.stages

        def fits(cells: float, axes: Axes) -> bool:
            budget = next(n for up_to, n in _BUDGETS if cells <= 1 or cells * per_stage <= up_to)
            return axes.work[0] <= budget * refinement**2 and axes.work[1] <= min(usual_arcs, most)

        for cells, axes in coarse_to_fine(space, options, refinement):
            if fitting and not fits(cells, axes):
                break
            fitting.append((cells, axes))
        while (finer := fitting[-1][1].finer_levels) and fits(fitting[-1][0], finer):
            fitting.append((fitting[-1][0], finer))
        moves, needed = fitting[0][1].work
        for cells, axes in reversed(fitting if moves <= _MOST_MOVES and needed <= most else []):
            try:
                found = self._built(
                    axes, most if axes is fitting[0][1] else min(4 * _ARCS * refinement**2, most)
                )
            except TooLargeError as error:
                needed = error.args[0]
                continue
            self.rough = found[0].rough
            if space.families and cells * per_stage < 1:
                self.notes = (
                    f"The volumes are followed in steps of {axes.spacing:.3g}, so the value can be "
                    "low. Raise engine.refinement for smaller steps.",
                )
            return found
        what = f"Valuing {' with '.join(rules.clauses)} over {rules.steps:,} periods"
        remedy = "Use longer periods or a shorter delivery, leave out one of these clauses"
        require_memory(needed * _NUMBERS_AN_ARC, what, remedy)
        raise InputError(f"{what} needs about {moves:.0e} moves for each price. {remedy}.")

    def _built(self, axes: Axes, most: float) -> tuple[Axes, Graph, dict[int, Grid]]:
        with suppress(InfeasibleError):
            return axes, *Builder(axes, most).build(set(self._steps))
        # The limits leave so little room that it falls between the grid's points.
        space, rules = axes.space, axes.space.rules
        flows = feasible_flows(rules)[:, None]
        record = replay(rules, rules.volumes(flows), flows=flows)
        levels = np.column_stack(
            [*(record.levels(s)[0] for s in rules.stocks), np.zeros(rules.steps)]
        )
        axes = replace(axes, feasible_levels=(levels - space.shifts) * space.live)
        return axes, *Builder(axes, most).build(set(self._steps))

    def size(self, stage: int) -> int:
        return int(self._sizes[self._layers[stage]])

    @cached_property
    def _moves(self) -> Floats:
        """By stage."""
        graph, lines = (
            self._graph,
            np.repeat(np.arange(len(self._graph.ends)), np.diff(self._graph.arc_starts)),
        )
        share = (
            np.diff(graph.arcs[:, PLACE : PLACE + 2]).ravel()
            / np.maximum(np.ptp(graph.ends, axis=1), 1e-300)[lines]
        )
        each = (share * graph.spans[lines, COUNT] + 3) * np.diff(graph.tap_starts)
        return np.diff(np.append(0, each.cumsum())[graph.arc_starts[graph.grids[self._layers]]])

    def moves(self, stage: int) -> float:
        """Its rows pass in vectors, so four of its moves count as one."""
        return float(self._moves[stage]) / 4 + self.size(stage)

    def start(self, paths: int) -> Floats:
        members = np.zeros((self._members, 3))
        members[:, AT], members[0, SHARE] = self._graph.ends[0, 0], 1.0
        return np.tile(np.append(members, [stock.opening for stock in self._penalised]), (paths, 1))

    def _members_of(self, states: Floats) -> Floats:
        return states[:, : 3 * self._members].reshape(len(states), -1, 3).copy()

    def _gains(self, stage: int, prices: Floats) -> Floats:
        """By row, step and flow."""
        rules, steps = self._space.rules, slice(*self._steps[stage : stage + 2])
        by_step = prices[:, rules.periods[steps] - self.timeline.chosen(stage).start]
        return np.ascontiguousarray(rules.gains(by_step, steps).transpose(1, 2, 0))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        first, stop = self._layers[stage : stage + 2]
        if first == stop:
            return continuation
        gains, later = self._gains(stage, prices), np.ascontiguousarray(continuation)
        values = np.empty((len(gains), self.size(stage)))

        def solve(tiles: slice) -> None:
            rows = slice(tiles.start * TILE, tiles.stop * TILE)
            roll_back(self._graph, first, stop, gains[rows], later[rows], values[rows])

        in_shares(
            solve, -(-len(gains) // TILE), _NANOSECONDS_A_MOVE * len(gains) * self._moves[stage]
        )
        return values

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, later: ContinuationValue
    ) -> Move:
        (first, stop), steps = (
            self._layers[stage : stage + 2],
            slice(*self._steps[stage : stage + 2]),
        )
        if first == stop:
            return Move(
                np.empty(prices.shape),
                np.zeros(len(prices)),
                states,
                self._held(stage, states, later),
            )
        rules, gains, members = (
            self._space.rules,
            self._gains(stage, prices),
            self._members_of(states),
        )
        grid, order = (
            self._grids[steps.stop],
            np.lexsort((members[:, 0, AT], self._cluster(stage, members))),
        )
        amounts, paid, worth = np.zeros_like(gains), np.zeros((len(gains), 2)), np.zeros(len(gains))
        follow(
            self._graph,
            first,
            stop,
            gains,
            later.factored(),
            grid.lines.keys[grid.key_of],
            members,
            order,
            amounts,
            paid,
            worth,
        )
        held = states[:, 3 * self._members :].copy()
        flows = amounts.transpose(2, 0, 1)
        if self.axes.mixes and len(flows) > 1:
            flows = flows - flows.min(axis=0)
        paid[:, 1] *= not self._penalised
        for stock, level in zip(self._penalised, held.T, strict=True):
            for step, added in enumerate(rules.added(stock, flows, steps).T, steps.start):
                level[:] = stock.kept[step] * level + added
                if step in stock.penalised:
                    paid[:, 1] += penalty(level, *stock.limits[:, step])
        cash = np.einsum("frs,rsf->r", flows, gains) - paid.sum(axis=1)
        return Move(
            rules.volumes(flows, steps),
            cash,
            np.hstack([members.reshape(len(gains), -1), held]),
            worth,
            rules.settled(flows, steps),
        )

    def _cluster(self, stage: int, members: Floats) -> Floats:
        """Rows with the same number have the same leads, so they reach much the same states."""
        grid = self._grids[self._steps[stage]]
        keys = grid.lines.keys[grid.key_of[members[:, 0, ON_LINE].astype(np.int64)]]
        return keys[:, -1] if grid.segment.leads else np.zeros(len(keys))

    def _held(self, stage: int, states: Floats, later: ContinuationValue) -> Floats:
        """The continuation value near each state, in a stage that chooses nothing."""
        graph, members = self._graph, self._members_of(states)
        lines = graph.grids[self._layers[stage]] + members[..., ON_LINE].astype(np.int64)
        (low, high), (_, count, state) = (
            graph.ends[lines].transpose(2, 0, 1),
            graph.spans[lines].transpose(2, 0, 1),
        )
        nearest = state + (
            (members[..., AT] - low) / np.maximum(high - low, 1e-300) * (count - 1)
        ).round().clip(0, count - 1)
        values = np.take_along_axis(later.full(), nearest.astype(np.int64), axis=1)
        return np.asarray(np.einsum("rm,rm->r", values, members[..., SHARE]))

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices, lambda: self.schedule_on_grid(prices))

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if self.axes.exact:
            return recursed(self, self.step_back, unpenalised(self.timeline, prices))
        if len(prices) == 1:
            return np.array([self._known.upper_bound(prices[0])])
        rules = self._space.rules
        return self._relaxation.upper_bounds(rules.gains(prices[:, rules.periods]).swapaxes(0, 1))

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        if self.axes.exact:
            return recursed(self, self.step_back, stages)
        placed = (
            (
                known,
                slice(*self._steps[known.stage : known.stage + 2]),
                self._grids[self._steps[known.stage]],
                self._members_of(known.states),
            )
            for known in stages
        )
        return Charger(self.axes, self._graph, self._relaxation, self._bands).upper_bounds(placed)
