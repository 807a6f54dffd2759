"""A deal resolved for the engines: its rules, its decision problem and its price process."""

import datetime as dt
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Contract, Setting
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.indexation import Index, fixings
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Reveal, Timeline
from swingdesk.desk.deal import Deal
from swingdesk.desk.plant_process import plant_process
from swingdesk.engines.fixed import or_fixed
from swingdesk.engines.policy import Policy
from swingdesk.engines.solve import solve
from swingdesk.models.factor import by_day, stage_dates
from swingdesk.models.indexed_process import Averages, IndexedProcess
from swingdesk.models.joint.model import Joint
from swingdesk.models.one_factor import OneFactor
from swingdesk.models.process import Process
from swingdesk.solvers.choose import problem_for
from swingdesk.solvers.problem import Problem

_WITH_WINDOWS = ("window_days", "side", "strike", "volume", "total")


def policy_of(deal: Deal, *, valuing: bool = False) -> Policy:
    """The one policy from which all of a deal's figures come."""
    policy = solve(*resolve(deal), deal.engine, deal.market.peak)
    return or_fixed(policy, deal.engine, valuing=valuing)


def resolve(deal: Deal, head_start: int = 0, *, daily: bool = False) -> tuple[Problem, Process]:
    """With a `head_start`, prices start to move that many days before the valuation date.

    With `daily`, every day from the valuation date on has a stage, on which futures can be traded.
    """
    if deal._contract is None:
        raise InputError("there is no contract to value. Add [swing], [storage] or [plant].")
    if deal.swing is not None and deal.swing.window_days is not None:
        return _futures_windows(deal, deal.swing, deal.swing.window_days)
    rules, process = rules_and_process(deal, deal._contract, head_start, daily=daily)
    problem = problem_for(rules, process, deal.engine.refinement)
    problem.notes += () if deal._past else deal._contract.notes()
    return problem, process


def rules_and_process(
    deal: Deal, contract: Contract, head_start: int = 0, *, daily: bool = False
) -> tuple[Rules, Process]:
    """An index's or a fuel's expected price is in the strike. Its moves are taken off the spot."""
    origin = deal.valuation_date - dt.timedelta(head_start)
    notice: int = getattr(contract, "notice", 0)
    reveal: Reveal = getattr(contract, "reveal", "day")
    timeline = replace(Timeline.of(deal.delivery, origin, notice, reveal), head_start=head_start)
    if daily:
        timeline = _day_by_day(timeline)
    rules = _rules(deal, contract, timeline)
    if isinstance(contract, Plant):
        process = plant_process(contract, timeline, deal._fit.model, deal._curve.prices)
    elif isinstance(contract, Swing) and contract.index is not None:
        added, process = _indexed(deal, timeline, contract.index)
        rules = rules.with_strike(rules.flow.strike[rules.delivers] + added)
    else:
        process = deal._fit.model.process(timeline, deal._curve.prices)
    return (
        rules if process.timeline is timeline else replace(rules, timeline=process.timeline)
    ), process


def _rules(deal: Deal, contract: Contract, timeline: Timeline) -> Rules:
    whole = deal._past.delivery if deal._past else deal.delivery
    rules = contract.rules(Setting(timeline, whole, deal._discounts, deal.market.peak))
    return deal._past.rest_of(rules) if deal._past else rules


def _indexed(deal: Deal, timeline: Timeline, index: Index) -> tuple[Floats, Process]:
    """What the index is expected to add to each period's strike, and the process."""
    delivery, model = deal.delivery, deal._fit.model
    start = (deal._past.delivery if deal._past else delivery).start
    fixed = fixings(index, delivery, deal.valuation_date, start) if index.formula else None
    key, curve = "swing.index.forward", index.forward
    modelled = curve is None and (fixed is None or len(fixed.days) > 0)
    if modelled:
        if not isinstance(model, Joint) or model.oil is None:
            raise InputError(
                f'swing.index: the model "{model.kind}" has no oil price for the strike to follow. '
                'Use kind = "joint" with an oil table, or give swing.index.forward to take the '
                "index as certain."
            )
        key, curve = "model.oil.curve", model.oil.curve
    curve = np.nan if curve is None else curve  # every fixing is past, so it is never read
    expected = fixed.expected(curve, delivery, key) if fixed else by_period(curve, delivery, key)
    added = index.weight * (expected - index.base)
    if not modelled or index.weight == 0:
        return added, model.process(timeline, deal._curve.prices)

    assert isinstance(model, Joint)
    averages = None
    if fixed is not None:
        times = (fixed.days - np.datetime64(timeline.valuation_date)).astype(float) / DAYS_PER_YEAR
        timeline = _with_stages(timeline, times)
        averages = Averages(fixed.of_period, np.zeros((len(fixed.past), timeline.stages)))
        averages.weights[:, np.searchsorted(timeline.times, times - 1e-12)] = fixed.weights
    spot, dates = model.process(timeline, deal._curve.prices), stage_dates(timeline)
    by_stage = by_day(curve, timeline, dates[0].item(), key)[(dates - dates[0]).astype(int)]
    return added, IndexedProcess(spot, index.weight, by_stage, averages)


def _day_by_day(timeline: Timeline) -> Timeline:
    """With a stage on each day from the deal's valuation date on, and none in a head start."""
    last = (timeline.delivery.end - timeline.valuation_date).days
    days = np.arange(timeline.head_start, last + 1) / DAYS_PER_YEAR
    timeline = _with_stages(timeline, days)
    early = int(np.searchsorted(timeline.times, days[0]))
    return replace(
        timeline,
        times=timeline.times[early:],
        priced_at=timeline.priced_at - early,
        chosen_at=np.maximum(timeline.chosen_at - early, 0),
    )


def _with_stages(timeline: Timeline, times: Floats) -> Timeline:
    """The timeline with a stage at each of `times`, at which nothing need be chosen."""
    merged = np.union1d(timeline.times, times)
    place = np.searchsorted(merged, timeline.times)
    return replace(
        timeline,
        times=merged,
        priced_at=place[timeline.priced_at],
        chosen_at=place[timeline.chosen_at],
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
