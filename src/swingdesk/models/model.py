"""What every price model offers: a fit to history, and a process on a timeline."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, cast

import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.terms import Terms
from swingdesk.delivery.alignment import TimeSeries
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import usual_calendar
from swingdesk.delivery.timeline import Timeline
from swingdesk.market.settlements import Settlements
from swingdesk.models.listing import flat
from swingdesk.models.process import Process

_VOLATILITIES = ("volatility", "weekday", "weekend")


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a model may be fitted to."""

    history: "TimeSeries | None"
    """Spot prices up to the valuation date."""
    delivery: Delivery
    curve: Floats
    holidays: str | None = None
    """The market's calendar of public holidays."""
    settlements: Settlements | None = None
    """Futures prices up to the valuation date."""
    for_lattice: bool = False
    """The user asks for the lattice, so a fit that chooses the factors must keep to two."""

    @property
    def holiday_calendar(self) -> str:
        """`holidays`, or else the time zone's, as for the curve."""
        return self.holidays or usual_calendar(self.delivery.timezone)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with all its parameters, and how they were found."""

    model: "Model"
    standard_errors: dict[str, Any] = field(default_factory=dict)
    """Of the parameters that were fitted, by name."""
    notes: tuple[str, ...] = ()
    """The choices that were made for the user."""
    alternatives: Callable[[], Mapping[str, "Model"]] = dict
    """Other models that the same data support, each by a short description of how it differs."""
    futures: Callable[["Model"], pd.DataFrame] | None = None
    """For a fit to a `quote_history`: gives a model's futures beside the realised ones.

    A row is a maturity, in `months` to delivery. The columns are `realised_volatility`,
    `model_volatility`, `realised_correlation` and `model_correlation`, the last two with the
    nearest future. Volatilities are per √year, in the unit of the model's own.
    """


class Model(Terms):
    """The `[model]` table. Parameters are per year; those left out are fitted."""

    kind: str

    @abstractmethod
    def fit(self, evidence: Evidence) -> Fit:
        """Fill in the missing parameters and keep the given ones."""

    @abstractmethod
    def process(self, timeline: Timeline, curve: Floats) -> Process:
        """The dynamics of a fitted model around a forward curve."""

    def parameters(self) -> dict[str, Any]:
        """The keys of a `[model]` table that gives this model."""
        return self.model_dump(mode="json", exclude_none=True)

    def reported(self) -> dict[str, Any]:
        """The `model` of a JSON result, which is also accepted as a `[model]` table."""
        return self.parameters()

    def figures(self) -> dict[str, float]:
        """The numbers that describe the model, by the names in `Fit.standard_errors`."""
        listed = flat(self.parameters()).items()
        return {name: value for name, value in listed if isinstance(value, float)}

    @property
    def _dynamics(self) -> "Model":
        """The model that moves the prices: this one, or the one that its tree is built from."""
        return self

    @property
    def has_volatility(self) -> bool:
        """Whether there is a volatility to scale. Given paths and trees from a file have none."""
        return self._dynamics.kind not in ("scenarios", "tree")

    def scaled(self, factor: float) -> Self:
        """The same model with every volatility multiplied."""
        return cast(Self, _scaled(self, factor))

    def with_closed_weekends(self) -> Self:
        """For a holder who sees no futures at weekends, if the model can tell the difference."""
        return self

    @property
    def loses_the_level(self) -> bool:
        """Whether a fit of the model, as it is given, leaves out how monthly prices move."""
        return False

    @property
    def moves_the_shape(self) -> bool:
        """Whether the periods of a day can move apart, as given paths and trees can."""
        source = self._dynamics
        return not self.has_volatility if source is self else source.moves_the_shape

    def left_out(self, *names: str) -> list[str]:
        """Those of `names` that the user has not given."""
        return [name for name in names if getattr(self, name) is None]


def _scaled(part: Any, factor: float, volatility: bool = False) -> Any:
    if isinstance(part, Terms):
        changes = {key: _scaled(x, factor, key in _VOLATILITIES) for key, x in part}
        return part.model_copy(update=changes)
    if isinstance(part, tuple | list):
        return tuple(_scaled(each, factor, volatility) for each in part)
    return part * factor if volatility and isinstance(part, float | int | pd.Series) else part
