"""A deal resolved for the engines: its decision problem and its price process."""

from swingdesk.base.errors import InputError
from swingdesk.contracts.entitlement import entitlement
from swingdesk.contracts.problem import Problem
from swingdesk.contracts.resolve import swing_problem
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.deal import Deal
from swingdesk.models.process import Process


def resolve(deal: Deal) -> tuple[Problem, Process]:
    swing = deal.swing
    if swing is None:
        raise InputError("there is no contract to value. Add a [swing] table.")
    timeline = Timeline.of(deal.delivery, deal.valuation_date, swing.notice, swing.reveal)
    terms = entitlement(swing, timeline, deal.market.rate)
    problem = swing_problem(terms, deal.engine.refinement)
    return problem, deal._fit.model.process(timeline, deal._curve.prices)
