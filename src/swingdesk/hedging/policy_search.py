"""A direct search on Enge's (3.58), with the forward hedge refitted for each policy:

    buyer:  maximise mean + lower quantile of the hedged profit about its mean
    seller: maximise mean − upper quantile

Each policy of the family is the risk-neutral one, shown other prices than the true ones, so it
breaks no limit of any contract. With σ a price's standard deviation, it acts on

    F + reaction × (S − F) + eagerness × σ   (in the direction that favours taking)

and passes over a period whose price is more than `cap` × σ in its favour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.engines.policy import Policy
from swingdesk.hedging import tails
from swingdesk.hedging.common_market import deviations, has_moving_factors
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.outcomes import PolicyRun, Sample, View
from swingdesk.hedging.tails import Statistic

Side = Literal["buyer", "seller"]
SIDES: tuple[Side, ...] = ("buyer", "seller")

_FAMILY = {
    "eagerness": (-0.2, 0.1, 0.25, 0.5, 1.0),
    "reaction": (0.5, 0.8),
    "cap": (2.5, 3.5, 5.0, 7.0, 10.0),
}
_PROOF = 2.0  # standard errors by which a policy must beat the risk-neutral one
_PASSED_OVER = 10.0  # deviations against the holder


@dataclass(frozen=True)
class Bias:
    """How far a policy departs from the risk-neutral one, which the defaults give."""

    eagerness: float = 0.0
    reaction: float = 1.0
    cap: float = np.inf

    def view(self, policy: Policy, sigmas: Floats) -> View:
        process, signs = policy.process, np.sign(policy.problem.exposure)
        kept = self.reaction if has_moving_factors(process) else 1.0

        def seen(stage: int, factors: Floats, prices: Floats) -> tuple[Floats, Floats]:
            periods = process.timeline.chosen(stage)
            curve, sigma, sign = process.curve[periods], sigmas[periods], signs[periods]
            gains = sign * (prices[:, : len(curve)] - curve)
            shown = self.reaction * gains + self.eagerness * sigma
            if self.cap < np.inf:
                shown = np.where(gains > self.cap * sigma, -_PASSED_OVER * sigma, shown)
            return kept * factors, np.hstack([curve + sign * shown, prices[:, len(curve) :]])

        return seen


def aim(hedged: Floats, side: Side, alpha: float) -> Statistic:
    """(3.58), from the profits after the hedge."""
    if side == "buyer":
        return tails.quantile(hedged, alpha)
    return tails.mean(hedged) * 2 - tails.quantile(hedged, 1 - alpha)


def gain(hedged: Floats, neutral: Floats, side: Side, alpha: float) -> tuple[Statistic, bool]:
    """A policy's `aim` less the risk-neutral one's, and whether that is more than noise."""
    found = aim(hedged, side, alpha) - aim(neutral, side, alpha)
    return found, bool(found.value > _PROOF * found.error + 1e-9 * np.abs(neutral).max())


def search(policy: Policy, sample: Sample, hours: Floats, alpha: float) -> dict[Side, Bias]:
    """Each side's best policy on `sample`: first each parameter alone, then the best together."""
    sigmas, hedged = deviations(policy.process, sample.seed), {}

    def run(biases: Sequence[Bias]) -> None:
        if new := [bias for bias in dict.fromkeys(biases) if bias not in hedged]:
            holders = [PolicyRun(policy, sample.paths, view=b.view(policy, sigmas)) for b in new]
            hedger = Hedger(sample.play(holders, hours))
            for bias, holder in zip(new, holders, strict=True):
                hedge = hedger.payoffs @ hedger.least_variance(holder.profits)
                hedged[bias] = holder.profits - hedge

    def best(biases: Sequence[Bias], side: Side) -> Bias:
        return max(biases, key=lambda bias: aim(hedged[bias], side, alpha).value)

    neutral = Bias()
    lines = {name: [Bias(**{name: x}) for x in tried] for name, tried in _FAMILY.items()}
    run([neutral, *(bias for line in lines.values() for bias in line)])
    mixes = []
    for side in SIDES:
        mix = Bias(**{n: getattr(best([neutral, *line], side), n) for n, line in lines.items()})
        mixes += [mix, *(replace(mix, **{name: getattr(neutral, name)}) for name in lines)]
    run(mixes)

    def proven(side: Side) -> Bias:
        found = best(list(hedged), side)
        return found if gain(hedged[found], hedged[neutral], side, alpha)[1] else neutral

    return {side: proven(side) for side in SIDES}
