"""One policy on real days: its decisions, and each evening's value and deltas.

The policy is solved once for some days. Real prices and strikes differ a little from those that
its model gives at the day's factors, and those residuals count to first order:

    value = the policy's continuation value + Σ delta × (the price's residual − the strike's)

Deltas are means over paths that set out from the day's factors and state. All days' paths run side
by side, on the same random numbers for the same calendar day, so that a hedge moves only with the
market. Their first steps also show how the value could move by the next trading day.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.engines.driver import Driver
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import generator
from swingdesk.hedging.common_market import market_of
from swingdesk.hedging.trading.reading import Reading
from swingdesk.models.indexed.process import IndexedProcess

_PATHS = 256


@dataclass(frozen=True, eq=False)
class Strikes:
    """What a unit of volume is expected to cost, as of one day. Arrays are by period."""

    paid: Floats
    limits: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
    """The floor and the cap, which `paid` keeps."""
    open_shares: Mapping[str, Floats] = field(default_factory=dict)
    """By index that follows the market: the share of it that still moves with the curve."""


@dataclass(eq=False)
class Mark:
    """An evening's view. Arrays by period cover the whole deal, and are discounted to its start."""

    day: int
    reading: Reading
    strikes: Strikes
    residuals: Floats
    """The real price less the real strike, beyond the model's."""
    chosen: int
    """The number of periods whose volumes are fixed."""
    continuation: float
    """The policy's own value of the others."""
    horizon: int | None
    """The next trading day. None if this is not one, and then nothing below is worked out."""
    deltas: Floats = field(default_factory=lambda: np.empty(0))
    """Of the periods that are not fixed, at a constant strike."""
    net_deltas: Floats = field(default_factory=lambda: np.empty(0))
    """Less what an index that follows the market takes back."""
    gains: Floats = field(default_factory=lambda: np.empty(0))
    """By path: what those periods have earned and are worth at the horizon."""
    curves: Floats = field(default_factory=lambda: np.empty(0))
    """By path and period: the change in the curve by then."""
    factors: Floats = field(default_factory=lambda: np.empty(0))
    """By path: the market's factors then."""


@dataclass(eq=False)
class _Paths:
    """Those of one mark."""

    mark: Mark
    factors: Floats
    sensitivities: Floats
    forwards: Floats
    """Both are by period of the policy, as they were when the paths set out."""


class Marker:
    """Stage s of the policy is the day `first_day` + s, and its periods are the deal's last."""

    def __init__(self, policy: Policy, exposure: Floats, first_day: int, seed: int) -> None:
        self._process, self._market = policy.process, market_of(policy.process)
        self._first_day, self._seed, self._stage = first_day, seed, 0
        self._offset = len(exposure) - len(policy.process.curve)
        self._exposure = exposure[self._offset :]
        self._discount = float(exposure[-1] / policy.problem.exposure[-1])
        rules = policy.problem.rules
        self._strikes = rules.flow.strike[rules.delivers]
        self._driver, self._factors = Driver(policy, 1), policy.process.start(1)
        self._paths = 2 if policy.process.certain else _PATHS  # one antithetic pair, or many
        self._running: list[_Paths] = []

    def _whole(self, periods: slice) -> slice:
        return slice(self._offset + periods.start, self._offset + periods.stop)

    def decide(
        self, reading: Reading, strikes: Strikes, horizon: int | None
    ) -> tuple[Floats, Mark]:
        """Today's volumes, and the evening's mark, which `finish` completes."""
        process, stage = self._process, self._stage
        chosen = process.timeline.chosen(stage)
        whole, ahead = self._whole(chosen), slice(chosen.stop, len(process.curve))
        factors, modelled = reading.factors, self._strikes[ahead]
        if isinstance(process, IndexedProcess):
            factors = process.with_sums(stage, self._factors, factors)
            modelled = modelled if process.collar is None else process.collar.uncapped[ahead]
            modelled = modelled + process.uncapped_moves(stage, factors, ahead)[0]
        residuals, later = reading.residual.copy(), slice(whole.stop, None)
        limits = (np.broadcast_to(limit, len(residuals))[later] for limit in strikes.limits)
        residuals[later] -= strikes.paid[later] - np.clip(modelled, *limits)
        prices = reading.curve[whole] - (strikes.paid[whole] - self._strikes[chosen])
        self._factors, (volumes, continuation) = factors, self._step(factors, prices[None])
        mark = Mark(
            self._first_day + stage, reading, strikes, residuals, whole.stop, continuation, horizon
        )
        if horizon is not None:
            self._start_paths(mark, stage)
        return volumes, mark

    def _start_paths(self, mark: Mark, stage: int) -> None:
        market, driver, factors = self._market, self._driver, mark.reading.factors
        later = slice(market.timeline.priced(stage).stop, len(market.curve))
        sensitivities, forwards = np.ones((2, len(market.curve)))
        sensitivities[later] = market.sensitivities(stage, factors, later)[0]
        forwards[later] = market.forwards(stage, factors, later)[0]
        mark.deltas, mark.net_deltas = np.zeros((2, len(mark.residuals)))
        mark.gains = np.zeros(self._paths)
        mark.curves = np.zeros((self._paths, len(mark.residuals)))
        starts = np.repeat(self._factors, self._paths, axis=0)
        mark.factors = starts[:, : market.dimension]
        self._running.append(_Paths(mark, starts, sensitivities, forwards))
        driver.states = np.vstack(
            [driver.states, np.repeat(driver.states[:1], self._paths, axis=0)]
        )

    def _step(self, real_factors: Floats, real_prices: Floats) -> tuple[Floats, float]:
        """The real path is the first row. Returns its volumes and its continuation value."""
        process, stage = self._process, self._stage
        rng = generator(self._seed, "deltas by day", self._first_day + stage)
        half = rng.standard_normal((self._paths // 2, process.shocks))
        normals, state = np.vstack([half, -half]), rng.bit_generator.state
        for paths in self._running:
            rng.bit_generator.state = state
            paths.factors = process.advance(stage, paths.factors, normals, rng)
        factors = np.vstack([real_factors, *(paths.factors for paths in self._running)])
        prices = np.array(process.prices(stage, factors))
        prices[: len(real_prices)] = real_prices
        move = self._driver.step(factors, (factors, prices)).move
        self._add_deltas(stage, factors[1:], move.volumes[1:])
        for at, paths in enumerate(self._running):
            rows = slice(1 + at * self._paths, 1 + (at + 1) * self._paths)
            self._add_moves(paths, stage, move.cash[rows], move.worth[rows])
        self._stage = stage + 1
        return move.volumes[0], self._discount * float(move.worth[0] - move.cash[0])

    def _add_deltas(self, stage: int, factors: Floats, volumes: Floats) -> None:
        """Of the periods that all running paths have just chosen."""
        if not volumes.size:
            return
        process, market, chosen = self._process, self._market, self._process.timeline.chosen(stage)
        whole, followed = self._whole(chosen), self._running[0].mark.strikes.open_shares

        def means(sensitivities: Floats | float) -> Floats:
            stakes = (volumes * sensitivities).reshape(len(self._running), self._paths, -1)
            return np.asarray(stakes.mean(axis=1) * self._exposure[chosen])

        gross = means(market.sensitivities(stage, factors[:, : market.dimension], chosen))
        passed_on = {
            link.name: link.amount[chosen]
            * means(process.linked_sensitivities(link.name, stage, factors, chosen))
            for link in process.linked
            if link.name in followed
        }
        for at, paths in enumerate(self._running):
            shares, first = paths.mark.strikes.open_shares, paths.sensitivities[chosen]
            taken_back = sum(shares[name][whole] * each[at] for name, each in passed_on.items())
            paths.mark.deltas[whole] = gross[at] / first
            paths.mark.net_deltas[whole] = (gross[at] - taken_back) / first

    def _add_moves(self, paths: _Paths, stage: int, cash: Floats, worth: Floats) -> None:
        """What one stage adds to a mark's moves up to its horizon."""
        market, mark = self._market, paths.mark
        assert mark.horizon is not None
        if (to_go := mark.horizon - self._first_day - stage) < 0:
            return
        due = market.timeline.priced(stage)
        due = due if to_go else slice(due.start, len(market.curve))
        mark.gains += self._discount * (cash if to_go else worth)
        mark.factors = paths.factors[:, : market.dimension]
        changes = market.forwards(stage, mark.factors, due) - paths.forwards[due]
        mark.curves[:, self._whole(due)] = changes

    def finish(self) -> None:
        """Run the paths to the end of delivery, which completes the marks."""
        process = self._process
        while self._running and self._stage < process.timeline.stages:
            factors = process.start(1)  # the first row is no longer real, and is not read
            self._step(factors, process.prices(self._stage, factors))
