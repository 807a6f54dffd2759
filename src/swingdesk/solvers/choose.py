"""Which solver some rules get: the first fast one that accepts them, or else the general one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from swingdesk.base.errors import InputError
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.burns import CERTAIN_INSTEAD, UNCERTAIN_BURNS
from swingdesk.contracts.feasibility import explained
from swingdesk.contracts.plain import in_plain_flows
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.simplify import simplified
from swingdesk.models.process import Process
from swingdesk.solvers.fixed_cash import with_fixed_cash
from swingdesk.solvers.merge.problem import VolumeProblem
from swingdesk.solvers.merge.totals import Totals
from swingdesk.solvers.problem import Problem, UnacceptedError

Solver = Callable[..., Problem]
"""From `rules`, `process` and `refinement`."""


def _merge(rules: Rules, process: Process, refinement: float) -> Problem:
    return VolumeProblem(rules, Totals.of(rules, most_tiers=2), refinement)


# The others are imported on first use, since most deals need none of them.


def _cycling(rules: Rules, process: Process, refinement: float) -> Problem:
    if len(rules.flows) != 2:
        raise UnacceptedError(rules.flow.key)
    from swingdesk.solvers.cycling.problem import CyclingProblem

    return CyclingProblem(rules, refinement)


def _inventory(rules: Rules, process: Process, refinement: float) -> Problem:
    from swingdesk.solvers.inventory.problem import StorageProblem

    return StorageProblem(rules, refinement)


def _monthly(rules: Rules, process: Process, refinement: float) -> Problem:
    if len(rules.flows) != 2:
        raise UnacceptedError(rules.flow.key)
    from swingdesk.solvers.monthly.problem import MonthlyProblem

    return MonthlyProblem(rules, refinement)


def _commitment(rules: Rules, process: Process, refinement: float) -> Problem:
    from swingdesk.solvers.commitment.problem import plant_problem

    return plant_problem(rules, process, refinement)


def _banks(rules: Rules, process: Process, refinement: float) -> Problem:
    if not rules.settlements:
        raise UnacceptedError(rules.flow.key)
    from swingdesk.solvers.banks.problem import BankProblem

    try:
        return BankProblem(rules, refinement)
    except UnacceptedError as error:
        return _beside_banks(rules, refinement, error.args[0])


def _beside_banks(rules: Rules, refinement: float, key: str) -> Problem:
    from swingdesk.solvers.general.problem import GeneralProblem
    from swingdesk.solvers.program_only import ProgramOnly

    # A grid over the banks and another stock, if it is affordable at all, is mostly far too coarse.
    with suppress(InfeasibleError, InputError):
        general = GeneralProblem(rules, refinement)
        if general.axes.spacing <= rules.size:
            return general
    return ProgramOnly(
        rules,
        f"{key}: with the banks of swing.take_or_pay, this can be valued only on certain prices or "
        "a small tree. Beside banks, other models take limits by period and by contract year; "
        "limits on months, quarters or seasons that neither overlap nor span two contract years; "
        "and an `above` of at least the `min`. Remove or restate it, or remove the banks.",
    )


FAST_SOLVERS: tuple[Solver, ...] = (_merge, _banks, _cycling, _inventory, _monthly, _commitment)


def problem_for(rules: Rules, process: Process, refinement: float = 1.0) -> Problem:
    """Refuses limits that cannot be met. The process only helps to size a grid."""
    with explained(rules):
        problem = _first_to_accept(simplified(rules), process, refinement)
    problem.rules = rules
    return problem


def _first_to_accept(rules: Rules, process: Process, refinement: float) -> Problem:
    for solver in FAST_SOLVERS:
        with suppress(UnacceptedError):
            return with_fixed_cash(rules, partial(solver, process=process, refinement=refinement))
    if process.with_strike_moves:
        keys = " with ".join(stock.key for stock in rules.stocks) or "taken"
        raise InputError(
            f"{keys}: as given, this needs the general solver, which cannot pay for "
            f"{UNCERTAIN_BURNS}. Widen or drop a limit, end any table of `taken` with a whole "
            f"day, {CERTAIN_INSTEAD}."
        )
    return general_problem(rules, refinement)


def general_problem(rules: Rules, refinement: float = 1.0) -> Problem:
    from swingdesk.solvers.general.problem import GeneralProblem

    return with_fixed_cash(in_plain_flows(rules), lambda own: GeneralProblem(own, refinement))
