"""Deals held together: one market, one set of products and one sample of paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import policy_of
from swingdesk.engines.sizes import length, paths_within
from swingdesk.hedging.common_market import CommonMarket
from swingdesk.hedging.fuel import PlantRun, uncertain_links
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.outcomes import PolicyRun, Sample
from swingdesk.hedging.products import equivalent_power, hour_blocks, traded
from swingdesk.hedging.tails import check_tail, paths_needed
from swingdesk.hedging.terms import WHOLE, Risk

_USUAL_PATHS = 10_000
_PERIODS = 6e7  # in each set of paths; a longer deal gets fewer


@dataclass(frozen=True, eq=False)
class PositionOutcomes:
    """The whole position on both sets of paths."""

    profits: Floats
    volumes: Floats
    """By row of `Portfolio.spread` and path."""
    deltas: Floats
    """The same; what an engine knows exactly is the same on every path."""
    products: Floats
    """By path and product, what 1 MW earns; then one unit of each of `Portfolio.fuel_futures`."""
    blocks: Floats
    whole: Floats
    """The same for base load over the whole delivery."""
    exercises: list[PolicyRun]
    fuel_volumes: Floats
    """By fuel future and path: negative for what is bought."""


def _shared_terms(deals: Sequence[Deal]) -> Risk:
    """The keys of every `[risk]` table together, without the positions."""
    keys: dict[str, object] = {}
    for place, deal in enumerate(deals, start=1):
        for key in sorted(deal.risk.model_fields_set - {"position"}) if deal.risk else ():
            if keys.setdefault(key, getattr(deal.risk, key)) != getattr(deal.risk, key):
                raise InputError(
                    f"risk.{key}: deal {place} gives another value than an earlier deal. Give it "
                    "in one deal only."
                )
    return Risk(**keys)


def _fuel_correlation(deal: Deal) -> float | None:
    """If both prices are uncertain."""
    fuel, carbon = (deal.plant.fuel, deal.plant.carbon) if deal.plant else (None, None)
    return (
        carbon.fuel_correlation if fuel and carbon and fuel.volatility * carbon.volatility else None
    )


def _require_one_market(deals: Sequence[Deal]) -> None:
    readers = {
        "valuation_date": lambda deal: deal.valuation_date,
        "delivery.period": lambda deal: deal.delivery.period,
        "delivery.timezone": lambda deal: deal.delivery.timezone,
        "delivery.day_starts": lambda deal: deal.delivery.day_starts,
        "market.rate": lambda deal: deal._discounts,
        "currency": lambda deal: deal.currency,
        "unit": lambda deal: "MWh" if deal._in_megawatts else deal.unit,
        "plant.carbon.fuel_correlation": _fuel_correlation,
        "market.peak": lambda deal: deal.market.peak,
    }
    for key, read in readers.items():
        given = list(dict.fromkeys(x for x in map(read, deals) if x is not None))
        if len(given) > 1:
            raise InputError(
                f"{key}: is {given[0]} in one deal and {given[1]} in another. The deals of a "
                "portfolio must agree on it."
            )
    first = deals[0]._fit.model
    for place, deal in enumerate(deals[1:], start=2):
        model = deal._fit.model
        by_prices = first.kind == model.kind and first.kind in ("scenarios", "tree")
        if not by_prices and model.parameters() != first.parameters():
            raise InputError(
                f"model: deal {place} has another model than the first, or another fit of it. "
                "Common paths need one: paste the table from `swingdesk fit --toml` into each."
            )


class Portfolio:
    def __init__(
        self, deals: Sequence[Deal], sizes: Sequence[float], paths: int | None = None
    ) -> None:
        """`paths` overrides the deals' own number."""
        self.deals, self.sizes, self.terms = deals, sizes, _shared_terms(deals)
        _require_one_market(deals)
        self.policies = [policy_of(deal) for deal in deals]
        self.market = CommonMarket(self.policies, deals[0]._fit.model)
        self.seed, self._paths = deals[0].engine.seed, paths or self.terms.paths
        self._checked = False
        delivery = self.market.delivery
        self.peak = next((deal.market.peak for deal in deals if deal.market.peak), None)
        by_day = delivery.period == "day" and not any(d._in_megawatts for d in deals)
        hours = np.where(self.market.covered, 24.0 if by_day else delivery.hours, 0.0)
        self.products, self.notes = traded(self.terms.products, delivery, hours, self.peak)
        self.blocks = hour_blocks(self.terms.blocks, delivery, hours)
        self.whole, _ = traded(WHOLE, delivery, hours, self.peak)
        if by_day and (delivery.hours != 24).any():
            self.notes.append(
                "Like the deal's limits, a product is a volume a day: 24 hours' worth on every day."
            )

    @cached_property
    def paths(self) -> int:
        """In each of the two sets."""
        if given := self._paths or self.deals[0].engine.paths:
            return given
        each = sum(length(policy.process.timeline) for policy in self.policies)
        return max(paths_within(_PERIODS, each, 1000, _USUAL_PATHS), paths_needed(self.terms.alpha))

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.market, self.paths, self.seed)

    def check_tails(self) -> None:
        """Warn, once, if the quantiles rest on too few paths."""
        market, sample = self.market.process, self.sample
        if not (self._checked or market.certain):
            remedy = "raise risk.paths" if market.branches else "give twice that many scenarios"
            check_tail(sample.paths - sample.judging.start, self.terms.alpha, remedy)
        self._checked = True

    @cached_property
    def spread(self) -> Floats:
        """From MWh by period: the MW of each product, and in the last row their plain sum."""
        with serial_blas():
            return np.vstack(
                [equivalent_power(self.products), np.ones(self.market.delivery.periods)]
            )

    def spread_over(self, place: int) -> Floats:
        """`spread` for the periods of one deal."""
        return self.spread[:, self.market.periods(self.policies[place].process)]

    @cached_property
    def exact(self) -> list[tuple[Floats, Floats] | None]:
        """Each deal's signed volumes and deltas by period, where its engine need not sample."""
        found: list[tuple[Floats, Floats] | None] = []
        for policy in self.policies:
            known, signs = policy.expectations(), policy.problem.rules.delivered
            found.append(None if known is None else (signs * known[0], known[1]))
        return found

    def by_period(self, place: int) -> tuple[Floats, Floats]:
        """One deal's signed volumes and deltas, exact or sampled."""
        if (known := self.exact[place]) is not None:
            return known
        exercise = self.outcomes.exercises[place]
        return exercise.mean_volumes, exercise.mean_deltas

    def _summed(self, exercises: Sequence[PolicyRun] | None) -> Floats:
        """Volumes, then deltas: by row of `spread` and path."""
        total = np.zeros((2, len(self.spread), self.sample.paths if exercises else 2))
        for place, (size, known) in enumerate(zip(self.sizes, self.exact, strict=True)):
            if known is not None:
                total += size * np.einsum("kt,pt->kp", known, self.spread_over(place))[..., None]
            else:
                assert exercises is not None
                total += size * np.array([exercises[place].volumes, exercises[place].deltas])
        return total

    @property
    def deltas(self) -> Floats:
        """As `PositionOutcomes.deltas`, but no path is run if every engine is exact."""
        exact = all(known is not None for known in self.exact)
        return np.asarray(self._summed(None)[1]) if exact else self.outcomes.deltas

    @cached_property
    def outcomes(self) -> PositionOutcomes:
        sample, count = self.sample, len(self.products.names)
        exercises = [
            (PlantRun if place in self.plants else PolicyRun)(
                policy, sample.paths, self.spread_over(place) if known is None else None
            )
            for place, (policy, known) in enumerate(zip(self.policies, self.exact, strict=True))
        ]
        strips = self.products, self.blocks, self.whole
        payoffs = sample.play(exercises, np.vstack([each.dense for each in strips]))
        profits = np.sum([n * e.profits for n, e in zip(self.sizes, exercises, strict=True)], 0)
        products, blocks, base = np.hsplit(payoffs, [count, -1])
        volumes, deltas = self._summed(exercises)
        fuel = np.zeros((len(self.fuel_futures), sample.paths))
        for place, run in enumerate(exercises if len(fuel) else ()):
            if isinstance(run, PlantRun):
                fuel -= self.sizes[place] * run.used
                if place == self.plants[0]:
                    products = np.hstack([products, run.payoffs.T])
        return PositionOutcomes(profits, volumes, deltas, products, blocks, base, exercises, fuel)

    @cached_property
    def plants(self) -> list[int]:
        """The deals that burn a fuel or carbon at an uncertain price."""
        pairs = enumerate(zip(self.deals, self.policies, strict=True))
        return [
            place for place, (deal, own) in pairs if deal.plant and uncertain_links(own.process)
        ]

    @cached_property
    def fuel_futures(self) -> list[tuple[str, pd.Period]]:
        """The price and month of each. They are on the first plant's curves; the others' move in
        proportion."""
        hedged = self.plants and self.terms.hedge_fuel
        links = uncertain_links(self.policies[self.plants[0]].process) if hedged else []
        return [(link.name, pd.Period(month, "M")) for link in links for month in link.months]

    @cached_property
    def hedger(self) -> Hedger:
        with serial_blas():
            return Hedger(self.outcomes.products[self.sample.fitting])

    def hedged(self, profits: Floats) -> Floats:
        """On every path, what is left of profits after their own forward hedge."""
        with serial_blas():
            hedge = self.hedger.least_variance(profits[self.sample.fitting])
            return np.asarray(profits - self.outcomes.products @ hedge)

    def only(self, what: str) -> Deal:
        """The one deal, for what concerns its holder's own exercise."""
        if len(self.deals) > 1 or self.sizes[0] != 1:
            raise InputError(
                f"{what} needs a single deal with risk.position = 1, since it concerns the "
                "holder's own exercise. Run it on that deal alone."
            )
        return self.deals[0]
