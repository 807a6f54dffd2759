"""Monthly futures on a plant's fuel and carbon, and how much of each the plant uses.

One unit of a month's future is spread evenly over the periods of that month in which the plant
delivers, and settles against their prices. So it earns Σ share × discount × (P − F).
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.burns import Burner
from swingdesk.engines.policy import Policy
from swingdesk.hedging.outcomes import PolicyRun
from swingdesk.models.links import Link
from swingdesk.models.process import Process


def uncertain_links(process: Process) -> list[Link]:
    """Of a plant's process."""
    return [link for link in process.linked if link.name in process.other_names]


def price_moves(process: Process, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
    """By path and period: a fuel's expected price, less its forward price of today."""
    growth = process.linked_sensitivities(name, stage, factors, periods)
    return process.other_forwards(name, stage, factors, periods) * (1 - 1 / growth)


def future_stakes(link: Link, discount: Floats) -> Floats:
    """By month and period: what one unit of a future earns when the period's price rises by one."""
    within = link.shares[link.of_period].T
    return np.asarray(within / within.sum(axis=1, keepdims=True) * discount)


class PlantRun(PolicyRun):
    """A policy's run that also keeps, by future and path, what it uses and what one unit earns.

    The futures are the months of the first uncertain price, and then those of the second.
    """

    def __init__(self, policy: Policy, paths: int, spread: Floats | None) -> None:
        super().__init__(policy, paths, spread)
        self.links, rules = uncertain_links(self.process), policy.problem.rules
        self.stakes = [future_stakes(link, rules.discount) for link in self.links]
        self._sums = np.zeros((2, len(self.links), len(self.stakes[0]), paths))
        self.used, self.payoffs = self._sums.reshape(2, -1, paths)
        self.mean_paying = np.zeros(len(self.process.curve))
        """By period: the output, and the MWh that would burn as much as starts and no-load do."""
        self._burner = Burner(rules, paths)

    def step(self, stage: int, factors: Floats) -> Floats:
        volumes, chosen = super().step(stage, factors), self.process.timeline.chosen(stage)
        paying = volumes + self._burner.burnt(volumes, chosen.start)
        paying *= self.policy.problem.rules.availability
        self.mean_paying[chosen] = paying.mean(axis=0)
        for link, stakes, used, payoffs in zip(self.links, self.stakes, *self._sums, strict=True):
            used -= link.deltas(paying, chosen).T
            moves = price_moves(self.process, link.name, stage, factors, chosen)
            payoffs += stakes[:, chosen] @ moves.T
        return volumes
