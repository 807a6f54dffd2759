"""A deal resolved for the engines: its rules, its decision problem and its price process."""

import datetime as dt
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.take_or_pay import AT_EXPECTED_STRIKE
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.desk.deal import Deal
from swingdesk.desk.indexed_strike import indexed_strike
from swingdesk.desk.plant_process import plant_process
from swingdesk.engines.bounds import trial_of
from swingdesk.engines.fixed import or_fixed
from swingdesk.engines.policy import Policy
from swingdesk.engines.solve import solve
from swingdesk.models.one_factor import OneFactor
from swingdesk.models.process import Process
from swingdesk.solvers.choose import problem_for
from swingdesk.solvers.problem import Problem

_WITH_WINDOWS = ("window_days", "side", "strike", "volume", "total")


def policy_of(deal: Deal, *, valuing: bool = False, proving: bool = False) -> Policy:
    """The one policy from which all of a deal's figures come.

    A caller that is `proving` will read the bounds and the deltas too, so they can start early.
    """
    return policy_for(deal, *resolve(deal), valuing=valuing, proving=proving)


def policy_for(
    deal: Deal, problem: Problem, process: Process, *, valuing: bool = False, proving: bool = False
) -> Policy:
    """With the deal's engine, also for other rules than its own."""
    policy = solve(problem, process, deal.engine, deal.market.peak)
    if proving and not policy.process.certain and policy.value() is None:
        trial_of(policy, deal.engine).begin()
    return or_fixed(policy, deal.engine, valuing=valuing)


def resolve(deal: Deal, head_start: int = 0, *, daily: bool = False) -> tuple[Problem, Process]:
    """With a `head_start`, prices start to move that many days before the valuation date.

    With `daily`, every day from the valuation date on has a stage, on which futures can be traded.
    """
    if deal._contract is None:
        raise InputError(
            "there is no contract to value. Add [swing], [storage], [battery] or [plant]."
        )
    if deal.swing is not None and deal.swing.window_days is not None:
        return _futures_windows(deal, deal.swing, deal.swing.window_days)
    rules, process = rules_and_process(deal, deal._contract, head_start, daily=daily)
    problem = problem_for(rules, process, deal.engine.refinement)
    problem.notes += process.assumptions
    problem.notes += deal._contract.running_notes() if deal._past else deal._contract.notes()
    problem.notes += deal._contract.scope()
    if deal.battery and not (process.certain or deal._fit.model.moves_the_shape):
        problem.notes += (
            "This model moves all prices of a day alike, but a battery earns from their moving "
            'apart, so its value is too low. Use kind = "hourly", with 90 days of history or more.',
        )
    return problem, process


def rules_and_process(
    deal: Deal, contract: Contract, head_start: int = 0, *, daily: bool = False
) -> tuple[Rules, Process]:
    """An index's or a fuel's expected price is in the strike. Its moves are taken off the spot."""
    origin = deal.valuation_date - dt.timedelta(head_start)
    timeline = replace(deal._timeline(deal.delivery, origin), head_start=head_start)
    if daily:
        timeline = _day_by_day(timeline)
    if isinstance(contract, Swing) and contract.index is not None and contract.strike is not None:
        fixed_part = by_period(contract.strike, deal.delivery, "swing.strike")
        strikes, process = indexed_strike(deal, timeline, contract.index, fixed_part)
        rules = _rules(deal, contract, timeline, strikes)
        if contract.take_or_pay is not None and contract.take_or_pay.price is None:
            process.assumptions += (AT_EXPECTED_STRIKE,)
    else:
        rules = _rules(deal, contract, timeline)
        if isinstance(contract, Plant):
            process = plant_process(contract, rules, deal._fit.model, deal._curve.prices)
        else:
            process = deal._fit.model.process(timeline, deal._curve.prices)
    return (
        rules if process.timeline is timeline else replace(rules, timeline=process.timeline)
    ), process


def _rules(
    deal: Deal, contract: Contract, timeline: Timeline, strikes: Floats | None = None
) -> Rules:
    setting = Setting(timeline, deal._whole, deal._discounts, deal.market.peak, strikes)
    rules = contract.rules(setting)
    return deal._past.rest_of(rules) if deal._past else rules


def _day_by_day(timeline: Timeline) -> Timeline:
    """With a stage on each day from the deal's valuation date on, and none in a head start."""
    last = (timeline.delivery.end - timeline.valuation_date).days
    days = np.arange(timeline.head_start, last + 1) / DAYS_PER_YEAR
    timeline = timeline.with_stages(days)
    early = int(np.searchsorted(timeline.times, days[0]))
    return replace(
        timeline,
        times=timeline.times[early:],
        priced_at=timeline.priced_at - early,
        chosen_at=np.maximum(timeline.chosen_at - early, 0),
    )


def _futures_windows(deal: Deal, swing: Swing, days: int) -> tuple[Problem, Process]:
    from swingdesk.solvers.papers.futures_windows import WindowProblem, period_ends

    if deal._past is not None:
        raise InputError(
            "swing.window_days: cannot be valued in delivery. Start the delivery with the next "
            "window, and take the volume so far off the totals."
        )
    for key, field in type(swing).model_fields.items():
        given = getattr(swing, key)
        if key not in _WITH_WINDOWS and given != field.default:
            raise InputError(
                f"swing.{key}: cannot be combined with swing.window_days, which takes only "
                f"{', '.join(_WITH_WINDOWS[1:])}. Remove one of the two."
            )
    model = deal._fit.model
    if not isinstance(model, OneFactor) or model.mean_reversion != 0:
        found = f"is {number(model.mean_reversion or 0)}" if isinstance(model, OneFactor) else ""
        place = f"model.mean_reversion: {found}" if found else f'model.kind: is "{model.kind}"'
        raise InputError(
            f"{place}, but swing.window_days is exercised on one futures price, which has no "
            'drift. Set kind = "one-factor" and mean_reversion = 0.'
        )
    timeline = period_ends(Timeline.of(deal.delivery, deal.valuation_date, reveal="period"))
    rules, process = _rules(deal, swing, timeline), model.process(timeline, deal._curve.prices)
    return WindowProblem(rules, days, deal._discounts, process, deal.engine.refinement), process
