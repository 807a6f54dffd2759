"""Shocks to prices and volatilities, and a deal under one."""

import re
from dataclasses import dataclass
from typing import Self

from swingdesk.base.errors import InputError
from swingdesk.desk.deal import Deal
from swingdesk.desk.valuation import Valuation
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.settings import Engine

_PART = re.compile(r"(price|volatility)=([-+](?:\d{1,9}(?:\.\d*)?|\.\d+))(%?)")


@dataclass(frozen=True)
class Shock:
    name: str
    shift: float = 0.0
    """Added to every forward price."""
    scale: float = 1.0
    """Multiplies every forward price."""
    volatility: float = 1.0
    """Multiplies every volatility of the model."""

    @classmethod
    def of(cls, text: str) -> Self:
        """From `price=+5`, `price=-10%`, `volatility=+20%`, or one of each with a comma."""
        name = "".join(str(text).casefold().split())
        found = [_PART.fullmatch(part) for part in name.split(",")]
        parts = {part[1]: (float(part[2]), bool(part[3])) for part in found if part}
        if len(parts) < len(found) or not parts.get("volatility", (0, True))[1]:
            raise InputError(
                f"shock '{text}': write a change with its sign, as in price=+5, price=-10%, "
                "volatility=+20% or price=-10%,volatility=+20%."
            )
        if any(relative and size < -100 for size, relative in parts.values()):
            raise InputError(f"shock '{text}': takes away more than all. Give -100% or more.")
        size, relative = parts.get("price", (0.0, False))
        shift, scale = (0.0, 1 + size / 100) if relative else (size, 1.0)
        return cls(name, shift, scale, 1 + parts.get("volatility", (0.0, True))[0] / 100)

    def applied(self, deal: Deal, engine: Engine) -> Deal:
        """The model is not fitted again, so that the shock is the only change."""
        if self.volatility != 1 and not deal._fit.model.has_volatility:
            raise InputError("given paths and tree files have no volatility to shock.")
        return deal._moved(self.shift, self.scale, self.volatility, engine=engine)


def same_sample(valuation: Valuation) -> Engine:
    """Settings under which a shocked deal gets the engine and the random numbers of this one."""
    settings, policy = valuation._deal.engine, valuation._policy
    if settings.kind == "auto" and valuation.engine in ("lattice", "lsmc"):
        settings = settings.replace(kind=valuation.engine)
    if isinstance(policy, RegressionPolicy):
        settings = settings.replace(fitting_paths=policy.paths)
    if valuation.standard_error:
        settings = settings.replace(paths=valuation._trial.paths)
    return settings
