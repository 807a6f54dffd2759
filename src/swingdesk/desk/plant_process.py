"""The process of the price that a plant earns, net of the moves of fuel and carbon."""

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.rules import Rules
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.gaussian import MAX_LOG_DEVIATION, accumulated
from swingdesk.models.links import Link
from swingdesk.models.model import Model
from swingdesk.models.process import Process
from swingdesk.models.spread_process import Cost, SpreadProcess


def plant_process(plant: Plant, rules: Rules, model: Model, curve: Floats) -> Process:
    timeline = rules.timeline
    costs = _uncertain_costs(plant, timeline)
    if any(cost.correlation for cost in costs):
        timeline = timeline.with_early_days()
    process = model.process(timeline, curve)
    if costs and not process.branches:
        raise InputError(
            f'plant.{costs[0].name}.volatility: needs a fitted model, not kind = "{model.kind}". '
            "Set it to 0, or give paths of the spread between power and its costs."
        )
    if costs:
        between = plant.carbon.fuel_correlation if plant.carbon else 0.0
        process = SpreadProcess(process, costs, between).showing_strike_moves(bool(rules.burning))
    bought = plant.commodities().items()
    links = [Link.same_day(key, amount, timeline.delivery) for key, (_, amount) in bought]
    return process.linked_to(links) if links else process


def _uncertain_costs(plant: Plant, timeline: Timeline) -> list[Cost]:
    costs = []
    for key, (bought, amount) in plant.commodities().items():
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
