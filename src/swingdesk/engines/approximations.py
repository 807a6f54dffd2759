"""The four approximate engines for a plant in Thomas Enge, Power Generation Assets."""

from collections.abc import Callable, Iterator

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.simplify import simplified
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.sampling import FITTING, generator, opening_factors
from swingdesk.engines.settings import Engine
from swingdesk.models.process import Process
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.papers.approximations import Candidates, Enumerated, Quadratic, Quantile
from swingdesk.solvers.problem import ContinuationValue, Problem, UnacceptedError

_REGRESSED = {kind.kind: kind for kind in (Enumerated, Candidates, Quadratic)}
_QUANTILE_PATHS = 200


class _RulePolicy(Policy):
    """For a problem that decides by a rule of its own and looks at no continuation."""

    def __init__(self, problem: Quantile, process: Process) -> None:
        self.problem, self.process, self.engine = problem, process, problem.kind

    def forwards(self) -> Iterator[Continuation]:
        for _ in range(self.process.timeline.stages):
            yield lambda factors: ContinuationValue.of(np.zeros((len(factors), 1)))

    backwards = forwards


def _sample(process: Process, settings: Engine) -> Floats:
    """Prices by path and period, on paths that no valuation uses."""
    opening = opening_factors(process, _QUANTILE_PATHS, FITTING)
    walk = process.walk(opening, generator(settings.seed, FITTING))
    return np.hstack([process.prices(stage, factors) for stage, factors in enumerate(walk)])


def approximation(
    problem: Problem, process: Process, settings: Engine, peak: Callable[[], Flags]
) -> Policy:
    """`peak` tells which periods are peak."""
    try:
        unit = Unit.of(simplified(problem.rules))
    except UnacceptedError as error:
        raise InputError(
            f'engine.kind: "{settings.kind}" values only a [plant], and cannot honour {error}. '
            "Leave it out."
        ) from None
    policy: Policy
    if settings.kind == Quantile.kind:
        policy = _RulePolicy(Quantile(unit, peak(), _sample(process, settings)), process)
    else:
        policy = RegressionPolicy(
            _REGRESSED[settings.kind](unit, settings.refinement), process, settings
        )
        policy.engine = settings.kind
    policy.problem.notes = (
        *problem.notes,
        f'The engine "{settings.kind}" is an approximation. The value is what its policy earns; '
        "the bounds are those of the unrestricted plant.",
    )
    return policy
