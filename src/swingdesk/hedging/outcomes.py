"""What deals and hedges earn on common paths. Only sums by path are kept, never a path's prices.

A strip bought at today's forward prices earns Σ hours × discount × (S − F), whose mean is zero.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.limits import require_memory
from swingdesk.engines.driver import Account, Driver
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import FITTING, opening_factors
from swingdesk.hedging.common_market import CommonMarket, Follower, has_moving_factors, walk
from swingdesk.models.process import Process

View = Callable[[int, Floats, Floats], tuple[Floats, Floats]]
"""From a stage's factors and prices, those that the holder acts on."""


class Holder(Protocol):
    @property
    def process(self) -> Process: ...

    def step(self, stage: int, factors: Floats) -> object: ...


def _add(sums: Floats, weights: Floats, table: Floats) -> None:
    """sums += weights @ table.T, for the few rows of weights that a stage touches."""
    rows = np.flatnonzero(weights.any(axis=1))
    sums[rows] += weights[rows] @ table.T


class PolicyRun:
    """One deal's policy as it meets the paths."""

    def __init__(
        self, policy: Policy, paths: int, spread: Floats | None = None, view: View | None = None
    ) -> None:
        """`spread`, by row and period, says which sums of volumes and deltas to keep."""
        self.policy, self.process, self._spread, self._view = policy, policy.process, spread, view
        self._account = Account(policy, paths)
        self.profits: Floats = self._account.profits
        """Discounted, after costs and penalties."""
        self.volumes, self.deltas = np.zeros((2, 0 if spread is None else len(spread), paths))
        """By row of `spread` and path. Volumes that gain from a rising price are positive."""
        self.mean_volumes, self.mean_deltas = np.zeros((2, len(self.process.curve)))
        """By period."""
        self._driver = Driver(policy, paths)

    @property
    def states(self) -> Floats:
        """By path, after the last step."""
        return self._driver.states

    def step(self, stage: int, factors: Floats) -> Floats:
        """Returns the volumes chosen."""
        process, exposure = self.process, self.policy.problem.exposure
        seen = self._view and self._view(stage, factors, process.prices(stage, factors))
        step = self._driver.step(factors, seen)
        chosen, move = process.timeline.chosen(stage), step.move
        self._account.book(step)
        if self._spread is not None:
            deltas = move.volumes * process.sensitivities(stage, factors, chosen)
            signs, spread = self.policy.problem.rules.delivered, self._spread[:, chosen]
            _add(self.volumes, spread * signs, move.volumes)
            _add(self.deltas, spread * exposure[chosen], deltas)
            self.mean_volumes[chosen] = signs * move.volumes.mean(axis=0)
            self.mean_deltas[chosen] = exposure[chosen] * deltas.mean(axis=0)
        return move.volumes


class Sample:
    """Seeded paths: the first are for fitting hedges, and the others for judging them."""

    def __init__(self, market: CommonMarket, paths: int, seed: int, purpose: str = "risk") -> None:
        """Any other purpose than "risk" has paths of its own, and none for judging."""
        self.market, self.seed, self.purpose = market, seed, purpose
        process = market.process
        require_memory(
            12.0 * paths * (process.dimension + market.delivery.periods_per_day + 8),
            f"Twice {paths:,} paths",
            "Lower risk.paths",
        )
        uses = (FITTING, purpose) if purpose == "risk" else (FITTING,)
        sets = [opening_factors(process, paths, use) for use in uses]
        self._opening, self.paths = np.vstack(sets), sum(map(len, sets))
        self.fitting, self.judging = slice(0, len(sets[0])), slice(len(sets[0]), self.paths)

    def play(self, holders: Sequence[Holder], hours: Floats) -> Floats:
        """Step the holders through the paths. Returns what 1 MW earns, by path and strip."""
        market, weights = self.market.process, hours * self.market.discount
        require_memory(
            float(self.paths * len(hours) * (6 + 2 * len(holders))),
            f"{len(hours):,} products on {self.paths:,} paths",
            "Lower risk.paths, give risk.products a longer tenor",
        )
        draws = self.seed, self.purpose
        followers = [Follower(holder.process, market, self.paths, *draws) for holder in holders]
        payoffs = np.zeros((len(hours), self.paths))
        with serial_blas():
            for stage, common in enumerate(walk(market, self._opening, *draws)):
                priced = market.timeline.priced(stage)
                moves = market.spots(stage, common, priced) - market.curve[priced]
                _add(payoffs, weights[:, priced], moves)
                for holder, follower in zip(holders, followers, strict=True):
                    if (own := follower.follow(stage, common)) is not None:
                        if not has_moving_factors(market):
                            self._require_same_prices(holder.process, own, stage, common)
                        holder.step(own, follower.factors)
        return payoffs.T

    def _require_same_prices(self, process: Process, own: int, stage: int, common: Floats) -> None:
        """Given paths and trees have no parameters by which to tell that they are the same."""
        market, priced = self.market.process, process.timeline.priced(own)
        first = self.market.periods(process).start
        there = slice(first + priced.start, first + priced.stop)
        if process is market:
            return
        try:
            moves = process.spots(own, common, priced) - process.curve[priced]
            same = np.allclose(moves, market.spots(stage, common, there) - market.curve[there])
        except IndexError:  # it has fewer scenarios
            same = False
        if not same:
            raise InputError(
                "model: the deals have different scenarios or trees. A portfolio is on one "
                "market: give every deal the same."
            )
