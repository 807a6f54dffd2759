"""A swing's clauses as the rows of a linear program, for one schedule or a scenario tree.

There is one volume y for each decision. Along every path through the decisions,

    low ≤ y ≤ high                                          period limits
    low − short ≤ Σ y ≤ high + excess                       each month, quarter and the total
    |y / span − y before / span before| ≤ ramp
    −k (base − low) / n ≤ y − base ≤ k (high − base) / n    k whole, at most n, Σ k ≤ rights

See Kovacevic and Pflug, "Electricity swing option pricing by stochastic bilevel optimization",
section 2.1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import LinearProgram
from swingdesk.contracts.swing.entitlement import FIRM, Entitlement, Window


@dataclass(frozen=True, eq=False)
class Decisions:
    """A tree with one volume at each node. Every path has one node for each period."""

    periods: Ints
    parents: Ints
    """The node of the period before; −1 in the first period."""
    probabilities: Floats
    """Of reaching each node. They weigh the penalties, and may all be scaled by one factor."""

    @classmethod
    def schedule(cls, periods: int) -> Self:
        """A single path."""
        return cls(np.arange(periods), np.arange(periods) - 1, np.ones(periods))

    def paths(self, periods: slice) -> Ints:
        """For each node of the last of `periods`, the nodes that lead to it, by period."""
        nodes = [np.flatnonzero(self.periods == periods.stop - 1)]
        for _ in range(periods.stop - periods.start - 1):
            nodes.append(self.parents[nodes[-1]])
        return np.column_stack(nodes[::-1])


@dataclass(frozen=True, eq=False)
class SwingColumns:
    volumes: Ints
    """By node. Their gains are the caller's to set: probability × `Entitlement.margins`."""
    rights: Ints
    """By node, the rights used; empty without that clause."""
    window_rows: list[Ints]
    """For each window, tier by tier, its row on each path."""


def add_swing(
    program: LinearProgram, terms: Entitlement, decisions: Decisions, *, whole_rights: bool = True
) -> SwingColumns:
    """Every clause. Without `whole_rights` a right can be split, which relaxes the contract."""
    volumes = add_period_limits(program, terms, decisions)
    rows = [add_window(program, w, decisions, volumes) for tier in terms.tiers for w in tier]
    add_ramp(program, terms, decisions, volumes)
    rights = add_rights(program, terms, decisions, volumes, whole=whole_rights)
    return SwingColumns(volumes, rights, rows)


def add_period_limits(program: LinearProgram, terms: Entitlement, decisions: Decisions) -> Ints:
    """The columns of the volumes."""
    return program.add_columns(terms.low[decisions.periods], terms.high[decisions.periods])


def add_window(program: LinearProgram, window: Window, decisions: Decisions, volumes: Ints) -> Ints:
    """One row for each path through the window. A penalty buys a column that eases it."""
    paths = decisions.paths(window.periods)
    columns, weights = [volumes[paths]], [np.ones(paths.shape[1])]
    for penalty, sign in ((window.below, 1.0), (window.above, -1.0)):
        if penalty != FIRM:
            gains = -penalty * decisions.probabilities[paths[:, -1]]
            columns.append(program.add_columns(0.0, np.inf, gains)[:, None])
            weights.append(np.array([sign]))
    return program.add_rows(window.low, window.high, np.hstack(columns), np.concatenate(weights))


def add_ramp(
    program: LinearProgram, terms: Entitlement, decisions: Decisions, volumes: Ints
) -> None:
    if terms.span is None:
        return
    levels, ramp = 1 / terms.span[decisions.periods], terms.ramp
    later = np.flatnonzero(decisions.parents >= 0)
    pairs = np.column_stack([later, decisions.parents[later]])
    program.add_rows(-ramp, ramp, volumes[pairs], levels[pairs] * [1, -1])
    if terms.ramp_start is not None:
        first, start = np.flatnonzero(decisions.parents < 0)[:, None], terms.ramp_start
        program.add_rows(start - ramp, start + ramp, volumes[first], levels[first])


def add_rights(
    program: LinearProgram,
    terms: Entitlement,
    decisions: Decisions,
    volumes: Ints,
    *,
    whole: bool = True,
) -> Ints:
    """The columns of the rights used at each node."""
    if terms.rights is None:
        return np.empty(0, np.int64)
    base, most = terms.rights.base[decisions.periods], terms.rights.per_period[decisions.periods]
    used = program.add_columns(0.0, most, integer=whole)
    pairs, shares = np.column_stack([volumes, used]), np.maximum(most, 1)
    for limit, low, high in ((terms.high, -np.inf, base), (terms.low, base, np.inf)):
        reach = (limit[decisions.periods] - base) / shares
        program.add_rows(low, high, pairs, np.column_stack([np.ones(len(base)), -reach]))
    paths = decisions.paths(slice(0, len(terms.low)))
    program.add_rows(-np.inf, terms.rights.count, used[paths], 1.0)
    return used
