"""Running a policy on one path of real prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import warn
from swingdesk.contracts.simplify import simplified
from swingdesk.engines.driver import Driver, Step
from swingdesk.engines.policy import USUAL_REACH, Policy
from swingdesk.engines.sampling import generator
from swingdesk.models.observer import Observer
from swingdesk.solvers.problem import Move

_OFFSETS = np.sinh(np.linspace(-8, 8, 33)) / 20  # of trial prices, in units of the price level
_PRECISION = 1e-6  # of the price level
_PATHS = 2048
_WANTED_MOVE = 0.6  # of the price level: triggers this far off are worth solving for
_WANTED_REACH, _MOST_REACH = 15.0, 30.0  # deviations


@dataclass(frozen=True, eq=False)
class FactorRange:
    """The factors for which one stage's continuation value was solved."""

    centres: Floats
    radii: Floats

    def clip(self, factors: Floats) -> Floats:
        return np.clip(factors, self.centres - self.radii, self.centres + self.radii)


def prepare(policy: Policy, spots: Floats, stages: int, seed: int) -> list[FactorRange]:
    """Widen a policy for the real prices of its first stages, and for their triggers.

    A day after the valuation date the model has hardly spread, and an engine left to itself
    would look only at prices close to the curve.
    """
    process, moments, reach, furthest = policy.process, [], USUAL_REACH, 0.0
    observer = Observer(process, generator(seed, "observing"))
    samples = islice(process.walk(_PATHS, generator(seed, "range")), stages)
    for stage, sample in enumerate(samples):
        priced, centres, deviations = process.timeline.priced(stage), sample.mean(0), sample.std(0)
        moments.append((centres, deviations))
        observer.advance(stage)
        moves = np.abs(observer.estimate(spots[None, priced])[0] - centres)
        furthest = max(furthest, (moves / np.where(deviations > 0, deviations, np.inf)).max())
        observer.absorb(spots[priced])
        if spread := process.spots(stage, sample, priced).sum(axis=1).std():
            wanted = _WANTED_MOVE * np.abs(process.curve[priced]).sum() / spread
            reach = max(reach, min(wanted, _WANTED_REACH))
    if furthest > _MOST_REACH:
        warn(
            f"prices: they lie {furthest:.0f} standard deviations from the curve, where the "
            "policy does not hold. Check them, or bring the curve up to date."
        )
    reach = max(reach, min(furthest + 2, _MOST_REACH))
    policy.widen(stages - 1, reach)
    return [FactorRange(centres, reach * deviations) for centres, deviations in moments]


def _seen(policy: Policy, stage: int, observer: Observer, spots: Floats) -> tuple[Floats, Floats]:
    """The factors and the chosen periods' prices, for each row of the stage's real prices."""
    process, factors = policy.process, observer.estimate(spots)
    chosen, priced = process.timeline.chosen(stage), process.timeline.priced(stage)
    prices = np.array(process.prices(stage, factors))
    # A model need not reproduce a real day's shape, but the choice is made on the real one.
    if (known := priced.stop - chosen.start) > 0:
        prices[:, :known] += (spots - process.spots(stage, factors, priced))[:, -known:]
    return factors, prices


@dataclass(frozen=True, eq=False)
class Decision:
    """One stage on the real path. It is valid until the next one is asked for."""

    policy: Policy
    step: Step
    observer: Observer
    spots: Floats
    """The real prices that became known at this stage."""

    @property
    def stage(self) -> int:
        return self.step.stage

    def _move(self, spots: Floats, expected: Floats, valid: FactorRange) -> Move:
        """For each row of other `spots`. `expected` is added to the chosen periods' prices."""
        factors, prices = _seen(self.policy, self.stage, self.observer, spots)
        states, continuation = (
            np.repeat(self.step.states, len(spots), axis=0),
            self.step.continuation,
        )
        prices[:, : expected.shape[1]] += expected
        return self.policy.decide(self.stage, continuation, valid.clip(factors), prices, states)

    def _place(self, column: int) -> int:
        """Where a chosen period stands among the periods priced at this stage, or beyond them."""
        timeline = self.policy.process.timeline
        return int(timeline.chosen(self.stage).start + column - timeline.priced(self.stage).start)

    def price(self, column: int) -> float:
        """A chosen period's spot price: the real one, or under notice the expected one."""
        if self._place(column) < len(self.spots):
            return float(self.spots[self._place(column)])
        process, factors = self.policy.process, self.observer.estimate(self.spots[None])
        return float(
            process.spots(self.stage, factors, process.timeline.chosen(self.stage))[0, column]
        )

    def triggers(self, column: int, valid: FactorRange) -> Floats:
        """The prices of one chosen period at which it starts to be taken, and is taken in full.

        The other prices stay as they are. NaN means that the period leaves no choice. A trigger
        beyond the range is infinite, unless today's choice cannot affect any later one.
        """
        price = self.price(column)
        level = np.abs(self.policy.process.curve).mean() + abs(price) + 1e-9
        offsets = self._switches(column, level, valid)
        factors = self.observer.estimate(self._shifted(column, offsets)[0])
        beyond = (valid.clip(factors) != factors).any(axis=1) & np.isfinite(offsets)
        timeline = self.policy.process.timeline
        if (
            beyond.any()
            and self.stage < timeline.chosen_at[-1]
            and simplified(self.policy.problem.rules).clauses
        ):
            offsets = np.where(beyond, np.copysign(np.inf, offsets), offsets)
        return price + offsets

    def _shifted(self, column: int, offsets: Floats) -> tuple[Floats, Floats]:
        """The first two arguments of `_move`, with one period's price moved by each offset."""
        chosen, place = self.policy.process.timeline.chosen(self.stage), self._place(column)
        spots = np.tile(self.spots, (len(offsets), 1))
        ahead = np.zeros((len(offsets), chosen.stop - chosen.start))
        if place < len(self.spots):
            spots[:, place] += offsets
        else:
            ahead[:, column] += offsets
        return spots, ahead

    def _switches(self, column: int, level: float, valid: FactorRange) -> Floats:
        """How far a period's price must move to leave its least volume, and to reach its most."""

        def volumes(offsets: Floats) -> Floats:
            return self._move(*self._shifted(column, offsets), valid).volumes[:, column]

        offsets = _OFFSETS * level
        tried = volumes(offsets)
        least, span = tried.min(), np.ptp(tried)
        if span <= 1e-9 * np.abs(tried).max():
            return np.full(2, np.nan)
        marks, brackets = least + span * np.array([1e-6, 1 - 1e-6]), []
        for mark in marks:
            switches = np.flatnonzero(np.diff(tried > mark))
            nearest = switches[np.abs(offsets[switches] + offsets[switches + 1]).argmin()]
            brackets.append((*offsets[nearest : nearest + 2], tried[nearest] > mark))
        low, high, above = np.transpose(brackets)
        while (high - low).max() > _PRECISION * level:
            middle = (low + high) / 2
            distinct, own = np.unique(middle, return_inverse=True)  # all or nothing is usual
            as_low = (volumes(distinct)[own] > marks) == above
            low, high = np.where(as_low, middle, low), np.where(as_low, high, middle)
        return np.asarray((low + high) / 2)


def follow(policy: Policy, spots: Floats, seed: int) -> Iterator[Decision]:
    """Each stage's decision. `spots` is by period."""
    process, driver = policy.process, Driver(policy, 1)
    observer = Observer(process, generator(seed, "observing"))
    for stage in range(process.timeline.stages):
        observer.advance(stage)
        known = spots[process.timeline.priced(stage)]
        seen = _seen(policy, stage, observer, known[None])
        yield Decision(policy, driver.step(seen[0], seen), observer, known)
        observer.absorb(known)
