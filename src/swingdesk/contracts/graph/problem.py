"""A swing with a ramp, rights or three tiers of totals, solved on a graph of moves.

The graph's policies break no clause, so its value is never too high. Where it is not exact,
the intrinsic value comes from the linear program, and the upper bound from `relaxation`.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares
from swingdesk.base.errors import warn
from swingdesk.base.linear import LinearProgram, Solution
from swingdesk.contracts.graph.mixture import follow, reach_work
from swingdesk.contracts.graph.moves import WEIGHT, nanoseconds, roll_back
from swingdesk.contracts.graph.plan import Plan
from swingdesk.contracts.graph.relaxation import best_schedules, ceiling, search_effort
from swingdesk.contracts.graph.tangent import tangent
from swingdesk.contracts.problem import Hindsight, Move, Outlook, Problem
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.swing.program import Decisions, add_swing

_SAMPLES_A_PATH = 16  # roughly how many rows of `step_back` a path of the upper bound takes
_COMMITTED = 0.4  # of the periods that a full ramp takes


class GraphProblem(Problem):
    """A state holds the true volume in each tier's open window, then a mixture of grid states."""

    def __init__(self, terms: Entitlement, plan: Plan) -> None:
        self.terms, self.timeline, self.exposure = terms, terms.timeline, terms.exposure
        self.plan, self.notes, self._moves = plan, plan.notes, plan.graph.moves
        self._layers = self._moves.periods.searchsorted(self.timeline.chosen_offsets).tolist()
        self._rolling = nanoseconds(self._moves)
        self._members = len(terms.tiers) + 2 if self._moves.amounts[:, WEIGHT].any() else 1

    def size(self, stage: int) -> int:
        return int(self._moves.sizes[self._layers[stage]])

    def _coordinates(self, stage: int) -> Floats:
        return self.plan.graph.coordinates[int(self.timeline.chosen_offsets[stage])]

    @cached_property
    def _efforts(self) -> tuple[Floats, Floats]:
        moves, layers = self._moves, np.array(self._layers)
        back = self._rolling
        work = reach_work(moves, layers)
        forward = np.where(work < 0, back, 12.0 * work * min(self._members, 2)) + 60 * self._members
        back, forward = (np.diff(np.append(0, x.cumsum())[layers]) for x in (back, forward))
        back += 0.5 * moves.sizes[layers[:-1]]
        if self.plan.relaxed is not None:
            back += search_effort(self.terms, self.plan.relaxed.moves) / len(back) / _SAMPLES_A_PATH
        return back + 20, forward + 100 * self._members

    def effort(self, stage: int) -> tuple[float, float]:
        return float(self._efforts[0][stage]), float(self._efforts[1][stage])

    def start(self, paths: int) -> Floats:
        states = np.zeros((paths, len(self.terms.tiers) + 2 * self._members))
        states[:, -self._members] = 1.0
        return states

    def _mixture(self, states: Floats) -> tuple[Ints, Floats]:
        members = states[:, len(self.terms.tiers) : -self._members]
        return members.astype(np.int64, order="C"), states[:, -self._members :].copy()

    def _margins(self, stage: int, prices: Floats) -> Floats:
        return np.ascontiguousarray(self.terms.margins(prices, self.timeline.chosen(stage)))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        first, stop = self._layers[stage : stage + 2]
        return self._roll_back(first, stop, self._margins(stage, prices), continuation)

    def _roll_back(self, first: int, stop: int, margins: Floats, continuation: Floats) -> Floats:
        if first == stop:
            return continuation
        later = np.ascontiguousarray(continuation)
        values = np.empty((len(margins), self._moves.sizes[first]))
        in_shares(
            lambda r: roll_back(self._moves, first, stop, margins[r], later[r], values[r]),
            len(margins),
            nanoseconds=len(margins) * self._rolling[first:stop].sum(),
        )
        return values

    def step_forward(self, stage: int, prices: Floats, states: Floats, outlook: Outlook) -> Move:
        periods, margins = self.timeline.chosen(stage), self._margins(stage, prices)
        (members, shares), (first, stop) = self._mixture(states), self._layers[stage : stage + 2]
        volumes, worth = np.zeros_like(margins), np.empty(len(prices))
        follow(
            self._moves, first, stop, margins, outlook.blend.rows, outlook.blend.weights,
            np.ascontiguousarray(outlook.table), self._coordinates(stage + 1),
            members, shares, volumes, worth,
        )  # fmt: skip
        volumes = np.clip(volumes, self.terms.low[periods], self.terms.high[periods])
        cash = np.einsum("ij,ij->i", margins, volumes)
        held = states[:, : len(self.terms.tiers)].copy()
        for tier, windows in enumerate(self.terms.tiers):
            for window in windows:
                opens, closes = (
                    end - periods.start for end in (window.periods.start, window.periods.stop)
                )
                if closes > 0 and opens < volumes.shape[1]:
                    held[:, tier] += volumes[:, max(opens, 0) : closes].sum(axis=1)
                    if closes <= volumes.shape[1]:
                        cash -= window.penalty(held[:, tier])
                        held[:, tier] = 0.0
        return Move(volumes, cash, np.hstack([held, members, shares]), worth)

    def _solve_exactly(self, margins: Floats) -> Solution:
        program = LinearProgram()
        volumes = add_swing(program, self.terms, Decisions.schedule(len(margins))).volumes
        program.set_gains(volumes, margins)
        if self.terms.rights is not None and self.plan.relaxed is not None:
            program.suggest(volumes, best_schedules(self._moves, margins[None, :])[1][0])
        return program.maximise()

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        terms = self.terms
        margins = terms.margins(prices, slice(None))[None, :]
        if self.plan.exact:
            volumes = best_schedules(self._moves, margins)[1][0]
        else:
            found = self._solve_exactly(margins[0])
            volumes = np.clip(found.columns[: len(prices)], terms.low, terms.high)
            if (gap := found.ceiling - found.value) > 1e-6 * (1 + abs(found.value)):
                warn(
                    "swing.rights: the search for the best fixed schedule was cut short. The "
                    f"intrinsic value can be too low by up to {gap:.3g}."
                )
        return float(margins[0] @ volumes - terms.penalties(volumes)), volumes

    def best_in_hindsight(self, prices: Floats) -> Floats:
        terms, relaxed = self.terms, self.plan.relaxed
        if relaxed is None:
            return super().best_in_hindsight(prices)
        margins = terms.margins(prices, slice(None))
        if len(prices) == 1:
            return np.array([self._solve_exactly(margins[0]).ceiling])
        return ceiling(terms, relaxed.moves, margins)

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        """Off an exact grid, a charge is its tangent in the volumes at the policy's state."""
        terms, relaxed, origin = self.terms, self.plan.relaxed, self.plan.graph.origin
        if relaxed is None:
            return super().best_penalised(stages)
        # Neighbouring states give a noisy slope; with rights, whose value is not concave, more so.
        width = float((terms.high - terms.low).mean())
        stencil = width * (0.25 if terms.rights is None else terms.rights.count**0.5)
        descent = 0.0 if terms.span is None else width / terms.span.mean() / (terms.ramp or 1e-300)
        margins = np.empty(0)
        charges: dict[int, Floats] = {}  # by the period before which they fall due
        for known in stages:
            if not margins.size:
                margins = np.zeros((len(known.prices), len(origin)))
            periods = self.timeline.chosen(known.stage)
            margins[:, periods] += terms.margins(known.prices, periods)
            heights, slopes = tangent(
                self._coordinates(known.stage),
                known.surprises,
                *self._mixture(known.states),
                relaxed.coordinates[periods.start],
                stencil,
                _COMMITTED * min(descent, len(origin) - periods.start),
            )
            stop = periods.start
            for tier, slope in zip(terms.tiers, slopes.T, strict=True):
                opens = max(w.periods.start for w in tier if w.periods.start <= periods.start)
                margins[:, opens:stop] -= slope[:, None]
                heights -= slope[:, None] * origin[opens:stop].sum()
                stop = opens
            charges[periods.start] = charges.get(periods.start, 0.0) + heights
        after_delivery = charges.pop(len(origin), np.zeros((1, 1)))[:, 0]
        charged = np.full(len(origin), -1)
        charged[list(charges)] = np.cumsum([0, *(part.shape[1] for part in charges.values())])[:-1]
        table = np.ascontiguousarray(np.hstack(list(charges.values())))
        return ceiling(terms, relaxed.moves, margins, table, charged) - after_delivery
