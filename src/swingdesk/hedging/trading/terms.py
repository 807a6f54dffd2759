"""The `[trading]` table: how futures are traded, and how often a backtest starts afresh."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from swingdesk.base.terms import Count, NonNegative, Positive, Terms
from swingdesk.files.dated import Dated

FEWEST_PATHS = 16
Days = Annotated[Count, Field(ge=1, le=36_500)]


class Trading(Terms):
    spread: NonNegative = 0.0
    """The ask less the bid, in price units. Every futures trade pays half of it."""
    lot: Positive | None = None
    """One contract in MW, or in the deal's unit an hour."""
    lot_volume: Positive | None = None
    """Or one contract as a volume over its whole delivery, such as 10,000 MMBtu."""
    every: Days = 1
    """Futures are traded on every n-th trading day."""
    spot: StrictBool = False
    """Whether simulated rolling intrinsic may also change the day's own volume, at its spot."""
    paths: Annotated[Count, Field(ge=FEWEST_PATHS, le=1_000_000)] | None = None
    """For simulated rolling intrinsic, and for the risk of a rebalanced hedge."""
    minutes: Positive = 5.0
    """Rolling intrinsic is refused if it is estimated to take longer."""
    solve_days: Days = 14
    """The most calendar days for which a backtest keeps one policy."""
    refit_days: Days = 91
    """A backtest fits the model again at the first new policy after so many days."""
    index: Dated | None = None
    """For a backtest: the real prices of the strike's index."""
    fuel: Dated | None = None
    """The same for a plant's fuel."""
    carbon: Dated | None = None

    @model_validator(mode="after")
    def _one_lot(self) -> Self:
        if self.lot is not None and self.lot_volume is not None:
            raise ValueError("has both lot and lot_volume. Keep one.")
        return self
