"""What price can be locked in by hedging?"""

import datetime as dt
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError, warn
from swingdesk.contracts.feasibility import explained
from swingdesk.contracts.replay import earned
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import policy_of, rules_and_process
from swingdesk.desk.result import Result, recorded
from swingdesk.desk.valuation import Valuation
from swingdesk.engines.policy import Policy
from swingdesk.files.writing import write_whole
from swingdesk.models.scenarios import ScenarioProcess
from swingdesk.models.tree.process import TreeProcess
from swingdesk.pricing.robust.hedging import Hedging, Strategy
from swingdesk.pricing.robust.plan import BidSetup, MarketTerms
from swingdesk.pricing.robust.scenarios import largest_claims, policy_claims
from swingdesk.pricing.robust.terms import Bid
from swingdesk.pricing.robust.violation import Violation
from swingdesk.pricing.robust.whole import as_text

_COVERS = {
    "optimal": "The ask covers a buyer who follows the exercise policy of `value`, which "
    "maximises expected profit. One who exercises otherwise can cost more in some scenarios: "
    'bid.covers = "any" covers that too.',
    "any": "The ask covers every schedule that the contract allows, even with hindsight.",
}


class Quote(Result):
    """A swing's hedged bid. The model value and the ask are computed when first read."""

    def __init__(self, deal: Deal, hedging: Hedging) -> None:
        self._deal, self._hedging, self._plan = deal, hedging, hedging.plan
        self._buyer = hedging.buyer()
        self.bid: float = self._buyer.floor
        """The most that a buyer can pay today and not lose in any of the scenarios."""
        self.violation: Violation = self._buyer.violation
        self.violation_probability: float = self.violation.probability
        self.samples: int = hedging.sample.count
        self.variables: int = hedging.variables

    def __repr__(self) -> str:
        return f"Quote(bid={self.bid:.10g}, violation_probability={self.violation_probability:g})"

    @cached_property
    def _policy(self) -> Policy:
        return policy_of(self._deal, valuing=True)

    @cached_property
    def _valuation(self) -> Valuation:
        return Valuation(self._deal, self._policy)

    @cached_property
    def value(self) -> float:
        """The expected profit under the model, as from `swingdesk.value`."""
        found = self._valuation
        if self.bid > found.value + 3 * found.standard_error + 1e-4 * abs(found.value) + 1e-9:
            warn(
                f"the bid {self.bid:.8g} is above the model value {found.value:.8g}. Raise "
                "bid.samples, or engine.refinement if the value's bounds are wide."
            )
        return found.value

    @cached_property
    def _seller(self) -> Strategy:
        hedging = self._hedging
        with serial_blas():
            if hedging.sample.process.certain:  # a grid could miss the best schedule
                return hedging.seller(lambda _: np.array([self._best_on_curve]))
            if hedging.settings.covers == "any":
                return hedging.seller(lambda paths: largest_claims(paths, self._policy.problem))
            return hedging.seller(lambda paths: policy_claims(paths, self._policy))

    @property
    def _best_on_curve(self) -> float:
        plan = self._plan
        return earned(plan.rules, plan.exercise.intrinsic, self._hedging.sample.process.curve)

    @property
    def ask(self) -> float:
        """The least capital with which a seller can pay the buyer in all of the scenarios."""
        return 0.0 - self._seller.floor

    @property
    def ask_violation(self) -> Violation:
        return self._seller.violation

    @property
    def covers(self) -> str:
        """Which exercise the ask covers, in words."""
        return _COVERS[self._hedging.settings.covers]

    @property
    def notes(self) -> tuple[str, ...]:
        """The choices that were made for the user."""
        deal, plan, settings = self._deal, self._plan, self._hedging.settings
        process, profiles = self._hedging.sample.process, plan.exercise.profiles
        how = "a rule for each period" if profiles is None else f"{len(profiles)} profiles"
        stages = f"{len(plan.borders) - 1} stages" if len(plan.borders) > 2 else "one stage"
        notes = [
            f"The strategy has {stages}, {how} and rules of degree "
            f"{settings.degree}. Trades cost {settings.cost:g} a unit, and positions are "
            + ("unlimited." if settings.limit == "none" else f"limited to {plan.futures.limit:g}.")
        ]
        at_limit = self.hedge["position"].abs() >= plan.futures.limit * (1 - 1e-9)
        if plan.futures.limit and not settings.cost and at_limit.any():
            notes.append(
                "Free of costs, the hedge sets futures against each other up to the limit for "
                "small gains. Set bid.cost for a hedge to trade."
            )
        if isinstance(process, TreeProcess):
            notes.append(
                "The program holds every scenario of the tree, so nothing is sampled. Prices off "
                "the tree are not covered."
            )
            notes += process.notes
        return (*deal._curve.notes, *deal._fit.notes, *notes, *plan.notes)

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        years = np.append(self._plan.rules.timeline.times, 0.0)[self._plan.moments]
        opens = dt.datetime.combine(self._deal.valuation_date, dt.time())
        return pd.DatetimeIndex(opens + pd.to_timedelta(years * DAYS_PER_YEAR, "D").round("min"))

    def _hedge(self, strategy: Strategy) -> pd.DataFrame:
        futures, curve = self._plan.futures, self._hedging.sample.process.curve
        constants = strategy.table[0, strategy.table.shape[1] - len(futures.held) :]
        first, positions = futures.decisions.dates == 0, np.zeros(len(futures.strip.names))
        positions[futures.held[first]] += constants[first] * futures.scale
        columns = {
            "price": futures.weights @ curve / futures.weights.sum(axis=1),
            "position": positions,
            "volume": positions * futures.strip.totals,
        }
        return pd.DataFrame(columns, pd.Index(futures.strip.names, name="product"))

    @property
    def hedge(self) -> pd.DataFrame:
        """The buyer's opening `price`, `position` and `volume` by product; a sale is negative."""
        return self._hedge(self._buyer)

    @property
    def ask_hedge(self) -> pd.DataFrame:
        return self._hedge(self._seller)

    @property
    def profiles(self) -> pd.DataFrame:
        """By period: its `stage`, and the volumes of the `intrinsic` schedule and each profile."""
        exercise, lengths = self._plan.exercise, np.diff(self._plan.borders)
        columns = {
            "stage": np.repeat(np.arange(1, len(lengths) + 1), lengths),
            "intrinsic": exercise.intrinsic + 0.0,
        }
        for number, profile in enumerate(() if exercise.profiles is None else exercise.profiles, 1):
            columns[f"profile {number}"] = profile + 0.0
        return pd.DataFrame(columns, self._deal.delivery.index)

    @property
    def drivers(self) -> pd.DataFrame:
        """By watched price: the mean forward price on `date` of the periods `first` to `last`.

        Driver uN is tanh(Σ (price − `mean`) × column uN / 2).
        """
        watch, basis, index = self._plan.watch, self._hedging.basis, self._deal.delivery.index
        columns = {
            "date": self._dates[watch.dates],
            "first": index[[span.start for span in watch.spans]],
            "last": index[[span.stop - 1 for span in watch.spans]],
            "mean": basis.means,
            **{f"u{number}": own for number, own in enumerate(basis.loadings.T, start=1)},
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(watch.dates) + 1, name="price"))

    def _rules(self, strategy: Strategy) -> pd.DataFrame:
        exercise, futures, delivery = self._plan.exercise, self._plan.futures, self._deal.delivery
        names = [futures.strip.names[product] for product in futures.held]
        table, dates, stages = strategy.table.T.copy(), futures.decisions.dates, self._plan.moments
        own = len(table) - len(names)
        table[own:] *= futures.scale
        if own:
            dates = np.append(exercise.decisions.dates, dates)
            if exercise.profiles is None:
                table[:own] *= exercise.directions.data[:, None]
                table[:own, 0] += exercise.intrinsic[exercise.labels]
                names = [f"volume {delivery.label(period)}" for period in exercise.labels] + names
            else:
                names = [f"profile {label + 1}" for label in exercise.labels] + names
        powers = self._hedging.basis.powers
        terms = ["*".join(f"u{driver + 1}" for driver in power) or "constant" for power in powers]
        numbers = dates + (stages[0] >= 0)  # the valuation date, before any news, is stage 0
        index = pd.MultiIndex.from_arrays(
            [numbers, self._dates[dates], names], names=["stage", "date", "decision"]
        )
        return pd.DataFrame(table + 0.0, index, terms).iloc[np.argsort(dates, kind="stable")]

    @property
    def rules(self) -> pd.DataFrame:
        """The buyer's weights, volumes and positions, as coefficients of products of `drivers`."""
        return self._rules(self._buyer)

    @property
    def ask_rules(self) -> pd.DataFrame:
        return self._rules(self._seller)

    def write_program(self, path: str | PathLike[str]) -> None:
        """The bid's whole program, as an LP or MPS file whose optimum is minus the bid."""
        file = Path(path)
        suffix = program_format(file)
        write_whole(file, as_text(self._hedging.buyers_program(), suffix), self._files)


def program_format(path: Path) -> str:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: the program is written as LP or MPS. End it with .lp or .mps.")
    return path.suffix.lower()


def hedging(deal: Deal) -> Hedging:
    """The deal's stages, decisions and scenarios, before anything is solved."""
    swing, settings = deal.swing, deal.bid or Bid()
    if swing is None:
        raise InputError("bid prices swings only. Add a [swing] table, or use `value`.")
    if swing.window_days is not None:
        raise InputError(
            "swing.window_days: bid cannot honour it, since the moment of exercise cannot follow a "
            "polynomial rule. Remove it, or use `value`."
        )
    for key in swing.take_or_pay.banks if swing.take_or_pay else ():
        raise InputError(
            f"{key}: bid cannot honour it, since a year's settlement cannot follow a polynomial "
            "rule. Remove it, or use `value`."
        )
    rules, process = rules_and_process(deal, swing)
    for key in (*rules.whole_choices, *(flow.key for flow in rules.flows[1:])):
        raise InputError(
            f"{key}: bid cannot honour it, since whole choices cannot follow a polynomial "
            "rule. State it as swing.total, or use `value`."
        )
    if isinstance(process, ScenarioProcess):
        raise InputError(
            'model.kind: "scenarios" gives no later futures prices, which bid trades at. Fit a '
            'model, or build a tree from the paths with kind = "tree".'
        )
    venue = MarketTerms(deal._discounts, deal.market.peak, bool(swing.power), bool(swing.index))
    with explained(rules):
        plan = BidSetup.of(rules, process, venue, settings)
    return Hedging(plan, process, settings, deal.engine)


@recorded
def bid(deal: Deal) -> Quote:
    """The bid and ask that trading futures and cash can lock in, as set by `deal.bid`."""
    deal = deal._rest
    with serial_blas():
        return Quote(deal, hedging(deal))
