"""Running a policy on one path of real prices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import warn
from swingdesk.contracts.problem import Move
from swingdesk.engines.policy import USUAL_REACH, Continuation, Policy
from swingdesk.engines.sampling import generator
from swingdesk.models.observer import Observer

_OFFSETS = np.sinh(np.linspace(-8, 8, 65)) / 20  # of trial prices, in units of the price level
_TRIALS, _ROUNDS = 16, 6
_PATHS = 2048
_WANTED_MOVE = 0.6  # of the price level: triggers this far off are worth solving for
_WANTED_REACH, _MOST_REACH = 15.0, 30.0  # deviations
_STEADY = 0.005  # of the price level

Clip = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Range:
    """The factors at which one stage's outlook holds."""

    centres: Floats
    radii: Floats

    def clip(self, factors: Floats, share: float = 1.0) -> Floats:
        """To that share of the range."""
        radii = share * self.radii
        return np.clip(factors, self.centres - radii, self.centres + radii)


def prepare(policy: Policy, spots: Floats, stages: int, seed: int) -> list[Range]:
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
    return [Range(centres, reach * deviations) for centres, deviations in moments]


@dataclass(frozen=True, eq=False)
class Decision:
    """One stage on the real path. It is valid until the next one is asked for."""

    policy: Policy
    stage: int
    continuation: Continuation
    observer: Observer
    states: Floats
    spots: Floats
    """The real prices that became known at this stage."""

    def _move(
        self, spots: Floats, expected: Floats | float = 0.0, clip: Clip | None = None
    ) -> tuple[Floats, Move]:
        """The prices seen and the move, for each row of `spots`.

        `expected` is added to the prices of the chosen periods that are still unknown.
        """
        process, stage = self.policy.process, self.stage
        chosen, priced = process.timeline.chosen(stage), process.timeline.priced(stage)
        factors = self.observer.estimate(spots)
        prices = process.prices(stage, factors) + expected
        # A model need not reproduce a real day's shape, but the choice is made on the real one.
        if (known := priced.stop - chosen.start) > 0:
            misses = spots - process.spots(stage, factors, priced)
            prices[:, :known] += misses[:, -known:]
        states = np.repeat(self.states, len(spots), axis=0)
        outlook = self.continuation(factors if clip is None else clip(factors))
        return prices, self.policy.problem.step_forward(stage, prices, states, outlook)

    def made(self) -> tuple[Floats, Move]:
        """The prices seen and the move, each as one row."""
        return self._move(self.spots[None])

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

    def triggers(self, column: int, valid: Range) -> Floats:
        """The prices of one chosen period at which it starts to be taken, and is taken in full.

        The other prices stay as they are. NaN means that the period leaves no choice. A trigger
        beyond the range is infinite, unless the outlook has next to no say in it.
        """
        price = self.price(column)
        level = np.abs(self.policy.process.curve).mean() + abs(price) + 1e-9
        offsets = self._switches(column, level, valid.clip)
        factors = self.observer.estimate(self._shifted(column, offsets)[0])
        beyond = (valid.clip(factors) != factors).any(axis=1) & np.isfinite(offsets)
        if beyond.any():
            nearer = self._switches(column, level, partial(valid.clip, share=0.5))
            unsure = beyond & (np.abs(nearer - offsets) > _STEADY * level)
            offsets = np.where(unsure, np.copysign(np.inf, offsets), offsets)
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

    def _switches(self, column: int, level: float, clip: Clip) -> Floats:
        """How far a period's price must move to leave its least volume, and to reach its most."""

        def volumes(offsets: Floats) -> Floats:
            return self._move(*self._shifted(column, offsets), clip)[1].volumes[:, column]

        offsets = _OFFSETS * level
        tried = volumes(offsets)
        least, span = tried.min(), np.ptp(tried)
        if span <= 1e-9 * np.abs(tried).max():
            return np.full(2, np.nan)
        found = []
        for volume in (least + 1e-6 * span, least + (1 - 1e-6) * span):
            switches = np.flatnonzero(np.diff(tried > volume))
            nearest = switches[np.abs(offsets[switches] + offsets[switches + 1]).argmin()]
            low, high = offsets[nearest : nearest + 2]
            for _ in range(_ROUNDS):
                between = np.linspace(low, high, _TRIALS + 1)
                switch = np.diff(volumes(between) > volume).argmax()
                low, high = between[switch : switch + 2]
            found.append((low + high) / 2)
        return np.array(found)


def follow(policy: Policy, spots: Floats, seed: int) -> Iterator[tuple[Decision, Floats, Move]]:
    """Each stage's decision with the prices that it saw and its move. `spots` is by period."""
    process, states = policy.process, policy.problem.start(1)
    observer = Observer(process, generator(seed, "observing"))
    for stage, continuation in enumerate(policy.forwards()):
        observer.advance(stage)
        known = spots[process.timeline.priced(stage)]
        decision = Decision(policy, stage, continuation, observer, states, known)
        prices, move = decision.made()
        yield decision, prices[0], move
        observer.absorb(known)
        states = move.states
