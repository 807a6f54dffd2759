"""A plant's decision problem and the process of the price that it earns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.plant.problem import PlantProblem
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.plant.unit import Unit, commodities, unit
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.profiles import profile_hours
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.market.market import Market
from swingdesk.models.gaussian import MAX_LOG_DEVIATION, accumulated
from swingdesk.models.leading_shock import day_level_first
from swingdesk.models.model import Model
from swingdesk.models.process import Process
from swingdesk.models.spread_process import Cost, SpreadProcess


def plant_position(
    plant: Plant, timeline: Timeline, model: Model, curve: Floats, market: Market, refinement: float
) -> tuple[PlantProblem, Process]:
    """Expected fuel and carbon are in the variable cost; their surprise is taken off the price."""
    costs = _uncertain_costs(plant, timeline)
    if any(cost.correlation for cost in costs):
        timeline = _daily(timeline)
    resolved = unit(plant, timeline, market.rate)
    process = day_level_first(model.process(timeline, curve))
    if costs and not process.branches:
        raise InputError(
            f'plant.{costs[0].name}.volatility: needs a fitted model, not kind = "{model.kind}". '
            "Set it to 0, or give paths of the spread between power and its costs."
        )
    if costs:
        between = plant.carbon.fuel_correlation if plant.carbon else 0.0
        process = SpreadProcess(process, costs, between)
    problem = plant_problem(
        resolved,
        process,
        refinement,
        lambda: profile_hours(timeline.delivery, "peak", market.peak) > 0,
    )
    if plant.initial is None:
        problem.notes += ("The plant is off and free to start. Set plant.initial to change that.",)
    return problem, process


def plant_problem(
    resolved: Unit, process: Process, refinement: float, peak: Callable[[], Flags]
) -> PlantProblem:
    problem = PlantProblem(resolved, refinement, _fine(resolved, process))
    problem.peak = peak
    return problem


def _uncertain_costs(plant: Plant, timeline: Timeline) -> list[Cost]:
    costs = []
    for key, (bought, amount) in commodities(plant).items():
        horizon = accumulated(2 * bought.mean_reversion, timeline.times[-1:])[0]
        if bought.volatility * horizon**0.5 > MAX_LOG_DEVIATION or bought.volatility > 10:
            raise InputError(
                f"plant.{key}.volatility: is {number(bought.volatility)}, which is too large for "
                "a lognormal price. Give a fraction: 0.4 for 40%."
            )
        if bought.volatility:
            curve = by_period(bought.price, timeline.delivery, f"plant.{key}.price")
            dynamics = bought.mean_reversion, bought.volatility, bought.correlation
            costs.append(Cost(key, amount, curve, *dynamics))
    return costs


def _daily(timeline: Timeline) -> Timeline:
    """With a stage on each day before delivery: correlations are those of one day's moves."""
    early = np.arange(1, round(timeline.times[0] * DAYS_PER_YEAR)) / DAYS_PER_YEAR
    return replace(
        timeline,
        times=np.append(early, timeline.times),
        priced_at=timeline.priced_at + len(early),
        chosen_at=timeline.chosen_at + len(early),
    )


def _fine(resolved: Unit, process: Process) -> float:
    """More than a forced MWh is likely to lose, with its share of a start and a stop."""
    rules = resolved.rules
    if not rules.least:
        return 0.0
    margins = resolved.margins(slice(None), process.simulate(32, np.random.default_rng(0)))
    switching = (resolved.start_costs.max() + resolved.stop_costs.max()) / rules.high
    return float(max(-np.quantile(margins, 0.01), 0) + 2 * margins.std() + switching)
