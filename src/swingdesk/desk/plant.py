"""What a plant's owner asks beyond its value."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError, warn, withheld
from swingdesk.contracts.plant.clauses import (
    COMMITMENT,
    ENERGY,
    OFF,
    ON,
    START,
    period_hours,
    with_energy,
)
from swingdesk.contracts.rules import KIND, SOURCE, Rules
from swingdesk.delivery.profiles import profile_hours
from swingdesk.desk.deal import Deal
from swingdesk.engines.bounds import require_possible
from swingdesk.engines.live import follow
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.settings import APPROXIMATIONS, Engine
from swingdesk.engines.simulation import run
from swingdesk.engines.sizes import length, paths_within
from swingdesk.engines.tree.policy import TreePolicy
from swingdesk.hedging.common_market import has_moving_factors
from swingdesk.solvers.problem import ContinuationValue

_SHARES = np.arange(1, 11) / 10  # of the most that the plant can produce
_POLICY_LOSS = 0.01  # of a value
_PERIODS = 4e5  # over all paths, for the expected starts
_SWING_PATHS = 384


def usual_engine(settings: Engine) -> Engine:
    """Settings with an engine that can value a swing too."""
    return settings.replace(kind="auto") if settings.kind in APPROXIMATIONS else settings


def energy_limits(rules: Rules) -> tuple[float, float]:
    """The least that a plant must still produce, and the most that it can at full power."""
    modes = next(modes for modes in rules.modes if modes.key == COMMITMENT)
    may_start = modes.moves[modes.moves[:, KIND] >= START, SOURCE].max()
    pause = max(modes.opening - may_start, 0) if modes.moves[modes.opening, KIND] == OFF else 0
    least = next(
        (own.low for s in rules.stocks if s.key == ENERGY for own in s.windows or ()), -np.inf
    )
    return least, float(rules.flow.high[pause:].sum())


class PlantResults:
    """The results that only a plant has. Each is computed when it is first read."""

    def __init__(
        self,
        deal: Deal,
        policy: Policy,
        own: Estimate,
        revalue: Callable[[Rules, Engine], Estimate],
    ) -> None:
        """`own` is the plant's value, and `revalue` values other rules on the same prices."""
        self._deal, self._policy, self._own, self._revalue = deal, policy, own, revalue
        self._problem, self._process = policy.problem, policy.process
        self._rules = self._problem.rules

    @cached_property
    def flat_intrinsic(self) -> float:
        """The intrinsic value with the curve flat in each month's peak and off-peak hours."""
        months = self._deal.delivery.dates.astype("datetime64[M]").astype(np.int64)
        peak = profile_hours(self._deal.delivery, "peak", self._deal.market.peak) > 0
        bands = pd.Series(self._process.curve).groupby(2 * months + peak)
        with withheld() as messages:
            value = self._problem.best_schedule(bands.transform("mean").to_numpy())[0]
        for message in messages:
            warn(f"for the intrinsic value on flat base and peak prices only: {message}")
        return value

    @cached_property
    def _swing(self) -> Estimate:
        rules, settings = self._rules, usual_engine(self._deal.engine)
        counts = (stock.key for stock in rules.stocks if COMMITMENT in stock.counts)
        # A swing's value is smooth, so fewer paths give it as closely as the plant's.
        found = self._revalue(
            rules.without(COMMITMENT, *counts),
            settings.replace(
                paths=settings.paths or _SWING_PATHS,
                fitting_paths=settings.fitting_paths or _SWING_PATHS,
                upper_paths=16,
            ),
        )
        errors = found.standard_error + self._own.standard_error
        cost = Estimate(found.mean - self._own.mean, errors, _SWING_PATHS)
        # Either value is that of a policy, which can fall a little short of the best.
        require_possible(
            "the cost of inflexibility", cost, self._policy, _POLICY_LOSS * abs(found.mean)
        )
        return found

    @property
    def swing_value(self) -> float:
        """With the same full power, variable cost and energy, and no other limit or cost."""
        return self._swing.mean

    @property
    def inflexibility(self) -> float:
        """What the minimum power, the minimum times and the starts cost: `swing_value` − value."""
        return self.swing_value - self._own.mean

    @property
    def inflexibility_standard_error(self) -> float:
        """At most this: the two values share their seed."""
        return self._swing.standard_error + self._own.standard_error

    @cached_property
    def _starts(self) -> Estimate:
        modes = next(modes for modes in self._rules.modes if modes.key == COMMITMENT)
        settings, usual = self._deal.engine, length(self._rules.timeline)
        paths = settings.paths or paths_within(_PERIODS, usual, 400, 10_000)
        paths = 2 if self._process.certain else paths
        made, was_on = np.zeros(1), np.array([[modes.moves[modes.opening, KIND] == ON]])
        with serial_blas():
            for step in run(self._policy, paths, settings.seed, "starts"):
                volumes = step.move.volumes
                on = np.hstack(
                    [np.broadcast_to(was_on, (len(volumes), 1)), volumes > 1e-7 * self._rules.size]
                )
                on = (
                    on if modes.low[:, ON].any() else np.maximum.accumulate(on, axis=1)
                )  # it need never stop
                made, was_on = made + (on[:, 1:] & ~on[:, :-1]).sum(axis=1), on[:, -1:]
        return Estimate.of(made)

    @property
    def expected_starts(self) -> float:
        return self._starts.mean

    @property
    def starts_standard_error(self) -> float:
        return self._starts.standard_error

    def _on_curve(self, stage: int) -> Floats:
        """The policy's volumes at its first stage of delivery, as `nominate` gives them."""
        policy, curve, seed = self._policy, self._process.curve, self._deal.engine.seed
        if has_moving_factors(self._process) and not isinstance(policy, TreePolicy):
            steps = (decision.step for decision in follow(policy, curve, seed))
            return np.asarray(next(step for step in steps if step.stage == stage).move.volumes[0])
        # No node or given path need have the curve's prices, so take the mean continuation value.
        step = next(step for step in run(policy, 256, seed, "next day") if step.stage == stage)
        continuation = ContinuationValue.of(
            step.continuation(step.factors).full().mean(axis=0)[None]
        )
        prices = curve[None, self._rules.timeline.chosen(stage)]
        return np.asarray(
            self._problem.step_forward(stage, prices, step.states[:1], continuation).volumes[0]
        )

    @cached_property
    def next_day(self) -> pd.DataFrame:
        """The first delivery day, if its prices are the curve's: `price`, `power` and `volume`."""
        timeline, curve = self._rules.timeline, self._process.curve
        stage = int(timeline.chosen_at[0])
        day, fixed = timeline.chosen(stage), self._policy.reacting is not self._policy
        with serial_blas():
            volumes = self._policy.intrinsic[1][day] if fixed else self._on_curve(stage)
        power, index = volumes / period_hours(timeline.delivery), timeline.delivery.index[day]
        return pd.DataFrame({"price": curve[day], "power": power, "volume": volumes}, index=index)

    @cached_property
    def energy_curve(self) -> pd.DataFrame:
        """By limit on energy, in tenths of the most: `value`, and its `slope` from the row before.

        The slope is what one more MWh of the limit is worth. Each row is a valuation of its own.
        """
        (least, most), settings, rows = energy_limits(self._rules), self._deal.engine, {}
        for limit in most * _SHARES[most * _SHARES >= least]:
            with suppress(InputError):  # no schedule meets this limit
                found = self._revalue(
                    with_energy(self._rules, least, limit), settings.replace(upper_paths=16)
                )
                rows[round(limit, 6)] = found.mean, found.standard_error
        table = pd.DataFrame(list(rows.values()), list(rows), ["value", "standard_error"])
        table, widths = table.rename_axis("limit"), np.diff(list(rows), prepend=np.nan)
        errors = table["standard_error"] + table["standard_error"].shift()
        return table.assign(
            slope=table["value"].diff() / widths, slope_standard_error=errors / widths
        )
