"""One market for several deals, so that all of them meet the same prices.

The model is laid onto a timeline that has every deal's stages and periods. A model's factors at
a given time do not depend on the timeline, so each deal reads its own from there. Factors that
only one deal has, for an indexed strike or a fuel, are driven by the shocks that the market's
move implies.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.errors import InputError
from swingdesk.base.progress import track
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import generator
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.model import Model
from swingdesk.models.process import Process
from swingdesk.models.spikes.process import JumpProcess
from swingdesk.models.spread_process import SpreadProcess
from swingdesk.models.tree.process import TreeProcess

_CURVES_DIFFER = 0.01  # of the price level; curves built over other spans differ by less


def market_of(process: Process) -> Process:
    """The process without a deal's own index or fuel."""
    return process.spot if isinstance(process, IndexedProcess | SpreadProcess) else process


def has_moving_factors(process: Process) -> bool:
    """Whether the factors are amounts, and not the numbers of nodes or scenarios."""
    return process.branches and not isinstance(process, TreeProcess)


def deviations(process: Process, seed: int) -> Floats:
    """By period, roughly: the standard deviation of the price that its volume is chosen on."""
    walk = enumerate(process.walk(500, generator(seed, "deviations")))
    prices = (process.forwards(s, factors, process.timeline.chosen(s)) for s, factors in walk)
    return np.concatenate([each.std(axis=0) for each in prices])


def days_of(timeline: Timeline) -> Floats:
    """Each stage's time in days, rounded so that those of two timelines can be compared."""
    return np.round(timeline.times * DAYS_PER_YEAR, 8)


class CommonMarket:
    """One price process for several deals, which must share their date, clock and model."""

    def __init__(self, policies: Sequence[Policy], model: Model) -> None:
        self._policies, self._model = policies, model
        own = [policy.process.timeline.delivery for policy in policies]
        start, end = min(each.start for each in own), max(each.end for each in own)
        self.delivery = own[0].replace(start=start, end=end)
        self.covered: Flags = np.zeros(self.delivery.periods, bool)
        """The periods in which some deal delivers."""
        self.discount: Floats = np.zeros(self.delivery.periods)
        """A hedge is paid for when the first deal that delivers in the period is."""
        self._curve, self._known = np.zeros((2, self.delivery.periods))
        for place, policy in enumerate(policies, start=1):
            self._lay(policy, place)
        _require_same_costs([policy.process for policy in policies])

    def periods(self, process: Process) -> slice:
        """Where a deal's periods lie among the market's."""
        days = (process.timeline.delivery.start - self.delivery.start).days
        first = int(self.delivery.day_offsets[days])
        return slice(first, first + len(process.curve))

    def _lay(self, policy: Policy, place: int) -> None:
        process, periods = policy.process, self.periods(policy.process)
        shared, known = self.covered[periods], days_of(process.timeline)[process.timeline.priced_at]
        curve = self._curve[periods][shared]
        gap = np.abs(curve - process.curve[shared]).sum()
        if gap > _CURVES_DIFFER * np.abs(curve).sum():
            raise InputError(
                f"market: the curve of deal {place} differs from an earlier deal's by "
                f"{gap / len(curve):.4g} on average. A portfolio is on one market: give every "
                "deal the same curve or quotes."
            )
        if (known != self._known[periods])[shared].any():
            raise InputError(
                f"deal {place} learns a period's price at another time than an earlier deal. Give "
                "all deals the same reveal, and do not mix window_days with other contracts."
            )
        for mine, its in (
            (self._curve, process.curve),
            (self._known, known),
            (self.discount, policy.problem.rules.discount),
        ):
            mine[periods] = np.where(shared, mine[periods], its)
        self.covered[periods] = True

    @cached_property
    def process(self) -> Process:
        return self.stopping_at([])

    def stopping_at(self, more_days: Sequence[float]) -> Process:
        """The market's process, with stages at `more_days` too."""
        first = market_of(self._policies[0].process)
        own = [days_of(policy.process.timeline) for policy in self._policies]
        days = np.unique(np.concatenate([*own, more_days]))
        if len(days) == len(own[0]) and len(first.curve) == len(self._curve):
            return first
        if isinstance(first, TreeProcess):
            raise InputError(
                'model: kind = "tree" has only the stages that it was made with. Give all deals '
                "the same delivery and notice, or use a fitted model."
            )
        # A period between two deliveries is never read, so it copies the one before.
        source = np.maximum.accumulate(np.arange(len(self._curve)) * self.covered)
        priced = np.searchsorted(days, self._known[source])
        timeline = replace(
            first.timeline,
            delivery=self.delivery,
            times=days / DAYS_PER_YEAR,
            priced_at=priced,
            chosen_at=priced,
        )
        return self._model.process(timeline, self._curve[source])


def _require_same_costs(processes: list[Process]) -> None:
    """Each plant draws its fuel's shocks from one stream, which suits only the same stages."""
    laws = {
        (
            process.timeline.times.tobytes(),
            process.timeline.delivery.start,
            *((c.name, c.mean_reversion, c.volatility, c.correlation) for c in process.costs),
        )
        for process in processes
        if isinstance(process, SpreadProcess)
    }
    if len(laws) > 1:
        raise InputError(
            "plant.fuel: plants with uncertain fuel or carbon can share paths only if they have "
            "the same delivery, volatilities, mean reversions and correlations. Make those agree, "
            "or measure the plants apart."
        )


def walk(process: Process, opening: Floats, seed: int, purpose: str) -> Iterable[Floats]:
    """The market's factors at each stage, on independent paths."""
    return track(
        process.walk(opening, generator(seed, purpose)), "Simulating", process.timeline.stages
    )


class Follower:
    """A deal's own factors, as the market walks."""

    def __init__(
        self, process: Process, market: Process, paths: int, seed: int, purpose: str
    ) -> None:
        self.process, self.factors = process, process.start(paths)
        places = np.searchsorted(days_of(market.timeline), days_of(process.timeline))
        self._stages = {int(place): stage for stage, place in enumerate(places)}
        self._rng = generator(seed, f"{purpose} of costs")

    def follow(self, market_stage: int, common: Floats) -> int | None:
        """Move on, and return the deal's own stage, if it has one now."""
        stage = self._stages.get(market_stage)
        if stage is None or market_of(self.process) is self.process:
            self.factors = self.factors if stage is None else common
            return stage
        spot = market_of(self.process)
        smooth = spot.gaussian if isinstance(spot, JumpProcess) else spot
        count, rng = smooth.dimension, self._rng
        normals = rng.standard_normal((len(common), self.process.shocks))
        roots = smooth.advance(stage, smooth.start(count), np.eye(count), rng)
        drift = smooth.advance(stage, self.factors[:, :count], 0 * normals[:, :count], rng)
        normals[:, :count] = (common[:, :count] - drift) @ np.linalg.pinv(roots)
        moved = self.process.advance(stage, self.factors, normals, rng)
        moved[:, : spot.dimension] = common
        if isinstance(self.process, IndexedProcess):  # its sums must see the market's own jumps
            moved = self.process.with_sums(stage, self.factors, moved)
        self.factors = moved
        return stage
