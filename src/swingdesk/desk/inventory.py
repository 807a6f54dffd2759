"""The results that only a storage or a battery has: its levels, and a battery's cycles."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.replay import flows_of
from swingdesk.contracts.rules import Rules, Stock
from swingdesk.desk.deal import Deal
from swingdesk.engines.policy import Policy
from swingdesk.engines.simulation import simulate

_SPILL_PATHS, _SPILL_CELLS = 4000, 4_000_000  # the most paths, and the most periods on all of them


def _inventory(deal: Deal, rules: Rules) -> Stock:
    key = deal._contract and deal._contract.inventory_key
    return next(stock for stock in rules.stocks if stock.key == key)


def _levels(deal: Deal, rules: Rules, flows: Floats) -> Floats:
    """After each of the first periods, for amounts by flow."""
    stock = _inventory(deal, rules)
    levels = stock.levels(rules.added(stock, flows, slice(0, flows.shape[-1])))
    return np.where(np.abs(levels) < 1e-10 * stock.firm.max(), 0, levels)


def cycles_of(deal: Deal, volumes: Floats) -> Floats:
    """What a battery's net sales use of its cycles."""
    assert deal.battery is not None
    return np.maximum(volumes, 0) / deal.battery.energy


def valued_columns(
    deal: Deal, policy: Policy, intrinsic: Floats, expected: Floats | None
) -> dict[str, Floats]:
    """By period, from the intrinsic volumes and, where they differ, the mean amounts by flow."""
    if not deal._has_inventory:
        return {}
    rules, columns = policy.problem.rules, {}
    fixed = flows_of(rules, intrinsic, slice(None))
    for name, flows in (
        ("intrinsic", fixed),
        ("expected", fixed if expected is None else expected),
    ):
        columns[f"{name}_inventory"] = _levels(deal, rules, flows)
        if deal.battery is not None:
            columns[f"{name}_cycles"] = cycles_of(deal, flows[1])
    if expected is not None and _inventory(deal, rules).inflow is not None:
        # The mean flows would spill less than the paths do on average.
        count = min(_SPILL_PATHS, _SPILL_CELLS // rules.steps + 1)
        paths = flows_of(rules, simulate(policy, count, deal.engine.seed).volumes, slice(None))
        columns["expected_inventory"] = _levels(deal, rules, paths).mean(axis=0)
    return columns


def nominated_columns(deal: Deal, rules: Rules, volumes: Floats) -> dict[str, Floats]:
    """For a battery's first periods: the MW at the grid, and the MWh stored after each."""
    if deal.battery is None:
        return {}
    periods = slice(0, len(volumes))
    charge = _levels(deal, rules, flows_of(rules, volumes, periods))
    return {"power": volumes / deal.delivery.hours[periods], "charge": charge}
