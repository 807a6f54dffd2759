"""Which decision problem a swing's clauses call for."""

from dataclasses import replace

import numpy as np

from swingdesk.contracts.graph.plan import plan_graph
from swingdesk.contracts.graph.problem import GraphProblem
from swingdesk.contracts.graph.rights_problem import RightsProblem
from swingdesk.contracts.problem import Problem
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.swing.feasibility import check, check_totals
from swingdesk.contracts.volume.problem import VolumeProblem


def swing_problem(terms: Entitlement, refinement: float = 1.0) -> Problem:
    check(terms)
    if not _needs_graph(terms):
        return VolumeProblem(terms, refinement)
    terms = _binding(terms)
    check_totals(terms)  # periods without rights now have narrower limits
    if not _needs_graph(terms):
        return VolumeProblem(terms, refinement)
    plan = plan_graph(terms, refinement)
    return (RightsProblem if plan.lines else GraphProblem)(terms, plan)


def _needs_graph(terms: Entitlement) -> bool:
    return terms.span is not None or terms.rights is not None or len(terms.tiers) > 2


def _binding(terms: Entitlement) -> Entitlement:
    """The same contract, without the clauses that no schedule within the limits can break."""
    if terms.span is not None:
        low, high = terms.low / terms.span, terms.high / terms.span
        if terms.ramp_start is not None:
            low, high = np.append(terms.ramp_start, low), np.append(terms.ramp_start, high)
        if (np.maximum(high[1:] - low[:-1], high[:-1] - low[1:]) <= terms.ramp).all():
            terms = replace(terms, span=None, ramp=np.inf, ramp_start=None)
    if (rights := terms.rights) is not None and rights.count >= rights.per_period.sum():
        free = rights.per_period > 0
        low, high = np.where(free, terms.low, rights.base), np.where(free, terms.high, rights.base)
        terms = replace(terms, low=low, high=high, rights=None)
    tiers = tuple(
        tier
        for tier in terms.tiers
        if any(
            w.low > terms.low[w.periods].sum() or w.high < terms.high[w.periods].sum() for w in tier
        )
    )
    return replace(terms, tiers=tiers)
