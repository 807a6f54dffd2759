"""`storage-three-factors` against StOpt's regression, in CPU seconds on one thread.

Quality is how far below the proven upper bound a policy's expected profit lies. One judge runs
every policy on the same fresh paths, and takes the noise out with one close value function.
Each library tries settings from cheap to dear. For each quality, the cheapest are compared twice:

- on the time to fit the policy, from the deal's terms in memory: grids, paths and regressions;
- on the time to a lower bound, which is that fit plus a run of the policy on enough fresh paths
  for one standard error. Each library does that without the judge. A first sample, which neither
  pays for, says how many paths are enough. swingdesk then runs them. StOpt's would take minutes,
  so its first sample's time is scaled up.

Imports, compiling and the upper bound are timed on neither side.
"""

import os

os.environ |= dict.fromkeys(("SWINGDESK_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

import math
import sys
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.engines.earnings import earnings
from swingdesk.engines.policy import Policy
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.sampling import Estimate, generator

DEAL = Path(__file__).parent / "storage-three-factors.toml"
QUALITIES = (0.005, 0.003, 0.002)  # shares of the value
STANDARD_ERROR = 0.0005  # of a lower bound, as a share of the value
JUDGING_PATHS, BRANCHES = 384, 4
# Fitting paths and refinement.
OURS = [(48, 0.1), (128, 0.1), (208, 0.1), (304, 0.3)]
# The fields of `stopt_storage.Settings`.
THEIRS = [
    (3000, 10_000, (3, 1, 1), 3),
    (8000, 10_000, (4, 2, 1), 5),
    (28_000, 10_000, (6, 2, 1), 5),
]


class Ours:
    def __init__(self, deal, paths, refinement):
        self.label = f"{paths} paths, refinement {refinement}"
        deal = deal.replace(engine={"fitting_paths": paths, "refinement": refinement, "seed": 1})
        started = time.process_time()
        self.policy = RegressionPolicy(*resolve(deal), deal.engine)
        self._continuations = list(self.policy.forwards())
        self.seconds, self.remark = time.process_time() - started, ""

    def move(self, day, factors, prices, states):
        move = self.policy.decide(day, self._continuations[day], factors, prices, states)
        return move.states, move.cash

    def lower_bound(self, error):
        """The policy's mean profit, and the seconds that it takes to this standard error."""
        first = earnings(self.policy, 768, BRANCHES, 1, "pilot")[0]
        paths = max(math.ceil(first.samples * (first.standard_error / error) ** 2), 96)
        started = time.process_time()
        earnings(self.policy, paths, BRANCHES, 1, "valuing")
        return first, time.process_time() - started


class Theirs:
    def __init__(self, deal, *fields):
        from stopt_storage import Settings, StoptPolicy

        settings, (problem, self._process) = Settings(*fields), resolve(deal)
        self.policy = StoptPolicy(deal.storage, problem.exposure, self._process, settings, seed=1)
        self.seconds, self._months = self.policy.seconds, deal.delivery.month_of
        self.label = (
            f"{settings.paths:,} paths, levels {settings.spacing:,} apart, "
            f"{'×'.join(map(str, settings.meshes))} cells"
        )
        self.remark = f"{1 - self.policy.in_stopt / self.seconds:.0%} outside StOpt"

    def move(self, day, factors, prices, states):
        changes, cash = self.policy.decide(day, factors, prices[:, 0], states[:, 0])
        return states + changes[:, None], cash

    def lower_bound(self, error):
        started = time.process_time()
        first = self._sample()
        return first, (time.process_time() - started) * (first.standard_error / error) ** 2

    def _sample(self, pairs=1500):
        """Mirrored paths, less a hedge: by month, each shock times the price, with and without the
        level held. All of those have a mean of zero."""
        process, rng = self._process, generator(1, "valuing")
        factors, states = process.start(2 * pairs), np.zeros((2 * pairs, 1))
        prices, profits = np.full((2 * pairs, 1), process.curve[0]), np.zeros(2 * pairs)
        hedges = np.zeros((2 * pairs, self._months[-1] + 1, 2 * process.shocks))
        for day, month in enumerate(self._months):
            normals = rng.standard_normal((pairs, process.shocks))
            normals = np.vstack([normals, -normals])
            hedges[:, month] += np.hstack([normals * prices, normals * prices * states / 1e6])
            factors = process.advance(day, factors, normals, rng)
            prices = process.prices(day, factors)
            states, cash = self.move(day, factors, prices, states)
            profits += cash
        profits, hedges = (each.reshape(2, pairs, -1).mean(axis=0) for each in (profits, hedges))
        terms = np.column_stack([np.ones(pairs), hedges])
        fitted, _, rank, _ = np.linalg.lstsq(terms, profits[:, 0])
        variance = np.sum((profits[:, 0] - terms @ fitted) ** 2) / (pairs - rank)
        return Estimate(fitted[0], (variance / pairs) ** 0.5, pairs)


class Judged(Policy):
    """A rival's moves beside the judge's value function, whose increments have a mean of zero."""

    def __init__(self, judge, rival):
        self.problem, self.process = judge.problem, judge.process
        self._judge, self._rival = judge, rival

    def forwards(self):
        return self._judge.forwards()

    def backwards(self):
        return self._judge.backwards()

    def decide(self, stage, continuation, factors, prices, states):
        best = self._judge.decide(stage, continuation, factors, prices, states)
        states, cash = self._rival.move(stage, factors, prices, states)
        if stage == self.process.timeline.stages - 1:
            assert np.abs(states).max() < 1e-3, "the storage must close empty"
        return replace(best, states=states, cash=cash)


class Judge:
    def __init__(self, deal):
        result = swingdesk.value(deal)
        self.value, self._policy, gap = result.value, result._policy, result._trial.gap
        self.gap = (gap.mean + gap.margin(0.99)) / self.value
        """From what its own policy earns to the 99% upper bound."""
        self._own = self._earned(self._policy)

    def _earned(self, policy):
        return earnings(policy, JUDGING_PATHS, BRANCHES, 0, "judging")[1]

    def shortfall(self, rival):
        """Below the upper bound, as a share of the value."""
        losses = self._own - self._earned(Judged(self._policy, rival))
        return Estimate.of(self.gap + losses / self.value)


def cheapest(judge, kind, deal, trials):
    """By quality: the seconds for the fit, and for the fit with its lower bound."""
    found = {}
    for settings in trials:
        rival = kind(deal, *settings)
        short = judge.shortfall(rival)
        own, sampling = rival.lower_bound(STANDARD_ERROR * judge.value)
        whole = rival.seconds + sampling
        expected = judge.value * (1 + judge.gap - short.mean)
        assert abs(own.mean - expected) < 4 * own.standard_error + 0.002 * expected, "misjudged"
        print(
            f"  {rival.label:50}{short.mean:7.3%} ± {short.standard_error:.3%}"
            f"{rival.seconds:8.2f}{whole:10.2f}  {rival.remark}",
            flush=True,
        )
        for quality in QUALITIES:
            if short.mean + 2 * short.standard_error <= quality:
                found[quality] = np.minimum(found.get(quality, np.inf), (rival.seconds, whole))
    return found


def main():
    if not find_spec("pystopt"):
        sys.exit('This needs StOpt: pip install ".[bench]"')
    deal = swingdesk.load(DEAL)
    judge = Judge(deal)
    Theirs(deal, 64, 100_000, (1, 1, 1), 1)  # compiles its kernel
    print(f"The value is {judge.value:,.0f}. The judge's own shortfall is {judge.gap:.3%}.")
    print(f"{'swingdesk':52}{'shortfall':>16}   fit s   bound s")
    ours = cheapest(judge, Ours, deal, OURS)
    print("StOpt")
    theirs = cheapest(judge, Theirs, deal, THEIRS)
    for quality in QUALITIES:
        if quality in ours and quality in theirs:
            fit, bound = theirs[quality] / ours[quality]
            verdict = f"{fit:.1f} times as fast to the policy, {bound:.1f} to its lower bound"
        else:
            reached = [n for n, each in (("swingdesk", ours), ("StOpt", theirs)) if quality in each]
            verdict = f"reached by {' '.join(reached) or 'neither'}"
        print(f"Within {quality:.1%}: {verdict}.")
    print("The aim is 50 times, to the lower bound.")


if __name__ == "__main__":
    main()
