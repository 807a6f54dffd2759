"""The prices at which a policy switches, by stage and by volume taken so far.

The policy itself is asked, so this serves any contract and engine. Where a stage has one
price, the factors move with it along their conditional mean. Where it has many, they are all
set to one trial price and the factors stay at their mean. So they do for a storage under several
factors: its choice turns on spreads, and would hardly change if the whole curve moved.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import generator, opening_factors

_LEVELS = 11
_PATHS, _WIDENING = 4096, 1.4
_BIN_EDGES = (_PATHS / (1 + np.exp(-np.linspace(-6.5, 6.5, 31)))).astype(int)  # finer in the tails
_TRIALS, _ROUNDS = 32, 5

Line = Callable[[Floats], tuple[Floats, Floats]]
"""From places in [0, 1], the factors and prices, the latter ever more attractive."""


@dataclass(frozen=True, eq=False)
class Thresholds:
    """One stage, for several states."""

    stage: int
    taken: Floats
    remaining: Floats
    """Up to the most that the contract allows."""
    start: Floats
    """The price from which more than the least is taken."""
    full: Floats
    """The price from which the most is taken."""


def thresholds(policy: Policy, seed: int) -> Iterator[Thresholds]:
    """For states spread over the feasible volumes, leaving out those that have no choice."""
    problem, process = policy.problem, policy.process
    if policy.reacting is not policy:  # a fixed schedule switches at no price
        return
    extreme = np.sign(problem.exposure) * 1e5 * (np.abs(process.curve).max() + 1)
    least, most = (problem.best_schedule(side * extreme)[1] for side in (-1, 1))
    # Each state takes all that it can until it is its own distance above the least.
    stored = [s for s in problem.rules.stocks if any(w.min() < 0 for w in s.weights.values())]
    capacities = [capacity for s in stored if np.isfinite(capacity := s.firm[1].max())]
    room = capacities[0] if capacities and not problem.rules.settlements else 0.0
    targets = np.linspace(0, max(most.sum() - least.sum(), room), _LEVELS)
    states, taken, forced = problem.start(_LEVELS), np.zeros(_LEVELS), 0.0
    rng, sample = generator(seed, "thresholds"), opening_factors(process, _PATHS, "thresholds")
    for stage, continuation in enumerate(policy.forwards()):
        normals = _WIDENING * rng.standard_normal((len(sample), process.shocks))
        sample, periods = (
            process.advance(stage, sample, normals, rng),
            process.timeline.chosen(stage),
        )
        typical = sample[:1] if not process.branches else sample.mean(axis=0, keepdims=True)
        ahead = continuation(np.repeat(typical, _LEVELS, axis=0))
        prices = np.tile(extreme[periods], (_LEVELS, 1))
        low, high = (problem.step_forward(stage, s * prices, states, ahead) for s in (-1, 1))
        lowest, highest = low.volumes.sum(axis=1), high.volumes.sum(axis=1)
        free = np.unique(taken.round(9), return_index=True)[1]
        free = free[highest[free] - lowest[free] > 1e-9 * np.abs(most).sum()]
        if free.size:
            line = _line(policy, stage, sample, typical)
            start, full = (
                switching_prices(policy, stage, continuation, line, states[free], volume[free])
                for volume in (lowest + share * (highest - lowest) for share in (1e-6, 1 - 1e-6))
            )
            yield Thresholds(stage, taken[free], most.sum() - taken[free], start, full)
        eager = taken - forced < targets - 1e-9 * targets[-1]
        states = np.where(eager[:, None], high.states, low.states)
        taken, forced = taken + np.where(eager, highest, lowest), forced + lowest[0]


def _line(policy: Policy, stage: int, sample: Floats, typical: Floats) -> Line:
    process = policy.process
    prices = process.prices(stage, sample)
    sign = np.sign(policy.problem.exposure[process.timeline.chosen(stage).start])
    on_spreads = process.dimension > 1 and len(policy.problem.rules.flows) > 1
    if on_spreads or prices.shape[1] > 1 or not process.branches or not np.ptp(prices):
        return flat_line(typical, float(prices.mean()), sign, prices.shape[1])
    ranked = sample[np.argsort(sign * prices[:, 0])]
    centres = np.array([part.mean(axis=0) for part in np.split(ranked, _BIN_EDGES)])

    def along(places: Floats) -> tuple[Floats, Floats]:
        knots = np.linspace(0, 1, len(centres))
        factors = np.column_stack([np.interp(places, knots, column) for column in centres.T])
        return factors, process.prices(stage, factors)

    return along


def flat_line(factors: Floats, centre: float, sign: float, periods: int) -> Line:
    """One trial price for all periods, while the factors (a single row) stay as they are."""

    def along(places: Floats) -> tuple[Floats, Floats]:
        prices = centre + sign * (abs(centre) + 1) * np.sinh(16 * (places - 0.5))
        return np.repeat(factors, len(places), axis=0), np.repeat(prices[:, None], periods, axis=1)

    return along


def switching_prices(
    policy: Policy,
    stage: int,
    continuation: Continuation,
    line: Line,
    states: Floats,
    volumes: Floats,
) -> Floats:
    """For each state, the first price on the line at which the stage takes more than `volumes`.

    An infinite price means that the switch lies beyond one end of the line.
    """
    low, width = np.zeros(len(states)), 1.0
    tried = np.repeat(states, _TRIALS + 1, axis=0)
    for attempt in range(_ROUNDS):
        width /= _TRIALS
        factors, prices = line((low[:, None] + width * np.arange(_TRIALS + 1)).ravel())
        move = policy.problem.step_forward(stage, prices, tried, continuation(factors))
        more = move.volumes.sum(axis=1).reshape(len(states), -1) > volumes[:, None]
        if not attempt:
            beyond = np.where(more[:, 0], -1.0, np.where(more.any(axis=1), 0.0, 1.0))
        low += width * np.maximum(more.argmax(axis=1) - 1, 0)
    rising = np.diff(line(np.array([0.0, 1.0]))[1][:, 0])[0]
    return np.where(
        beyond == 0, line(low + width / 2)[1][:, 0], np.copysign(np.inf, beyond * rising)
    )
