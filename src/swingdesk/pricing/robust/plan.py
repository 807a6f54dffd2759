"""A deal's stages, with the decisions that can be taken in each and the prices that they see."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.contracts.rules import Rules
from swingdesk.delivery.profiles import Peak
from swingdesk.delivery.strips import strip_of
from swingdesk.models.process import Process
from swingdesk.models.tree.process import TreeProcess
from swingdesk.pricing.robust import exercise as volumes
from swingdesk.pricing.robust.futures import (
    Positions,
    positions,
    tradable,
    usual_futures,
    without_sums,
)
from swingdesk.pricing.robust.program import Matrix
from swingdesk.pricing.robust.scenarios import (
    ScenarioSample,
    ScenarioTables,
    WatchedPrices,
    observe,
)
from swingdesk.pricing.robust.terms import Bid

_USUAL_STAGES = 5
_FEW_PERIODS = 7  # up to here every period can have its rule on the usual samples


@dataclass(frozen=True, eq=False)
class MarketTerms:
    """What the deal says about its market, beyond the process."""

    rate: DiscountCurve
    peak: Peak | None
    in_power: bool
    """Whether positions are in MW, rather than in volume per period."""
    indexed: bool


@dataclass(frozen=True, eq=False)
class BidSetup:
    rules: Rules
    venue: MarketTerms
    moments: Ints
    """Each date's stage on the timeline; −1 is the valuation date, before any news."""
    borders: Ints
    """Stage t fixes the periods `borders[t]:borders[t + 1]`."""
    watch: WatchedPrices
    exercise: volumes.VolumeDecisions
    futures: Positions
    notes: tuple[str, ...]

    @classmethod
    def of(cls, rules: Rules, process: Process, venue: MarketTerms, settings: Bid) -> Self:
        timeline = rules.timeline
        starts, exact = _stages(rules, process, settings)
        borders = np.append(timeline.chosen_offsets[starts], len(process.curve))
        news = timeline.times[starts[0]] > 0 or (
            isinstance(process, TreeProcess) and len(process.parents[starts[0]]) > 1
        )
        moments = np.append(-1, starts) if news else starts
        dates = np.arange(len(moments))[-len(starts) :]
        intrinsic = volumes.intrinsic_schedule(rules, process.curve)
        if exact or np.diff(borders).max() == 1:
            exercise = volumes.by_period(rules, intrinsic, borders, dates)
        else:
            profiles = volumes.cutoff_profiles(
                rules, process.curve, intrinsic, borders, settings.profiles
            )
            exercise = volumes.by_profile(rules, intrinsic, profiles, borders, dates)
        futures, notes = _futures(rules, process, venue, settings, moments)
        watch = _watch(borders, dates, 0 if process.certain else process.dimension)
        return cls(rules, venue, moments, borders, watch, exercise, futures, notes)

    def observe(self, scenarios: ScenarioSample) -> ScenarioTables:
        parts = self.watch, self.exercise, self.futures
        return observe(scenarios, self.rules, self.moments, *parts, self.venue.indexed)


def _stages(rules: Rules, process: Process, settings: Bid) -> tuple[Ints, bool]:
    """The timeline's stages at which ours begin, and whether each period has its own rule."""
    moments, wanted = np.unique(rules.timeline.chosen_at), settings.stages
    if wanted is None and "profiles" not in settings.model_fields_set:
        wanted = "exact" if process.certain or len(process.curve) <= _FEW_PERIODS else None
    if wanted == "exact":
        return moments, True
    count = wanted or min(_USUAL_STAGES, len(moments))
    if count > len(moments):
        raise InputError(
            f"bid.stages: is {count}, but volumes are chosen on only {len(moments)} dates. "
            "Lower it."
        )
    return moments[np.arange(count) * len(moments) // count], False


def _watch(borders: Ints, dates: Ints, factors: int) -> WatchedPrices:
    """The stage's own periods and, if the model has a second factor, all later ones."""
    seen: list[tuple[int, slice]] = []
    end = int(borders[-1])
    for date, (first, stop) in zip(dates.tolist(), pairwise(borders.tolist()), strict=True):
        spans = [slice(first, stop), slice(stop, end)][:factors]
        seen += [(date, span) for span in spans if span.stop > span.start]
    weights = sparse.lil_array((len(seen), end))
    for row, (_, span) in enumerate(seen):
        weights[row, span] = 1 / (span.stop - span.start)
    on = np.array([date for date, _ in seen], np.int64)
    return WatchedPrices(on, [span for _, span in seen], Matrix(weights))


def _futures(
    rules: Rules, process: Process, venue: MarketTerms, settings: Bid, moments: Ints
) -> tuple[Positions, tuple[str, ...]]:
    delivery, notes = rules.timeline.delivery, []
    names = usual_futures(delivery) if settings.futures is None else settings.futures
    products = tradable(names, delivery, venue.peak)
    if process.certain:
        products = []
    elif settings.futures is None:
        notes.append(f"The hedge uses base {' and '.join(names)} futures. See bid.futures.")
    if settings.limit == "none":
        kept = without_sums(products)
        if sums := [str(product) for product in products if product not in kept]:
            notes.append(f"Shorter futures add up to {', '.join(sums)}, and are traded instead.")
        products = kept
    span: Floats = delivery.hours if venue.in_power else np.ones(delivery.periods)
    strip = strip_of(products, delivery, venue.peak, span, "bid.futures")
    sizes = np.maximum(np.abs(rules.flow.low), np.abs(rules.flow.high)) / span
    bare = (strip.volumes.sum(axis=0) == 0) & (sizes > 0)
    if bare.any() and not process.certain:
        notes.append(
            f"No future delivers in {bare.sum():,} of the {delivery.periods:,} periods, which "
            "widens the spread. Only futures that lie wholly within the delivery are used."
        )
    scale = float(sizes.max()) or 1.0
    found = positions(products, strip, scale, rules.timeline, moments, venue.rate, settings)
    return found, tuple(notes)
