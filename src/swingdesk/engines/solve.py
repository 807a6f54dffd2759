"""Choosing the engine for a problem and a process."""

from swingdesk.base.errors import InputError
from swingdesk.base.limits import memory_limit
from swingdesk.contracts.burns import CERTAIN_INSTEAD, UNCERTAIN_BURNS
from swingdesk.delivery.profiles import Peak, profile_hours
from swingdesk.engines.lattice.policy import LatticePolicy, fits_lattice
from swingdesk.engines.policy import Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.settings import APPROXIMATIONS, SCHEMES, Engine
from swingdesk.engines.tree.policy import TreePolicy, uses_tree
from swingdesk.models.process import Process
from swingdesk.solvers.problem import Problem

# In two factors, regression is the quicker way to bounds beyond so many moves. A lattice without
# corrections needs far more nodes, and has to sample its deltas too.
_CORRECTED_MOVES, _UNCORRECTED_MOVES = 1.5e9, 3e8


def solve(problem: Problem, process: Process, settings: Engine, peak: Peak | None = None) -> Policy:
    """The policy, whose work is done when it is first used. The lattice is the more accurate."""
    if process.with_strike_moves and settings.kind in (*APPROXIMATIONS, "tree"):
        raise InputError(
            f'engine.kind: "{settings.kind}" cannot pay for {UNCERTAIN_BURNS}. Leave the engine '
            f"out, {CERTAIN_INSTEAD}."
        )
    if settings.kind in APPROXIMATIONS:
        from swingdesk.engines.approximations import approximation

        delivery = problem.timeline.delivery
        return approximation(
            problem, process, settings, lambda: profile_hours(delivery, "peak", peak) > 0
        )
    if problem.engine in SCHEMES or settings.kind in SCHEMES:
        from swingdesk.engines.theta_scheme import theta_policy

        return theta_policy(problem, process, settings)
    if uses_tree(process, settings):
        return TreePolicy(problem, process, settings)
    if settings.kind == "lattice" and not fits_lattice(process):
        raise InputError(
            'engine.kind: the lattice takes one or two Gaussian factors or kind = "spikes", and '
            f"no indexed strike. This deal has {process.dimension} factors or given paths. "
            "Use --engine lsmc."
        )
    if settings.kind == "lsmc" or not fits_lattice(process):
        return RegressionPolicy(problem, process, settings)
    lattice = LatticePolicy(problem, process, settings.refinement, settings.accuracy)
    if settings.kind == "lattice" or process.dimension == 1:
        return lattice
    if (
        not problem.rough
        and lattice.moves < (_CORRECTED_MOVES if lattice.corrected else _UNCORRECTED_MOVES)
        and 8 * lattice.footprint < memory_limit() / 3
    ):
        return lattice
    return RegressionPolicy(problem, process, settings)
