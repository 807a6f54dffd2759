"""Choosing the engine for a problem and a process."""

from swingdesk.base.errors import InputError
from swingdesk.base.limits import memory_limit
from swingdesk.contracts.problem import Problem
from swingdesk.contracts.swing.futures_windows import WindowProblem
from swingdesk.engines.lattice.policy import LatticePolicy, fits_lattice
from swingdesk.engines.plant import plant_policy
from swingdesk.engines.policy import Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.settings import Engine
from swingdesk.engines.theta_scheme import SOLVERS, theta_policy
from swingdesk.engines.tree.policy import TreePolicy, uses_tree
from swingdesk.models.process import Process

_LATTICE_SECONDS = 15.0  # for two factors; beyond it, regression is the quicker way to bounds


def solve(problem: Problem, process: Process, settings: Engine) -> Policy:
    """The policy, whose work is done when it is first used. The lattice is the more accurate."""
    if (policy := plant_policy(problem, process, settings)) is not None:
        return policy
    if isinstance(problem, WindowProblem) or settings.kind in SOLVERS:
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
    lattice = LatticePolicy(problem, process, settings.refinement)
    if settings.kind == "lattice" or process.dimension == 1:
        return lattice
    if lattice.seconds < _LATTICE_SECONDS and 8 * lattice.footprint < memory_limit() / 3:
        return lattice
    return RegressionPolicy(problem, process, settings)
