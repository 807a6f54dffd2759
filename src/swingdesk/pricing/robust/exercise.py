"""The buyer's exercise as decisions: volumes = intrinsic schedule + Σ decision × direction.

With exact stages a direction moves one period. With aggregated stages it leads from the intrinsic
schedule to a profile, which solves

    maximise Σ (margin − cut-off) × volume, within the period limits and the ramp

for one cut-off (Dobrzynski, 5.1). The decisions are then weights that add up to at most one. All
profiles end their stage on the intrinsic level and leave from there, so every mixture keeps the
ramp across the borders, and weights of zero keep the whole contract.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import Interruptible
from swingdesk.base.progress import track
from swingdesk.contracts.swing import program as rows
from swingdesk.contracts.swing.entitlement import FIRM, Entitlement
from swingdesk.pricing.robust.program import Charges, Decisions, Limits, Matrix


@dataclass(frozen=True, eq=False)
class Exercise:
    intrinsic: Floats
    """By period."""
    directions: Matrix
    """By decision and period."""
    decisions: Decisions
    labels: Ints
    """For each decision, its profile, or with exact stages its period."""
    profiles: Floats | None = None
    """By profile and period."""


def intrinsic_schedule(terms: Entitlement, curve: Floats) -> Floats:
    lp = Interruptible("the intrinsic schedule")
    volumes = rows.add_swing(lp, terms, rows.Decisions.schedule(len(curve))).volumes
    lp.set_gains(volumes, terms.margins(curve, slice(None)))
    return np.clip(lp.maximise().columns[volumes], terms.low, terms.high)


def by_period(terms: Entitlement, intrinsic: Floats, borders: Ints, dates: Ints) -> Exercise:
    """Stage t fixes the periods `borders[t]:borders[t + 1]` on `dates[t]`."""
    free = np.flatnonzero(terms.high > terms.low)
    shape = len(free), len(intrinsic)
    directions = Matrix(((terms.high - terms.low)[free], (np.arange(len(free)), free)), shape)
    volumes = Matrix(directions.T)
    limits = [(volumes, terms.low - intrinsic, terms.high - intrinsic)]
    if terms.span is not None:
        start = terms.ramp_start
        reach = np.full(len(intrinsic), terms.ramp)
        reach[0] = np.inf if start is None else terms.ramp
        levels = sparse.diags_array(1 / terms.span)
        steps = Matrix(levels - sparse.eye_array(len(intrinsic), k=-1) @ levels)
        taken = np.diff(intrinsic / terms.span, prepend=start or 0.0)
        limits.append((Matrix(steps @ volumes), -reach - taken, reach - taken))
    own = np.repeat(dates, np.diff(borders))[free]
    return Exercise(
        intrinsic, directions, _decisions(terms, intrinsic, directions, own, limits), free
    )


def cutoff_profiles(
    terms: Entitlement, curve: Floats, intrinsic: Floats, borders: Ints, count: int
) -> Floats:
    """From the most that a stage can take to the least. Cut-offs are quantiles of its margins."""
    lp, path = Interruptible("the profiles"), rows.Decisions.schedule(len(curve))
    volumes = rows.add_period_limits(lp, terms, path)
    rows.add_ramp(lp, terms, path, volumes)
    if terms.span is not None:
        ends = borders[1:-1] - 1
        lp.set_limits(volumes[ends], intrinsic[ends], intrinsic[ends])
    margins, profiles = terms.margins(curve, slice(None)), []
    for share in track(np.linspace(0, 1, count), "Drawing profiles", count):
        cutoffs = [np.quantile(margins[first:stop], share) for first, stop in pairwise(borders)]
        gains = margins - np.repeat(cutoffs, np.diff(borders))
        lp.set_gains(volumes, gains if 0 < share < 1 else 1 - 2 * share)
        profiles.append(np.clip(lp.maximise().columns[volumes], terms.low, terms.high))
    return np.array(profiles)


def by_profile(
    terms: Entitlement, intrinsic: Floats, profiles: Floats, borders: Ints, dates: Ints
) -> Exercise:
    blocks, stages, labels = [], [], []
    noise = 1e-9 * (terms.high - terms.low).max()
    for stage, (first, stop) in enumerate(pairwise(borders)):
        moves = profiles[:, first:stop] - intrinsic[first:stop]
        moves[np.abs(moves) <= noise] = 0
        kept = [
            at
            for at, move in enumerate(moves)
            if move.any() and (at == 0 or np.abs(move - moves[at - 1]).max() > noise)
        ]
        blocks.append(Matrix(moves[kept]))
        stages += [stage] * len(kept)
        labels += kept
    directions, owners = Matrix(sparse.block_diag(blocks)), np.array(stages, np.int64)
    count, sums = len(owners), Matrix((np.arange(len(dates))[:, None] == owners).astype(float))
    limits = [
        (Matrix(sparse.identity(count)), np.zeros(count), np.full(count, np.inf)),
        (sums, np.full(len(dates), -np.inf), np.ones(len(dates))),
    ]
    decisions = _decisions(terms, intrinsic, directions, dates[owners], limits)
    return Exercise(intrinsic, directions, decisions, np.array(labels, np.int64), profiles)


def _decisions(
    terms: Entitlement,
    intrinsic: Floats,
    directions: Matrix,
    dates: Ints,
    limits: list[tuple[Matrix, Floats, Floats]],
) -> Decisions:
    """Adds the months, quarters and the total: as limits where firm, and else as charges."""
    windows = [window.beyond(intrinsic) for tier in terms.tiers for window in tier]
    sums = np.array([directions[:, window.periods].sum(axis=1) for window in windows])
    sums = sums.reshape(len(windows), len(dates))
    sums[np.abs(sums) <= terms.tolerance] = 0
    firm = np.array([window.firm_range for window in windows]).reshape(-1, 2)
    matrices, lows, highs = zip(*limits, (Matrix(sums), firm[:, 0], firm[:, 1]), strict=True)
    penalties = [(at, w.low, 0.0, w.below) for at, w in enumerate(windows) if w.below != FIRM]
    penalties += [(at, w.high, w.above, 0.0) for at, w in enumerate(windows) if w.above != FIRM]
    places, kinks, above, below = np.array(penalties, dtype=float).reshape(-1, 4).T
    return Decisions(
        dates,
        Limits.of(Matrix(sparse.vstack(matrices)), np.concatenate(lows), np.concatenate(highs)),
        Charges(Matrix(sums[places.astype(np.int64)]), kinks, above, below),
    )
