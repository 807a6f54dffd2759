"""Fuel that moves burn, such as for a start, beside what the output itself takes.

A solver's price is net of any unexpected move in the strike, which settles all cash that goes with
the volume. Where moves burn fuel at an uncertain price, it must see that move too. A row of prices
then has twice as many columns as periods: the net prices, and after them the strike's moves.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.contracts.replay import ROUNDING, moves_made
from swingdesk.contracts.rules import KIND, TARGET, Rules

UNCERTAIN_BURNS = "plant.start_fuel, plant.no_load_fuel or fuel.efficiency at an uncertain price"
CERTAIN_INSTEAD = "or give that fuel in money, as plant.start_cost and plant.no_load_cost"
"""For the messages of the methods that cannot see the strike's moves."""


def split(prices: Floats, periods: int) -> tuple[Floats, Floats | None]:
    """The net prices, and the strike's moves if the rows carry them."""
    return prices[..., :periods], prices[..., periods:] if prices.shape[-1] > periods else None


class Burner:
    """Follows the modes of some paths from their volumes, for rules with a single flow."""

    def __init__(self, rules: Rules, paths: int = 1) -> None:
        self._slack = ROUNDING * rules.size
        self._modes = {modes: np.full(paths, modes.opening) for modes in rules.burning}

    def branch(self, parents: Ints) -> None:
        """Go on with a path for each entry."""
        self._modes = {modes: held[parents] for modes, held in self._modes.items()}

    def burnt(self, volumes: Floats, first: int = 0) -> Floats:
        """By path and period from `first` on, in the unit of `Modes.burns`."""
        burnt, steps = np.zeros(volumes.shape), np.arange(first, first + volumes.shape[1])
        for modes, held in self._modes.items() if len(steps) else ():
            assert modes.burns is not None
            made = moves_made(modes, volumes, self._slack, first, held)
            burnt += modes.burns[steps, modes.moves[made, KIND]]
            held[:] = modes.moves[made[:, -1], TARGET]
        return burnt
