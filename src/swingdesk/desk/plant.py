"""What a plant's owner asks beyond its value."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.contracts.plant.modes import STARTS
from swingdesk.contracts.plant.problem import PlantProblem
from swingdesk.contracts.plant.resolve import plant_problem
from swingdesk.contracts.plant.terms import Energy, Plant
from swingdesk.contracts.plant.unit import Unit, period_hours
from swingdesk.contracts.problem import Outlook, Problem
from swingdesk.contracts.swing.entitlement import Entitlement, entitlement
from swingdesk.contracts.swing.resolve import swing_problem
from swingdesk.contracts.swing.terms import Swing
from swingdesk.desk.deal import Deal
from swingdesk.engines.live import follow
from swingdesk.engines.plant import APPROXIMATIONS
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate, affordable
from swingdesk.engines.settings import Engine
from swingdesk.engines.simulation import run
from swingdesk.engines.tree.policy import TreePolicy
from swingdesk.hedging.common_market import has_moving_factors

_SHARES = np.arange(1, 11) / 10  # of the most that the plant can produce
_SECONDS = 0.5  # for the expected starts


def swing_like(deal: Deal, unit: Unit, **limits: Any) -> tuple[Entitlement, Engine]:
    """A swing that is struck at a plant's variable cost, and an engine that can value it."""
    terms, settings = (
        entitlement(Swing(strike=0, **limits), unit.timeline, deal.market.rate),
        deal.engine,
    )
    if settings.kind in APPROXIMATIONS:
        settings = settings.replace(kind="auto")
    return replace(terms, strike=unit.variable_cost), settings


class PlantResults:
    """Each figure is computed when it is first read."""

    def __init__(
        self,
        deal: Deal,
        policy: Policy,
        own: Estimate,
        revalue: Callable[[Problem, Engine], Estimate],
    ) -> None:
        """`own` is the plant's value, and `revalue` values another problem on the same prices."""
        assert isinstance(policy.problem, PlantProblem)
        assert deal.plant is not None
        self._deal, self._policy, self._own, self._revalue = deal, policy, own, revalue
        self._terms: Plant = deal.plant
        self._problem, self._process = policy.problem, policy.process
        self._unit = self._problem.unit

    @cached_property
    def flat_intrinsic(self) -> float:
        """The intrinsic value with the curve flat in each month's peak and off-peak hours."""
        months = self._deal.delivery.dates.astype("datetime64[M]").astype(np.int64)
        bands = pd.Series(self._process.curve).groupby(2 * months + self._problem.peak())
        return self._problem.best_schedule(bands.transform("mean").to_numpy())[0]

    @cached_property
    def _swing(self) -> Estimate:
        power, total = {"max": self._terms.power.max}, (self._terms.energy or Energy()).model_dump()
        terms, settings = swing_like(self._deal, self._unit, power=power, total=total)
        # A swing's value is smooth, so fewer paths give it as closely as the plant's.
        return self._revalue(
            swing_problem(terms, settings.refinement),
            settings.replace(
                paths=settings.paths or 1000,
                fitting_paths=settings.fitting_paths or 1000,
                upper_paths=16,
            ),
        )

    @property
    def swing_value(self) -> float:
        """With the same full power, variable cost and energy, and no other limit or cost."""
        return max(self._swing.mean, self._own.mean)

    @property
    def inflexibility(self) -> float:
        """What the minimum power, the minimum times and the starts cost: `swing_value` − value."""
        return self.swing_value - self._own.mean

    @property
    def inflexibility_standard_error(self) -> float:
        """At most this: the two values share their seed."""
        return self._swing.standard_error + self._own.standard_error

    @cached_property
    def _best_on_curve(self) -> Floats:
        return self._problem.best_schedule(self._process.curve)[1]

    @cached_property
    def _starts(self) -> Estimate:
        if self._process.certain:
            rules, running = self._unit.rules, self._best_on_curve > 0
            states = np.append(self._unit.opening >= rules.down, running)
            states = states if rules.low else np.maximum.accumulate(states)
            return Estimate(float((states[1:] & ~states[:-1]).sum()), 0.0, 1)
        settings, stages = self._deal.engine, range(self._unit.timeline.stages)
        each = sum(self._problem.effort(stage)[1] + 1000 for stage in stages)
        paths = settings.paths or affordable(_SECONDS, each, 400, 10_000)
        with serial_blas():
            for step in run(self._policy, paths, settings.seed, "starts"):
                made = step.move.states[:, STARTS]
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
            moves = follow(policy, curve, seed)
            return np.asarray(next(m for seen, _, m in moves if seen.stage == stage).volumes[0])
        # No node or given path need have the curve's prices, so their mean outlook stands in.
        step = next(step for step in run(policy, 256, seed, "next day") if step.stage == stage)
        outlook = Outlook.of(step.continuation(step.factors).full().mean(axis=0)[None])
        prices = curve[None, self._unit.timeline.chosen(stage)]
        return np.asarray(
            self._problem.step_forward(stage, prices, step.states[:1], outlook).volumes[0]
        )

    @cached_property
    def next_day(self) -> pd.DataFrame:
        """The first delivery day, if its prices are the curve's: `price`, `power` and `volume`."""
        timeline, curve = self._unit.timeline, self._process.curve
        stage = int(timeline.chosen_at[0])
        day = timeline.chosen(stage)
        with serial_blas():
            volumes = self._best_on_curve[day] if self._process.certain else self._on_curve(stage)
        power, index = volumes / period_hours(timeline.delivery), timeline.delivery.index[day]
        return pd.DataFrame({"price": curve[day], "power": power, "volume": volumes}, index=index)

    @cached_property
    def energy_curve(self) -> pd.DataFrame:
        """By limit on energy, in tenths of the most: `value`, and its `slope` from the row before.

        The slope is what one more MWh of the limit is worth. Each row is a valuation of its own.
        """
        least, settings = (self._terms.energy or Energy()).min, self._deal.engine
        rows = {}
        for limit in self._unit.attainable[1] * _SHARES:
            unit = self._unit.with_energy(least, limit)
            if limit >= least and unit.feasible:
                problem = plant_problem(
                    unit, self._process, settings.refinement, self._problem.peak
                )
                found = self._revalue(problem, settings.replace(upper_paths=16))
                rows[round(limit, 6)] = found.mean, found.standard_error
        table = pd.DataFrame(list(rows.values()), list(rows), ["value", "standard_error"])
        table, widths = table.rename_axis("limit"), np.diff(list(rows), prepend=np.nan)
        errors = table["standard_error"] + table["standard_error"].shift()
        return table.assign(
            slope=table["value"].diff() / widths, slope_standard_error=errors / widths
        )
