"""The `[engine]` table: which method to use, and how hard it works."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from swingdesk.base.terms import Count, Number, Terms

MAX_PATHS = 10_000_000

PlantKind = Literal["enumerated", "candidates", "quadratic", "quantile"]
APPROXIMATIONS: tuple[str, ...] = get_args(PlantKind)
SCHEMES = ("pde", "psor")
Paths = Annotated[Count, Field(ge=16, le=MAX_PATHS)]


class Engine(Terms):
    """What is left out is sized from the deal and the accuracy, never from the machine."""

    kind: Literal["auto", "lattice", "lsmc", "tree", "pde", "psor", PlantKind] = "auto"
    seed: Count = 0
    accuracy: Annotated[Number, Field(ge=1e-5, le=0.5)] | None = None
    """The width of the bounds to aim for, as a share of the value."""
    refinement: Annotated[Number, Field(ge=0.1, le=20)] = 1.0
    """Multiplies the density of the price and volume grids."""
    paths: Paths | None = None
    """For the value, the lower bound and other sampled results."""
    fitting_paths: Paths | None = None
    """For the regressions."""
    upper_paths: Paths | None = None
    """For the upper bound."""
    branches: Annotated[Count, Field(ge=2, le=1024, multiple_of=2)] | None = None
    """Samples of each step, from which the bounds' martingale takes its expectations."""
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.99
    """The chance that the bounds hold the true value."""
