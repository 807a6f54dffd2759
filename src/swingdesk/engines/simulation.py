"""Running a policy on simulated paths."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.contracts.burns import Burner
from swingdesk.contracts.replay import flows_of
from swingdesk.engines.driver import Account, Driver, Step
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import generator, opening_factors
from swingdesk.models.process import Process


def require_room(process: Process, paths: int) -> None:
    """For one stage of so many paths."""
    require_memory(
        4.0 * paths * (process.dimension + process.timeline.delivery.periods_per_day + 8),
        f"{paths:,} paths",
        "Lower engine.paths",
    )


def run(
    policy: Policy, paths: int, seed: int, purpose: str, *, paired: bool = False
) -> Iterator[Step]:
    """The policy on fresh paths, a stage at a time. With `paired`, path 2n + 1 mirrors 2n."""
    process = policy.process
    require_room(process, paths)
    rng, factors = generator(seed, purpose), opening_factors(process, paths, purpose)
    driver, stages = Driver(policy, len(factors)), process.timeline.stages
    for stage in track(range(stages), "Simulating", stages):
        normals = rng.standard_normal((-(-len(factors) // (1 + paired)), process.shocks))
        if paired:
            normals = np.hstack([normals, -normals]).reshape(2 * len(normals), process.shocks)
        factors = process.advance(stage, factors, normals[: len(factors)], rng)
        yield driver.step(factors)


@dataclass(frozen=True, eq=False)
class Paths:
    """Whole paths of a policy. Tables are by path and period."""

    spots: Floats
    settled: Floats
    """The prices that the contract sees: net of the moves of an index or of fuel."""
    volumes: Floats
    cash: Floats
    """By path: the discounted profit at the spot prices, after costs and penalties."""


def simulate(policy: Policy, paths: int, seed: int, purpose: str = "simulation") -> Paths:
    """Run a policy and keep every price and volume."""
    process, exposure = policy.process, policy.problem.exposure
    paths = len(opening_factors(process, paths, purpose))
    require_memory(
        3.0 * paths * len(exposure),
        f"Keeping {paths:,} paths",
        "Lower engine.paths and engine.upper_paths",
    )
    spots, settled, volumes = np.empty((3, paths, len(exposure)))
    account = Account(policy, paths)
    for step in run(policy, paths, seed, purpose):
        priced = process.timeline.priced(step.stage)
        volumes[:, priced] = account.book(step)
        spots[:, priced] = process.spots(step.stage, step.factors, priced)
        settled[:, priced] = process.forwards(step.stage, step.factors, priced)
    return Paths(spots, settled, volumes, account.profits)


@dataclass(frozen=True, eq=False)
class Expectations:
    volumes: Floats
    """By period."""
    deltas: Floats
    """By period: the change in value when its forward price rises by one."""
    volume_errors: Floats
    """The standard error of each group's sum."""
    delta_errors: Floats
    flows: Floats | None = None
    """By flow and period, where they do not follow from the mean volumes."""
    linked: dict[str, Floats] = field(default_factory=dict)
    """By linked price, where it was sampled: a row of deltas by month, and one of their errors."""


def sampled_expectations(policy: Policy, paths: int, seed: int, groups: Ints) -> Expectations:
    """Means over mirrored paths. `groups` numbers each period's month, say, from zero.

    An optimal policy need not react to a small move of the curve, so the delta is the mean of
    volume × the price's own sensitivity.
    """
    process, exposure = policy.process, policy.problem.exposure
    paths = len(opening_factors(process, paths, "deltas"))
    require_memory(2.0 * paths * (groups[-1] + 1), f"{paths:,} paths", "Lower engine.paths")
    means, sums = np.zeros((2, len(groups))), np.zeros((2, groups[-1] + 1, paths))
    rules = policy.problem.rules
    flows, steps = np.zeros((len(rules.flows), len(groups))), np.flatnonzero(rules.delivers)
    linked = {link.name: np.zeros((len(link.months), paths)) for link in process.linked}
    burner, shares = Burner(rules, paths), np.full(paths, 1 / paths)
    for step in run(policy, paths, seed, "deltas", paired=True):
        chosen, volumes = process.timeline.chosen(step.stage), step.move.volumes
        deltas = (
            volumes * process.sensitivities(step.stage, step.factors, chosen) * exposure[chosen]
        )
        paying = volumes + burner.burnt(volumes, chosen.start) if rules.burning else volumes
        for link in process.linked:
            growth = process.linked_sensitivities(link.name, step.stage, step.factors, chosen)
            linked[link.name] += link.deltas(paying * growth * exposure[chosen], chosen).T
        if len(flows) > 1:
            flows[:, chosen] = shares @ flows_of(rules, volumes, steps[chosen])
        for kind, table in enumerate((volumes, deltas)):
            means[kind, chosen] = shares @ table
            for group in set(groups[chosen].tolist()):
                sums[kind, group] += table @ (groups[chosen] == group)

    def errors(by_path: Floats) -> Floats:
        if process.branches:
            by_path = (by_path[..., :-1:2] + by_path[..., 1::2]) / 2
        count = by_path.shape[-1]
        return np.asarray(by_path.std(axis=-1, ddof=min(1, count - 1)) / count**0.5)

    linked = {name: np.array([each.mean(axis=1), errors(each)]) for name, each in linked.items()}
    several = flows if len(flows) > 1 else None
    return Expectations(means[0], means[1], errors(sums[0]), errors(sums[1]), several, linked)
