"""A rebalanced hedge on simulated paths.

A path's deltas are known only once it has ended. On each trading day they are regressed on what was
known that day: the market's factors and the deals' states. The regression is fitted on one set of
paths and gives the hedge on the other, which therefore never sees its own future.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import serial_blas
from swingdesk.engines.basis import Basis
from swingdesk.engines.policy import Policy
from swingdesk.hedging.outcomes import PolicyRun, Sample
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.hedge import Hedge
from swingdesk.hedging.trading.terms import Trading
from swingdesk.models.process import Process

_RIDGE = 1.0  # in paths


@dataclass(frozen=True, eq=False)
class _Observation:
    """What is known on one trading day. Arrays are by path."""

    day: int
    stage: int
    factors: Floats
    states: Floats


class _Recorder:
    def __init__(self, process: Process, days: dict[int, int], exercises: list[PolicyRun]) -> None:
        self.process, self._days, self._exercises = process, days, exercises
        self.seen: list[_Observation] = []

    def step(self, stage: int, factors: Floats) -> None:
        if stage in self._days:
            states = np.hstack([exercise.states for exercise in self._exercises])
            self.seen.append(_Observation(self._days[stage], stage, factors.copy(), states))


def rebalanced_profits(
    sample: Sample, held: Sequence[tuple[Policy, float]], days: TradingDays, terms: Trading
) -> tuple[Floats, Floats, Floats]:
    """By path that is judged: the deals' profit, the hedge's before its costs, and those costs."""
    market, listing, judging = sample.market, days.listing, sample.judging
    process, discount = market.process, np.where(market.covered, market.discount, 1.0)
    hedge = Hedge(days, terms, discount, sample.paths - judging.start)
    firsts, members = _groups(listing.strip.dense, market.delivery.day_of)
    exercises = [PolicyRun(p, sample.paths, members[:, market.periods(p.process)]) for p, _ in held]
    trading = np.flatnonzero(hedge.trades)
    stages = days.first_stages(process.timeline)[trading]
    recorder = _Recorder(
        process, dict(zip(stages.tolist(), trading.tolist(), strict=True)), exercises
    )
    payoffs = sample.play([*exercises, recorder], listing.strip.dense)[judging]
    pairs = [(size, exercise) for (_, size), exercise in zip(held, exercises, strict=True)]
    profits = np.sum([size * exercise.profits[judging] for size, exercise in pairs], axis=0)
    deltas = np.sum([size * exercise.deltas[:, sample.fitting] for size, exercise in pairs], axis=0)
    middles = [int(np.median(np.flatnonzero(row))) for row in listing.strip.dense]
    with serial_blas():
        for seen in recorder.seen:
            weights = hedge.weights(seen.day, process.timeline.priced(seen.stage).stop)
            # A path's deltas are by today's curve, but the hedge trades at the day's own.
            growth = np.ones((len(deltas.T), len(middles)))
            for at in np.flatnonzero(days.live[seen.day]):
                middle = slice(middles[at], middles[at] + 1)
                growth[:, at] = process.sensitivities(
                    seen.stage, seen.factors[sample.fitting], middle
                )[:, 0]
            wanted = _expected((weights[:, firsts] @ deltas).T / growth, seen, sample)
            prices = days.prices(process, seen.day, seen.stage, seen.factors[judging])
            hedge.rebalance(weights, wanted, prices)
    settled = hedge.profit(process.curve) - (hedge.positions * payoffs).sum(axis=1)
    return profits, settled, hedge.costs


def _groups(volumes: Floats, day_of: Ints) -> tuple[Ints, Floats]:
    """Periods of one day in the same products: one of each group, and all by group and period."""
    keys = np.vstack([day_of, volumes > 0])
    _, firsts, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    return firsts, (group.ravel() == np.arange(len(firsts))[:, None]).astype(float)


def _expected(targets: Floats, seen: _Observation, sample: Sample) -> Floats:
    """On the judged paths, from `targets` on the fitting ones."""
    fitting = sample.fitting
    basis = Basis.over(sample.market.process, seen.stage, seen.factors[fitting])
    functions = basis(seen.factors)
    states = seen.states[:, np.isfinite(seen.states).all(axis=0)]
    states = states[:, states[fitting].std(axis=0) > 1e-9 * np.abs(states).max(axis=0, initial=0)]
    states = (states - states[fitting].mean(axis=0)) / states[fitting].std(axis=0)
    # Bounded, so that a rare path does not get a wild hedge.
    soft, straight = np.tanh(states), np.tanh(functions[:, 1 : 1 + basis.features])
    mixed = (soft[:, :, None] * np.hstack([soft, straight])[:, None, :]).reshape(len(soft), -1)
    design = np.hstack([functions, states, soft, mixed])
    known = design[fitting]
    gram = known.T @ known + _RIDGE * np.diag(np.arange(design.shape[1]) > 0)
    return np.asarray(design[sample.judging] @ np.linalg.solve(gram, known.T @ targets))
