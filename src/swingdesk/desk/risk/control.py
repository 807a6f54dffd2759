"""Ways to lower the risk that futures leave: other exercise policies, and selling a swing."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError, warn
from swingdesk.contracts.plant.problem import PlantProblem
from swingdesk.contracts.plant.unit import period_hours
from swingdesk.contracts.swing.counted_rights import CountedRights
from swingdesk.contracts.swing.entitlement import Entitlement, entitlement
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.profiles import profile_hours
from swingdesk.desk.deal import Deal
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.engines.plant import APPROXIMATIONS
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.solve import solve
from swingdesk.hedging import tails
from swingdesk.hedging.caps import band, fit_caps
from swingdesk.hedging.common_market import deviations
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.outcomes import Exercise, Sample
from swingdesk.hedging.policy_search import SIDES, Bias, aim, search
from swingdesk.hedging.strips import hour_blocks
from swingdesk.hedging.swing_hedge import (
    SwingBuyers,
    SwingSale,
    by_search,
    by_spot_deltas,
    counts_to_try,
)
from swingdesk.hedging.terms import Block

NEUTRAL = "risk-neutral"

_PROOF = 2.0  # standard errors, for a policy to be called efficient
_CAP_PATHS = 2000
_PEAK_BLOCKS = {  # the thesis's hours 9–11, 12, 13–16 and 17–20
    f"{first}-{stop}": Block(hours=(first, stop), days="weekdays")
    for first, stop in ((8, 11), (11, 12), (12, 16), (16, 20))
}


def _compared(portfolio: Portfolio, value: Estimate, profits: dict[str, Floats]) -> pd.DataFrame:
    """By policy, from hedged profits: its value, total option values and gains on (3.58).

    `value` is the risk-neutral policy's. The others' follow from their paths' differences to it.
    """
    alpha, neutral, rows = portfolio.terms.alpha, profits[NEUTRAL], {}
    for name, hedged in profits.items():
        centre = tails.mean(neutral)
        centre = replace(centre, value=centre.value - value.mean)
        row = (tails.mean(hedged) - centre).columns("value")
        for side, level in zip(SIDES, (alpha, 1 - alpha), strict=True):
            gain = aim(hedged, side, alpha) - aim(neutral, side, alpha)
            rounding = 1e-9 * float(np.abs(neutral).max())
            row |= (tails.quantile(hedged, level) - centre).columns(side)
            row |= gain.columns(f"{side}_gain")
            row[f"{side}_efficient"] = bool(gain.value > _PROOF * gain.error + rounding)
        for key in (f"{figure}_standard_error" for figure in ("value", *SIDES)):
            row[key] = math.hypot(row[key], value.standard_error)
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def _judged(portfolio: Portfolio, others: dict[str, Exercise]) -> dict[str, Floats]:
    """The hedged profits of the risk-neutral policy and of others, on the paths for judging."""
    portfolio.check_tails()
    sample = portfolio.sample
    if others:
        sample.play(list(others.values()), portfolio.products.hours[:0])
    profits = {NEUTRAL: portfolio.outcomes.profits} | {n: run.profits for n, run in others.items()}
    return {name: portfolio.hedged(found)[sample.judging] for name, found in profits.items()}


class Caps:
    """The policy under dynamic swing caps, beside the risk-neutral one."""

    def __init__(self, portfolio: Portfolio, value: Estimate) -> None:
        deal, own = portfolio.only("the fit of swing caps"), portfolio.policies[0]
        terms = getattr(own.problem, "terms", None)
        if not isinstance(terms, Entitlement):
            raise InputError("swing caps are for swings only. The policy search takes any deal.")
        try:
            rights = CountedRights(terms)
        except InputError as error:
            need = str(error).split(". Leave")[0]
            raise InputError(
                f"swing caps limit each right, and {need}. The policy search takes any deal."
            ) from None
        alpha = portfolio.terms.alpha
        paths = max(_CAP_PATHS, tails.paths_needed(alpha))
        self._fitted = fit_caps(
            solve(rights, own.process, deal.engine), alpha, paths, portfolio.seed
        )
        self._policy = solve(self._fitted.problem, own.process, deal.engine)
        profits = _judged(portfolio, {"capped": Exercise(self._policy, portfolio.sample.paths)})
        self.r1: float = self._fitted.r1
        """The mean R¹ of the quantile regressions; NaN if no right is ever capped."""
        self.policies: pd.DataFrame = _compared(portfolio, value, profits)
        self.profits: pd.DataFrame = pd.DataFrame(profits)
        """By path and policy, after the forward hedge."""

    @cached_property
    def band(self) -> pd.DataFrame:
        """By time and `rights` left: a right is used at prices from `lower` to `upper`."""
        with serial_blas():
            rows = list(band(self._policy, self._fitted))
        table = pd.DataFrame(rows, columns=["time", "rights", "lower", "upper"])
        index = self._policy.process.timeline.delivery.index
        return table.set_axis(index[table.pop("time").to_numpy(dtype=np.int64)])


@dataclass(frozen=True, eq=False)
class Search:
    """The best policies found for the buyer and for the seller, beside the risk-neutral one."""

    policies: pd.DataFrame
    profits: pd.DataFrame
    """By path and policy, after the forward hedge."""


def policy_search(portfolio: Portfolio, value: Estimate) -> Search:
    portfolio.only("the policy search")
    policy, alpha = portfolio.policies[0], portfolio.terms.alpha
    sample = Sample(portfolio.market, portfolio.paths, portfolio.seed, "search")
    with serial_blas():
        found = search(policy, sample, portfolio.products.hours, alpha)
    neutral, sigmas = Bias(), deviations(policy.process, portfolio.seed)
    biases = {NEUTRAL: neutral} | {f"best for the {side}": bias for side, bias in found.items()}
    runs = {
        name: Exercise(policy, portfolio.sample.paths, view=bias.view(policy, sigmas))
        for name, bias in biases.items()
        if bias != neutral
    }
    judged = _judged(portfolio, runs)
    profits = {name: judged.get(name, judged[NEUTRAL]) for name in biases}
    settings = pd.DataFrame.from_dict({n: asdict(b) for n, b in biases.items()}, orient="index")
    return Search(_compared(portfolio, value, profits).join(settings), pd.DataFrame(profits))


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
    assert isinstance(plant.problem, PlantProblem)
    unit, settings = plant.problem.unit, deal.engine
    swing = Swing(strike=0, power={"max": 1}, rights={"max": unit.periods})
    terms = replace(entitlement(swing, unit.timeline, deal.market.rate), strike=unit.variable_cost)
    if settings.kind in APPROXIMATIONS:
        settings = settings.replace(kind="auto")
    return solve(CountedRights(terms), plant.process, settings)


def _volume_rule(deal: Deal, problem: PlantProblem, peak: Floats) -> int:
    """The rights (4.84) for the energy that a peak forward at the least power leaves."""
    assert deal.plant is not None
    power, unit = deal.plant.power, problem.unit
    left = min(unit.rules.most, unit.attainable[1]) - power.min * peak.sum()
    each = (power.max - power.min) * period_hours(deal.delivery)
    return int(np.clip(math.floor(left / each + 1e-9), 0, unit.periods)) if each else 0


def swing_hedge(portfolio: Portfolio) -> SwingHedge:
    deal, policy = portfolio.only("the swing hedge"), portfolio.policies[0]
    if deal.plant is None:
        raise InputError("the swing hedge is for a [plant]. Leave it out for this deal.")
    assert isinstance(policy.problem, PlantProblem)
    sample, power, alpha = portfolio.sample, deal.plant.power, portfolio.terms.alpha
    fit, peak = sample.fitting, profile_hours(deal.delivery, "peak", portfolio.peak)
    blocks = portfolio.blocks
    if not blocks.names:
        blocks = hour_blocks(_PEAK_BLOCKS, deal.delivery, portfolio.market.covered)
    portfolio.check_tails()
    by_rule = _volume_rule(deal, policy.problem, peak)
    counts = counts_to_try(deal.delivery.periods, by_rule)
    buyers = SwingBuyers(_unit_swing(deal, policy), counts, sample.paths)
    payoffs = sample.play([buyers], np.vstack([peak, blocks.hours]))

    plant, swings = portfolio.outcomes.profits, buyers.profits
    plant_left, swings_left = portfolio.hedged(plant), portfolio.hedged(swings)
    values = swings_left.mean(axis=0)
    swings_left -= values
    with serial_blas():
        by_block = Hedger(payoffs[fit, 1:])
        quick = by_spot_deltas(
            by_block.least_variance(plant[fit]),
            by_block.least_variance(swings[fit]),
            lambda sale: float(np.var(plant_left[fit] - sale.size * swings_left[fit, sale.column])),
        )
        centred = plant_left[fit] - plant_left[fit].mean()
        best = by_search(centred, swings_left[fit], 2 * power.max, alpha, quick)
    if by_block.collinear.any():
        warn(
            "under this model the hour blocks move together, so their spot deltas say little of "
            'the number of rights. Trust the full search, or use kind = "hourly".'
        )
    rule = SwingSale(int(np.searchsorted(counts, by_rule)), power.max - power.min)
    rule_swing = rule.size * (swings[:, rule.column] - values[rule.column])
    sales = {
        "none": (None, plant),
        "forward": (None, plant_left),
        "volume rule": (rule, plant - power.min * payoffs[:, 0] - rule_swing),
        "spot deltas": (quick, plant_left - quick.size * swings_left[:, quick.column]),
        "full search": (best, plant_left - best.size * swings_left[:, best.column]),
    }
    profits = {name: found[sample.judging] for name, (_, found) in sales.items()}
    centre = tails.mean(profits["full search"])
    rows = {
        name: {
            "rights": int(counts[sale.column]) if sale else 0,
            "size": sale.size if sale else 0.0,
        }
        | tails.summary(profits[name], centre, alpha)
        for name, (sale, _) in sales.items()
    }
    found, least = (
        tails.quantile(profits[name], alpha) - centre for name in ("spot deltas", "full search")
    )
    gap = (least - found) * (1 / abs(least.value) if least.value else 0.0)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("hedge")
    return SwingHedge(table, gap.value, gap.error, pd.DataFrame(profits))
