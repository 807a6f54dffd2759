"""Which decision problem a swing's clauses call for."""

from swingdesk.base.errors import InputError
from swingdesk.contracts.entitlement import Entitlement
from swingdesk.contracts.feasibility import check_totals
from swingdesk.contracts.problem import Problem
from swingdesk.contracts.volume_problem import VolumeProblem


def swing_problem(terms: Entitlement, refinement: float = 1.0) -> Problem:
    check_totals(terms)
    if terms.span is not None or terms.rights is not None or len(terms.tiers) > 2:
        raise InputError("swing: ramp, rights and three tiers of totals cannot be valued.")
    return VolumeProblem(terms, refinement)
