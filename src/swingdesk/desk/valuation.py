"""What is it worth?"""

from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, serial_blas
from swingdesk.base.errors import InputError, warn
from swingdesk.contracts.burns import Burner
from swingdesk.contracts.rules import Rules
from swingdesk.desk.agreement import clause_values, expected_years
from swingdesk.desk.deal import Deal
from swingdesk.desk.inventory import valued_columns
from swingdesk.desk.model_range import ModelRange, model_range
from swingdesk.desk.plant import PlantResults
from swingdesk.desk.position import policy_for, policy_of
from swingdesk.desk.result import Result, recorded
from swingdesk.desk.trading.simulated import RollingProfits, rolling_profits
from swingdesk.engines.bounds import Bounds, Trial, require_possible, trial_of
from swingdesk.engines.marginal import rights_table
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.settings import MAX_PATHS, Engine
from swingdesk.engines.simulation import Expectations, simulate
from swingdesk.engines.solve import solve
from swingdesk.engines.thresholds import thresholds
from swingdesk.models.model import Model
from swingdesk.solvers.choose import problem_for
from swingdesk.solvers.papers.counted_rights import CountedRights

_ACCURACY = 1e-4  # of the lattice
_THRESHOLD_COLUMNS = ("taken", "remaining", "start", "full")


@dataclass(frozen=True, eq=False)
class Simulation:
    """The exercise policy on simulated prices. Tables have a column for each path."""

    prices: pd.DataFrame
    volumes: pd.DataFrame
    profits: "pd.Series[float]"
    """By path: discounted, after costs and penalties."""


class Valuation(Result):
    """A deal's value to its holder. Everything else is computed when it is first read."""

    def __init__(self, deal: Deal, policy: Policy) -> None:
        self._deal, self._policy = deal, policy
        self._certain = policy.process.certain
        self.engine: str = "intrinsic" if self._certain else policy.engine
        own = self.intrinsic if self._certain else policy.value()
        self.value: float = self._trial.earned.mean if own is None else own
        self.standard_error: float = self._trial.earned.standard_error if own is None else 0.0
        """Of a sampled value; zero for the lattice."""

    def __repr__(self) -> str:
        return f"Valuation(value={self.value:.10g}, engine={self.engine!r})"

    @property
    def model(self) -> Model:
        """With the fitted parameters."""
        return self._deal._fit.model

    @property
    def notes(self) -> tuple[str, ...]:
        """The choices that were made for the user."""
        return holder_notes(self._deal, self._policy)

    @cached_property
    def _best_on_curve(self) -> tuple[float, Floats]:
        return self._policy.intrinsic

    @property
    def intrinsic(self) -> float:
        """The value of the best fixed schedule on today's curve."""
        return self._best_on_curve[0]

    @property
    def extrinsic(self) -> float:
        """What the freedom to react to prices adds."""
        return self.value - self.intrinsic

    @cached_property
    def _rolling(self) -> RollingProfits:
        return rolling_profits(self._deal)

    @property
    def rolling_intrinsic(self) -> float:
        """The expected profit of trading into the best plan of futures, day after day."""
        return self._rolling.estimate.mean

    @property
    def rolling_intrinsic_standard_error(self) -> float:
        return self._rolling.estimate.standard_error

    @property
    def rolling_intrinsic_profits(self) -> "pd.Series[float]":
        """By simulated path of the curve."""
        return self._rolling.profits

    @property
    def _trial(self) -> Trial:
        return trial_of(self._policy, self._deal.engine)

    @cached_property
    def bounds(self) -> Bounds:
        """An interval that holds the true value under the model, sampling error included."""
        confidence, policy = self._deal.engine.confidence, self._policy
        if (upper := self._proven_upper_bound()) is not None:
            require_possible(
                "the upper bound less the value", Estimate(upper - self.value, 0.0, 1), policy
            )
            upper = self.value if abs(upper - self.value) <= 100 * policy.rounding else upper
            return Bounds(self.value, upper, confidence if self._certain else 1.0)
        trial = trial_of(policy.reacting, self._deal.engine)
        found, earned, gap = self._sampled_bounds(confidence), trial.earned, trial.gap
        errors, samples = (
            earned.standard_error + gap.standard_error + policy.intrinsic_error,
            min(earned.samples, gap.samples),
        )
        above = Estimate(earned.mean + gap.mean - self.intrinsic, errors, samples)
        require_possible("the upper bound less the intrinsic value", above, policy)
        lower, upper = found.lower, found.upper
        asked, width = self._deal.engine.accuracy, (upper - lower) / (abs(self.value) or 1e-300)
        if asked and width > asked:
            warn(_too_wide(asked, width, (gap.mean + gap.margin(confidence)) / (upper - lower)))
        miss = max(lower - self.value, self.value - upper)
        if lower <= upper and miss <= _ACCURACY * abs(self.value):
            return Bounds(lower, upper, confidence)
        cause = policy.reacting.bias or (
            "The grid is too coarse, so raise engine.refinement."
            if miss > upper - lower
            else f"That happens by chance in up to {1 - confidence:.1%} of runs. If it does with "
            "another seed too, raise engine.refinement."
        )
        span = f"{lower:.8g} to {upper:.8g}"
        warn(f"the value {self.value:.8g} lies outside its bounds, {span}. {cause}")
        return Bounds(lower, upper, confidence)

    def _sampled_bounds(self, confidence: float) -> Bounds:
        """From the same samples, whatever the confidence."""
        policy = self._policy
        found = trial_of(policy.reacting, self._deal.engine).bounds(confidence)
        # The fixed schedule is a second policy, and so a second lower bound.
        fixed = self.intrinsic - policy.rounding * policy.corrected - 5 * policy.intrinsic_error
        return Bounds(max(found.lower, fixed), found.upper, confidence)

    @cached_property
    def model_range(self) -> ModelRange:
        """How far the value moves over the other models that the same data support."""
        return model_range(self._deal, self._policy, self.value)

    def _overlap(self) -> None:
        """Work out bounds and deltas side by side, for a caller that will read both."""
        if trial := self._policy.reacting.trial:
            trial.finish()
        if self._policy.solved:
            jobs = [(self._trial, "gap"), (self, "_expectations"), (self._trial, "foresight")]
            with serial_blas():
                in_parallel(lambda job: getattr(*job), jobs)

    def _proven_upper_bound(self) -> float | None:
        """Where it needs no sampling: on certain prices, and on a tree."""
        if self._certain:
            return float(
                self._policy.problem.best_in_hindsight(self._policy.process.curve[None])[0]
            )
        return self._policy.upper_bound()

    @cached_property
    def _hindsight(self) -> Estimate:
        if self._certain:
            return Estimate(self.intrinsic, 0.0, 1)
        gain = self._trial.foresight
        error = float(np.hypot(gain.standard_error, self.standard_error))
        return Estimate(self.value + gain.mean, error, gain.samples)

    @property
    def hindsight(self) -> float:
        """The value to a holder who knows all prices beforehand."""
        return self._hindsight.mean

    @property
    def hindsight_standard_error(self) -> float:
        return self._hindsight.standard_error

    @property
    def _months(self) -> "pd.PeriodIndex":
        return self._deal.delivery.months

    @cached_property
    def _expectations(self) -> Expectations:
        policy, groups = self._policy, self._deal.delivery.month_of
        schedule = self._best_on_curve[1]
        exact = (
            (schedule, schedule * policy.problem.exposure * policy.process.mean_sensitivities)
            if self._certain
            else policy.expectations()
        )
        if exact is not None:
            no_error = np.zeros(groups[-1] + 1)
            return Expectations(*exact, no_error, no_error, policy.expected_flows())
        return self._trial.expectations

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """By period: `forward`, `intrinsic_volume`, `expected_volume` and `delta`.

        A storage also has `intrinsic_inventory` and `expected_inventory`, as the period ends.
        A battery has those, and `intrinsic_cycles` and `expected_cycles`.
        """
        columns = {
            "forward": self._deal._curve.prices,
            "intrinsic_volume": self._best_on_curve[1],
            "expected_volume": self._expectations.volumes,
            "delta": self._expectations.deltas,
        }
        columns |= valued_columns(
            self._deal, self._policy, self._best_on_curve[1], self._expectations.flows
        )
        return pd.DataFrame(columns, index=self._deal.delivery.index)

    @cached_property
    def months(self) -> pd.DataFrame:
        """`schedule` by month, with the standard errors of what was sampled."""
        table = self.schedule.groupby(self._months).sum()
        table.update(self.schedule.filter(like="inventory").groupby(self._months).last())
        hours = pd.Series(self._deal.delivery.hours, self.schedule.index)
        cost = (self.schedule["forward"] * hours).groupby(self._months).sum()
        return table.assign(
            forward=cost / hours.groupby(self._months).sum(),
            volume_standard_error=self._expectations.volume_errors,
            delta_standard_error=self._expectations.delta_errors,
        )

    @property
    def deltas(self) -> pd.DataFrame:
        """By month: the change in value when all its forward prices rise by one."""
        table = self.months[["delta", "delta_standard_error"]]
        return table.rename(columns={"delta_standard_error": "standard_error"})

    @cached_property
    def linked_deltas(self) -> pd.DataFrame:
        """By `price` (an index, fuel or carbon) and `month`: the change in value when that
        month's forward price rises by one."""
        policy, found = self._policy, self._expectations
        rules, paying, modelled = policy.problem.rules, found.volumes, policy.process.other_names
        if self._certain or policy.reacting is not policy:
            paying = paying + Burner(rules).burnt(paying[None])[0]
        elif any(rules.burning or link.name in modelled for link in policy.process.linked):
            found = self._trial.expectations  # mean volumes do not tell what is paid
        rows: list[tuple[str, pd.Period, float, float]] = []
        for link in policy.process.linked:
            exact = link.deltas(paying * rules.exposure)
            deltas, errors = found.linked.get(link.name, (exact, np.zeros(len(exact))))
            months = pd.DatetimeIndex(link.months).to_period("M")
            rows += zip([link.name] * len(months), months, deltas, errors, strict=True)
        table = pd.DataFrame(rows, columns=["price", "month", "delta", "standard_error"])
        return table.set_index(["price", "month"])

    @property
    def expected_volume(self) -> float:
        return float(self._expectations.volumes.sum())

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """By time and volume `taken` (or `remaining`): the prices at which the policy switches.

        From `start` it takes more than it must, and from `full` all that it can: at higher
        prices for a call, at lower ones for a put.
        """
        if self._deal.plant is not None:
            raise InputError(
                "thresholds are by volume taken, but a plant's also depend on how long it has been "
                "running or off. Leave them out."
            )
        offsets, index = self._policy.process.timeline.chosen_offsets, self._deal.delivery.index
        found, names = list(thresholds(self._policy, self._deal.engine.seed)), _THRESHOLD_COLUMNS
        periods = [offsets[stage.stage] for stage in found for _ in stage.taken]
        columns = {name: [x for stage in found for x in getattr(stage, name)] for name in names}
        return pd.DataFrame(columns, index=index[np.array(periods, dtype=np.int64)], dtype=float)

    @cached_property
    def rights(self) -> pd.DataFrame:
        """By number of rights n: the `value` with its bounds, and the n-th right's own."""
        if self._deal.swing is None or self._deal.swing.window_days:
            raise InputError("the value of the n-th right is for swings only. Leave it out.")
        settings = self._deal.engine
        rights = CountedRights(self._policy.problem.rules)
        table = rights_table(rights, solve(rights, self._policy.process, settings), settings)
        numbers = pd.RangeIndex(1, len(table.value) + 1, name="rights")
        return pd.DataFrame(asdict(table), index=numbers)

    @cached_property
    def years(self) -> pd.DataFrame:
        """By contract year, under take-or-pay: the expected `volume` and `shortfall`, the
        `shortfall_probability`, and what enters, leaves and stays in each bank."""
        return expected_years(self._deal, self._policy)

    @cached_property
    def clauses(self) -> pd.DataFrame:
        """By clause of a swing: the `value` that it adds, and the deal's `value_without` it."""

        def revalue(deal: Deal) -> Estimate:
            other = Valuation(deal, policy_of(deal, valuing=True))
            return Estimate(other.value, other.standard_error, 1)

        return clause_values(self._deal, Estimate(self.value, self.standard_error, 1), revalue)

    @cached_property
    def plant(self) -> PlantResults:
        """The results that only a plant has."""
        if self._deal.plant is None:
            raise InputError("the energy curve and the other plant results need a [plant] table.")

        def revalue(rules: Rules, settings: Engine) -> Estimate:
            deal, process = self._deal.replace(engine=settings), self._policy.process
            if process.with_strike_moves and not rules.burning:
                process = process.showing_strike_moves(False)
            problem = problem_for(rules, process, settings.refinement)
            other = Valuation(deal, policy_for(deal, problem, process, valuing=True))
            return Estimate(other.value, other.standard_error, 1)

        own = Estimate(self.value, self.standard_error, 1)
        return PlantResults(self._deal, self._policy, own, revalue)

    def simulate(self, paths: int = 1000, seed: int | None = None) -> Simulation:
        """Run the exercise policy on fresh paths."""
        if not isinstance(paths, Integral) or not 1 <= paths <= MAX_PATHS:
            raise InputError(f"paths is {paths}. Give a whole number from 1 to {MAX_PATHS:,}.")
        if seed is not None and (not isinstance(seed, Integral) or seed < 0):
            raise InputError(f"seed is {seed}. Give a whole number, zero or more.")
        found = simulate(self._policy, paths, self._deal.engine.seed if seed is None else seed)
        index = self._deal.delivery.index
        return Simulation(
            pd.DataFrame(found.spots.T, index),
            pd.DataFrame(found.volumes.T, index),
            pd.Series(found.cash, name="profit"),
        )


def _too_wide(asked: float, width: float, share_of_gap: float) -> str:
    cause = (
        "Most of that lies between the policy and the upper bound. Raise engine.fitting_paths or "
        "engine.refinement."
        if share_of_gap > 0.5
        else "Most of that is sampling error. Raise engine.paths."
    )
    return (
        f"engine.accuracy: asks for bounds {100 * asked:.3g}% of the value wide, but they are "
        f"{100 * width:.3g}%. {cause}"
    )


def notes_on(deal: Deal, policy: Policy) -> tuple[str, ...]:
    return (*deal._curve.notes, *deal._fit.notes, *policy.notes)


def holder_notes(deal: Deal, policy: Policy) -> tuple[str, ...]:
    """For a result that takes no account of the position held."""
    position = deal.risk.position if deal.risk else 1
    note = (
        "The figures are for the holder of one contract. Only `risk` and `book` apply "
        f"risk.position = {position:g}."
    )
    return (*[note] * (position != 1), *notes_on(deal, policy))


@recorded
def value(deal: Deal) -> Valuation:
    """Value a deal with the engine that suits it, or with the one that it names."""
    deal = deal._rest
    return Valuation(deal, policy_of(deal, valuing=True))


@recorded
def value_before_bounds(deal: Deal) -> Valuation:
    """`value`, while other cores start on the bounds and the deltas."""
    deal = deal._rest
    return Valuation(deal, policy_of(deal, valuing=True, proving=True))
