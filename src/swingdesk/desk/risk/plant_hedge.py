"""What is left of a plant's risk after selling a swing."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError, warn
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.plant.clauses import ENERGY, period_hours
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.profiles import profile_hours
from swingdesk.desk.deal import Deal
from swingdesk.desk.plant import energy_limits, usual_engine
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.engines.policy import Policy
from swingdesk.engines.solve import solve
from swingdesk.hedging import tails
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.products import block_periods
from swingdesk.hedging.swing_hedge import (
    SwingBuyers,
    SwingSale,
    by_search,
    counts_to_try,
    matching_sizes,
    steadiest,
)
from swingdesk.hedging.terms import Block
from swingdesk.solvers.papers.counted_rights import CountedRights

_NOTABLE_DISTANCE = 0.1
_PEAK_BLOCKS = tuple(  # Enge's hours 9–11, 12, 13–16 and 17–20
    Block(hours=hours, days="weekdays") for hours in ((8, 11), (11, 12), (12, 16), (16, 20))
)


@dataclass(frozen=True, eq=False)
class SwingHedge:
    """A plant's risk under each way of hedging it."""

    hedges: pd.DataFrame
    """By hedge: the swing's `rights` and `size` in MW, and the risk that is left."""
    distance: float
    """How far the heuristic's lower quantile is from the search's, as a share of it (4.91)."""
    distance_standard_error: float
    profits: pd.DataFrame
    """By path and hedge, with the swing sold at its value."""


def _unit_swing(deal: Deal, plant: Policy) -> Policy:
    """1 MW in any periods, struck at the plant's variable cost."""
    own, swing = (
        plant.problem.rules,
        Swing(strike=0, power={"max": 1}, rights={"max": deal.delivery.periods}),
    )
    rules = swing.rules(Setting(own.timeline, deal.delivery, deal._discounts)).with_strike(
        own.flow.strike
    )
    return solve(
        CountedRights(rules), plant.process.showing_strike_moves(False), usual_engine(deal.engine)
    )


def _volume_rule(deal: Deal, rules: Rules, peak: Floats) -> int:
    """The rights (4.84) for the energy that a peak forward at the least power leaves."""
    assert deal.plant is not None
    limits = [
        own.high for stock in rules.stocks if stock.key == ENERGY for own in stock.windows or ()
    ]
    power = deal.plant.power
    left = min([energy_limits(rules)[1], *limits]) - power.min * peak.sum()
    each = (power.full - power.min) * period_hours(deal.delivery)
    return int(np.clip(math.floor(left / each + 1e-9), 0, rules.steps)) if each else 0


def _covering_blocks(portfolio: Portfolio) -> Floats:
    """By block and period, the MWh of 1 MW. The hours that no block holds make a last one."""
    delivery, hours = portfolio.market.delivery, portfolio.blocks.dense
    if not len(hours):
        hours = np.array([delivery.hours * block_periods(b, delivery) for b in _PEAK_BLOCKS])
    hours = np.vstack([hours, delivery.hours * ~hours.any(axis=0)])
    return hours[hours.any(axis=1)]


def swing_hedge(portfolio: Portfolio) -> SwingHedge:
    deal, policy = portfolio.only("the swing hedge"), portfolio.policies[0]
    if deal.plant is None:
        raise InputError("the swing hedge is for a [plant]. Leave it out for this deal.")
    if policy.process.certain:
        raise InputError(
            "the swing hedge has no risk to take, since prices are certain. Give the model a "
            "volatility, or leave the hedge out."
        )
    sample, power, alpha = portfolio.sample, deal.plant.power, portfolio.terms.alpha
    fit, peak = sample.fitting, profile_hours(deal.delivery, "peak", portfolio.peak)
    portfolio.check_tails()
    by_rule = _volume_rule(deal, policy.problem.rules, peak)
    counts = counts_to_try(deal.delivery.periods, by_rule)
    buyers = SwingBuyers(_unit_swing(deal, policy), counts, sample.paths)
    payoffs = sample.play([buyers], np.vstack([peak, _covering_blocks(portfolio)]))

    plant, swings = portfolio.outcomes.profits, buyers.profits
    plant_left, swings_left = portfolio.hedged(plant), portfolio.hedged(swings)
    values = swings_left.mean(axis=0)
    swings_left -= values
    with serial_blas():
        by_block = Hedger(payoffs[fit, 1:])
        own, theirs = (by_block.least_variance(profits[fit]) for profits in (plant, swings))
        sizes = matching_sizes(own, theirs, by_block.payoffs.T @ by_block.payoffs)
        centred = plant_left[fit] - plant_left[fit].mean()
        quick = steadiest(centred, swings_left[fit], sizes)
        best = by_search(centred, swings_left[fit], 2 * power.full, alpha, quick)
    share = policy.problem.rules.availability
    rule = SwingSale(int(np.searchsorted(counts, by_rule)), share * (power.full - power.min))
    rule_swing = rule.size * (swings[:, rule.column] - values[rule.column])
    sales = {
        "none": (None, plant),
        "forward": (None, plant_left),
        "volume rule": (rule, plant - share * power.min * payoffs[:, 0] - rule_swing),
        "spot deltas": (quick, plant_left - quick.size * swings_left[:, quick.column]),
        "full search": (best, plant_left - best.size * swings_left[:, best.column]),
    }
    profits = {name: found[sample.judging] for name, (_, found) in sales.items()}
    centre = tails.mean(profits["full search"])
    rows = {
        name: {
            "rights": int(counts[sale.column]) if sale and sale.size else 0,
            "size": sale.size if sale else 0.0,
        }
        | tails.summary(profits[name], centre, alpha)
        for name, (sale, _) in sales.items()
    }
    found, least = (
        tails.quantile(profits[name], alpha) - centre for name in ("spot deltas", "full search")
    )
    # Where both leave only rounding, their ratio would be noise.
    risk = max(abs(least.value), 1e-6 * float(plant.std()))
    gap = (least - found) * (1 / risk if risk else 0.0)
    if gap.value > max(_NOTABLE_DISTANCE, 2 * gap.error):
        warn(
            f"the swing chosen by spot deltas leaves {gap.value:.0%} more risk than the full "
            "search's, which aims at the lower tail itself. Sell the full search's."
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("hedge")
    return SwingHedge(table, gap.value, gap.error, pd.DataFrame(profits))
