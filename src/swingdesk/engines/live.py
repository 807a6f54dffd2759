"""Running a policy on one path of real prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.problem import Move
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import generator
from swingdesk.models.observer import Observer

_OFFSETS = np.sinh(np.linspace(-8, 8, 65)) / 20  # of trial prices, in units of the price level
_TRIALS, _ROUNDS = 16, 6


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

    def _move(self, spots: Floats, expected: Floats | None = None) -> tuple[Floats, Move]:
        """The prices seen and the move, for each row of `spots`.

        `expected` is added to the prices of the chosen periods that are still unknown.
        """
        process, stage = self.policy.process, self.stage
        chosen, priced = process.timeline.chosen(stage), process.timeline.priced(stage)
        factors = self.observer.estimate(spots)
        prices = process.prices(stage, factors) + (0 if expected is None else expected)
        # A model need not reproduce a real day's shape, but the choice is made on the real one.
        if (known := priced.stop - chosen.start) > 0:
            misses = spots - process.spots(stage, factors, priced)
            prices[:, :known] += misses[:, -known:]
        states = np.repeat(self.states, len(spots), axis=0)
        return prices, self.policy.problem.step_forward(
            stage, prices, states, self.continuation(factors)
        )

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

    def triggers(self, column: int) -> tuple[float, float]:
        """The prices of one chosen period at which it starts to be taken, and is taken in full.

        The other prices stay as they are. NaN means that the period leaves no choice.
        """
        process, place, price = self.policy.process, self._place(column), self.price(column)
        chosen = process.timeline.chosen(self.stage)

        def volumes(offsets: Floats) -> Floats:
            spots = np.tile(self.spots, (len(offsets), 1))
            ahead = np.zeros((len(offsets), chosen.stop - chosen.start))
            if place < len(self.spots):
                spots[:, place] += offsets
            else:
                ahead[:, column] += offsets
            return self._move(spots, ahead)[1].volumes[:, column]

        offsets = _OFFSETS * (np.abs(process.curve).mean() + abs(price) + 1e-9)
        tried = volumes(offsets)
        least, span = tried.min(), np.ptp(tried)
        if span <= 1e-9 * np.abs(tried).max():
            return np.nan, np.nan
        found = []
        for level in (least + 1e-6 * span, least + (1 - 1e-6) * span):
            switches = np.flatnonzero(np.diff(tried > level))
            nearest = switches[np.abs(offsets[switches] + offsets[switches + 1]).argmin()]
            low, high = offsets[nearest : nearest + 2]
            for _ in range(_ROUNDS):
                between = np.linspace(low, high, _TRIALS + 1)
                switch = np.diff(volumes(between) > level).argmax()
                low, high = between[switch : switch + 2]
            found.append(float(price + (low + high) / 2))
        return found[0], found[1]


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
