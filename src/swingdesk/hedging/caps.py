"""Dynamic swing caps: Enge's section 3.4.3.

Let ΔV(n) be what the n-th right earns from the next stage on, under the risk-neutral policy. Its
upper quantile, regressed on a quadratic in today's price (3.88), caps what a right may earn today
when n are left (3.89). The contract is then solved again under those caps, which gives a new lower
threshold. Between the two lies the exercise band.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined, kernel, serial_blas
from swingdesk.base.limits import require_memory
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import FITTING, opening_factors
from swingdesk.hedging.common_market import has_moving_factors, walk
from swingdesk.hedging.quantile_regression import polynomial_quantile
from swingdesk.solvers.papers.counted_rights import CountedRights
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem

_DEGREE = 2
_KNOTS = 6  # numbers of rights that get a regression of their own; the others are interpolated
_BAND_ROWS = 5
_TRIALS = np.linspace(-8, 8, 1601)  # deviations of the factors at which the band is read


@dataclass(frozen=True, eq=False)
class Cap:
    """One stage's caps on the gain of a right."""

    low: float
    high: float
    """The prices between which it was fitted. Beyond them it stays level."""
    coefficients: Floats
    """By rights left and power; an infinite constant where there is no cap."""

    def scaled(self, prices: Floats) -> Floats:
        """By path, the stage's mean price on a scale from −1 to 1."""
        if self.high <= self.low:
            return np.zeros(len(prices))
        level = (2 * prices.mean(axis=1) - self.low - self.high) / (self.high - self.low)
        return np.asarray(np.clip(level, -1, 1))


class CappedRights(Problem):
    """The state is the number of rights left."""

    def __init__(self, rights: CountedRights, caps: list[Cap]) -> None:
        super().__init__(rights.rules)
        self.rights, self.caps = rights, caps

    def size(self, stage: int) -> int:
        return self.rights.size(stage)

    def start(self, paths: int) -> Floats:
        return np.full((paths, 1), float(self.rights.count))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        cap, later = self.caps[stage], np.ascontiguousarray(continuation)
        gains = self.rights.gains(stage, prices)
        return _earnings(gains, cap.scaled(prices), cap.coefficients, later, later)

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        rights, terms, cap = self.rights, self.rights.totals, self.caps[stage]
        periods, left = self.timeline.chosen(stage), states[:, 0]
        margins, uses = terms.margins(prices, periods), rights.per_period[periods]
        limits = np.where(margins > 0, terms.high[periods], terms.low[periods])
        swings = (limits - rights.base[periods]) / np.maximum(uses, 1)
        gains = np.repeat(margins * swings, uses, axis=1)
        order = np.argsort(-gains, axis=1, kind="stable")
        ahead = continuation.factored()
        used, later = _uses(
            gains, order, cap.scaled(prices), cap.coefficients, ahead, left.astype(np.int64)
        )
        owners = np.repeat(np.eye(len(uses)), uses, axis=0)
        volumes = rights.base[periods] + swings * (used @ owners)
        cash, left = (margins * volumes).sum(axis=1), left - used.sum(axis=1)
        return Move(volumes, cash, left[:, None], cash + later)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """Without the caps, which belong to the policy and not to the contract."""
        return self.rights.best_schedule(prices)

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return self.rights.best_penalised(stages)


@dataclass(frozen=True, eq=False)
class FittedCaps:
    problem: CappedRights
    r1: float
    """The mean R¹ of the regressions (3.70); NaN if no right was ever capped."""
    factors: list[Floats]
    """Of the paths of the fit, by stage."""


def fit_caps(neutral: Policy, alpha: float, paths: int, seed: int) -> FittedCaps:
    """`neutral` is the policy of a `CountedRights`."""
    rights, process = neutral.problem, neutral.process
    assert isinstance(rights, CountedRights)
    stages, opening = process.timeline.stages, opening_factors(process, paths, FITTING)
    require_memory(
        len(opening) * (stages * process.dimension + 5.0 * rights.count),
        f"Fitting caps on {len(opening):,} paths",
        "Raise risk.alpha",
    )
    factors = list(walk(process, opening, seed, "caps"))
    earned, caps, fits = np.zeros((len(opening), rights.count + 1)), [], []
    free = _no_caps(rights.count)
    with serial_blas():
        for stage, continuation in zip(reversed(range(stages)), neutral.backwards(), strict=True):
            prices = process.prices(stage, factors[stage])
            cap, r1 = _fit(prices, earned, alpha)
            caps.append(cap)
            fits += r1
            gains, later = rights.gains(stage, prices), continuation(factors[stage]).full()
            earned = _earnings(gains, np.zeros(len(gains)), free, later, earned)
    r1_mean = float(np.mean(fits)) if fits else np.nan
    return FittedCaps(CappedRights(rights, caps[::-1]), r1_mean, factors)


def _no_caps(count: int) -> Floats:
    return np.tile(np.append(np.inf, np.zeros(_DEGREE)), (count + 1, 1))


def _fit(prices: Floats, earned: Floats, alpha: float) -> tuple[Cap, list[float]]:
    coefficients = _no_caps(earned.shape[1] - 1)
    # A right that is hardly ever used later has a quantile of zero, and would never be used.
    capped = 1 + np.flatnonzero(_gainful(earned) > alpha * len(earned))
    if not (capped.size and prices.size):
        return Cap(0, 0, coefficients), []
    low, high = np.quantile(prices.mean(axis=1), [0.025, 0.975])
    cap = Cap(low, high if high - low > 1e-9 * abs(high) else low, coefficients)
    levels = cap.scaled(prices)
    order = np.argsort(levels, kind="stable")
    knots = capped[np.unique(np.geomspace(1, len(capped), _KNOTS).round().astype(int)) - 1]
    knots = capped if len(capped) <= _KNOTS else knots
    found = [
        polynomial_quantile(
            levels[order], earned[order, n] - earned[order, n - 1], 1 - alpha, _DEGREE
        )
        for n in knots
    ]
    for power, known in enumerate(np.transpose([fit[0] for fit in found])):
        coefficients[capped, power] = np.interp(np.log(capped), np.log(knots), known)
    return cap, [fit[1] for fit in found]


def band(policy: Policy, fitted: FittedCaps) -> Iterator[tuple[int, int, float, float]]:
    """The first period of each stage, the rights left, and the prices between which one is used.

    With many prices a day, all are set to their mean. An end is infinite where none was found.
    A right that can swing down or up has a row for each, since it lies idle between them.
    """
    problem, process = fitted.problem, policy.process
    count = problem.rights.count
    counts = np.unique(np.geomspace(1, max(count, 1), _BAND_ROWS).round().astype(int))
    for stage, continuation in enumerate(policy.forwards()):
        periods, factors = process.timeline.chosen(stage), fitted.factors[stage]
        if periods.stop == periods.start or not count:
            continue
        levels = process.prices(stage, factors).mean(axis=1)
        if has_moving_factors(process) and np.ptp(levels):
            direction = (levels - levels.mean()) @ factors / len(levels) / levels.std()
            factors = factors.mean(axis=0) + _TRIALS[:, None] * direction
            levels = process.prices(stage, factors).mean(axis=1)
        prices = np.repeat(levels[:, None], periods.stop - periods.start, axis=1)
        ahead = continuation(factors)
        for left in counts.tolist():
            states = np.full((len(levels), 1), float(left))
            volumes = problem.step_forward(stage, prices, states, ahead).volumes
            swung = (volumes - problem.rights.base[periods]).sum(axis=1)
            sides = [levels[side] for side in (swung < 0, swung > 0) if side.any()]
            for used in sides or [np.array([np.nan])]:
                low = -np.inf if used.min() == levels.min() else float(used.min())
                high = np.inf if used.max() == levels.max() else float(used.max())
                yield periods.start, left, low, high


@kernel
def _gainful(earned: Floats) -> Ints:
    """By right, the number of paths on which it adds to `earned` (paths, rights left)."""
    counts = np.zeros(earned.shape[1] - 1, np.int64)
    for row in earned:
        for right in range(len(counts)):
            counts[right] += row[right + 1] > row[right] * (1 + 1e-12)
    return counts


@inlined
def _choice(gains: Floats, cap: float, later: Floats, left: int) -> tuple[int, int, float]:
    """Of gains sorted from the best: the first within the cap, how many to take, and their sum."""
    first = 0
    while first < len(gains) and gains[first] > cap:
        first += 1
    best, count, cash, total = later[left], 0, 0.0, 0.0
    for used in range(1, min(len(gains) - first, left) + 1):
        if gains[first + used - 1] <= 0:
            break
        total += gains[first + used - 1]
        if total + later[left - used] > best:
            best, count, cash = total + later[left - used], used, total
    return first, count, cash


@kernel
def _earnings(gains: Floats, x: Floats, caps: Floats, later: Floats, earned: Floats) -> Floats:
    """The cash plus `earned` afterwards, when deciding on the continuation value `later`.

    These two and the result are (paths, rights left). `gains` is (paths, uses), best first. `x`
    (paths,) is `Cap.scaled`, and `caps` (rights left, 3) is `Cap.coefficients`.
    """
    values = np.empty_like(earned)
    for row in range(len(values)):
        mine, ahead = gains[row], later[row]
        for left in range(values.shape[1]):
            cap = caps[left, 0] + x[row] * (caps[left, 1] + x[row] * caps[left, 2])
            _, count, cash = _choice(mine, cap, ahead, left)
            values[row, left] = cash + earned[row, left - count]
    return values


@kernel
def _uses(
    gains: Floats,
    order: Ints,
    x: Floats,
    caps: Floats,
    continuation: tuple[Any, ...],
    left: Ints,
) -> tuple[Floats, Floats]:
    """1 for each of `gains` (paths, uses) that is taken, and the continuation value (paths,) after.

    `order` ranks the gains, and `left` is (paths,). `x` and `caps` are as in `_earnings`.
    """
    (rows, weights, table), worth = continuation, np.empty(len(gains))
    used, ranked, later = np.zeros_like(gains), np.empty(gains.shape[1]), np.empty(len(caps))
    for row in range(len(gains)):
        rights = left[row]
        for rank in range(len(ranked)):
            ranked[rank] = gains[row, order[row, rank]]
        for reached in range(max(rights - len(ranked), 0), rights + 1):
            later[reached] = blended(rows, weights, table, row, reached)
        cap = caps[rights, 0] + x[row] * (caps[rights, 1] + x[row] * caps[rights, 2])
        first, count, _ = _choice(ranked, cap, later, rights)
        for rank in range(first, first + count):
            used[row, order[row, rank]] = 1
        worth[row] = later[rights - count]
    return used, worth
