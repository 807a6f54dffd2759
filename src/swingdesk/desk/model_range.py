"""How far a value moves over the other models that the same data support."""

from dataclasses import dataclass, replace

import pandas as pd

from swingdesk.base.errors import InputError, warn, withheld
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import resolve
from swingdesk.engines.earnings import earnings
from swingdesk.engines.other_models import changes_in_earnings
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.solve import solve
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.model import Model

_PATHS = 128  # each change is then known to about a tenth of the range
_FITTING_PATHS = 400  # where each model needs a policy of its own
_COARSER = 0.25  # times the refinement; a change needs a less fine grid than the value does
_NOT_COVERED = "a wrong curve, another kind of model, or parameters that were given"


@dataclass(frozen=True, eq=False)
class ModelRange:
    """The lowest and the highest value over `alternatives`. It is no confidence interval."""

    lower: float
    upper: float
    covers: str
    """What it covers and what it leaves out, in words."""
    alternatives: pd.DataFrame
    """By model: its `value`, the `change` from the deal's own, and that one's `standard_error`."""

    def __repr__(self) -> str:
        return f"ModelRange(lower={self.lower:.10g}, upper={self.upper:.10g})"


def model_range(deal: Deal, policy: Policy, value: float) -> ModelRange:
    changes = _changes(deal, policy)
    rows = [(value + each.mean, each.mean, each.standard_error) for each in changes.values()]
    index = pd.Index(list(changes), name="model")
    table = pd.DataFrame(rows, index, ["value", "change", "standard_error"], dtype=float)
    values = [value, *table["value"]]
    return ModelRange(min(values), max(values), _covers(deal, len(changes)), table)


def _covers(deal: Deal, count: int) -> str:
    if count:
        others = "one other model" if count == 1 else f"{count} other models"
        quotes = ", each calibrated to the options" if deal.market.options else ""
        return (
            f"The model range is the lowest and highest value over this and {others} that the same "
            f"data support{quotes}. It does not cover {_NOT_COVERED}."
        )
    fitted = deal._fit.standard_errors
    cause = "this fit has no alternatives" if fitted else "nothing in the model was fitted"
    return (
        f"The model range is not estimated, since {cause}. The bounds cover only the numerical "
        "error, and the model's is usually far larger: try other parameters with --set."
    )


def _changes(deal: Deal, policy: Policy) -> dict[str, Estimate]:
    others = {name: _under(deal, model) for name, model in deal._fit.alternatives().items()}
    processes = {}
    for name, other in others.items():
        try:
            with withheld():  # the deal itself has raised these warnings
                processes[name] = resolve(other)
        except InputError as error:
            warn(f"The model range leaves out the model with {name}: {error}")
    if not processes:
        return {}
    if policy.value() is not None:
        settings = deal.engine.replace(refinement=max(_COARSER * deal.engine.refinement, 0.1))
        with withheld():
            own = solve(*resolve(_under(deal, deal._fit.model)), settings).value()
            found = {name: solve(*parts, settings).value() for name, parts in processes.items()}
        if own is not None and None not in found.values():
            return {name: Estimate((each or 0.0) - own, 0.0, 1) for name, each in found.items()}
    paths = min(deal.engine.paths or _PATHS, _PATHS)
    if isinstance(policy.process, IndexedProcess):  # no curve shows the fixings under way
        settings = deal.engine.replace(fitting_paths=deal.engine.fitting_paths or _FITTING_PATHS)
        with withheld():
            base, *terms = (
                earnings(solve(*parts, settings), paths, 2, settings.seed, "models")[1]
                for parts in ((policy.problem, policy.process), *processes.values())
            )
        return {name: Estimate.of(each - base) for name, each in zip(processes, terms, strict=True)}
    sampled = changes_in_earnings(
        policy, [process for _, process in processes.values()], paths, deal.engine.seed
    )
    return dict(zip(processes, sampled, strict=True))


def _under(deal: Deal, model: Model) -> Deal:
    other = deal._moved()
    vars(other)["_fit"] = replace(deal._fit, model=model)
    return other
