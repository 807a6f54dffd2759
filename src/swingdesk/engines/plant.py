"""The engines that only a plant has, and the choice among them."""

from collections.abc import Iterator

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.plant.approximations import Candidates, Enumerated, Quadratic, Quantile
from swingdesk.contracts.plant.problem import PlantProblem
from swingdesk.contracts.problem import Outlook, Problem
from swingdesk.engines.lattice.policy import LatticePolicy, fits_lattice
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.sampling import FITTING, generator, opening_factors
from swingdesk.engines.settings import Engine
from swingdesk.engines.tree.policy import uses_tree
from swingdesk.models.process import Process

_REGRESSED = {kind.kind: kind for kind in (Enumerated, Candidates, Quadratic)}
APPROXIMATIONS = (*_REGRESSED, Quantile.kind)
_QUANTILE_PATHS = 200


class _SampledLattice(LatticePolicy):
    """Between rungs of energy its tables are only near the truth, so the value is sampled."""

    def value(self) -> None:  # type: ignore[override]
        return None


class _RulePolicy(Policy):
    """For a problem that decides by a rule of its own and looks at no continuation."""

    reading_effort = 0.0

    def __init__(self, problem: Quantile, process: Process) -> None:
        self.problem, self.process, self.engine = problem, process, problem.kind

    def forwards(self) -> Iterator[Continuation]:
        for _ in range(self.process.timeline.stages):
            yield lambda factors: Outlook.of(np.zeros((len(factors), 1)))

    backwards = forwards


def _sample(process: Process, settings: Engine) -> Floats:
    """Prices by path and period, on paths that no valuation uses."""
    opening = opening_factors(process, _QUANTILE_PATHS, FITTING)
    walk = process.walk(opening, generator(settings.seed, FITTING))
    return np.hstack([process.prices(stage, factors) for stage, factors in enumerate(walk)])


def _approximation(problem: PlantProblem, process: Process, settings: Engine) -> Policy:
    policy: Policy
    if settings.kind == Quantile.kind:
        rule = Quantile(problem.unit, problem.peak(), _sample(process, settings))
        policy = _RulePolicy(rule, process)
    else:
        restricted = _REGRESSED[settings.kind](problem.unit, settings.refinement)
        policy = RegressionPolicy(restricted, process, settings)
        policy.engine = settings.kind
    assert isinstance(policy.problem, PlantProblem)
    policy.problem.peak = problem.peak
    policy.problem.notes = (
        *problem.notes,
        f'The engine "{settings.kind}" is an approximation. The value is what its policy earns, '
        "or the intrinsic value if that is more; the bounds are those of the unrestricted plant.",
    )
    return policy


def plant_policy(problem: Problem, process: Process, settings: Engine) -> Policy | None:
    """The policy, unless the engines that every contract shares will do as they are."""
    if settings.kind in APPROXIMATIONS:
        if not isinstance(problem, PlantProblem):
            raise InputError(f'engine.kind: "{settings.kind}" values only a [plant]. Leave it out.')
        return _approximation(problem, process, settings)
    if not isinstance(problem, PlantProblem) or not problem.unit.limited:
        return None
    if uses_tree(process, settings):
        raise InputError(
            "plant.energy: a tree gives an exact value, which a plant's grid of energies cannot. "
            "Use a fitted model and the default engine."
        )
    on_lattice = settings.kind == "lattice" or (settings.kind == "auto" and process.dimension == 1)
    if on_lattice and fits_lattice(process):
        return _SampledLattice(problem, process, settings.refinement)
    return RegressionPolicy(problem, process, settings) if settings.kind == "auto" else None
