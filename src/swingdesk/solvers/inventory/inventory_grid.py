"""Where a storage's value function is kept.

The function bends or jumps at the limits and the ratchets, and wherever a full move or none
leads to such a place a period later. With round numbers these marks are few and the grid holds
them all, which makes it exact. Otherwise it holds those that arose last, which are the
sharpest, among even nodes. A move that ends the share θ of the way between nodes h apart is
then read as a lottery of variance θ (1 − θ) h², so the spacing is chosen to keep that small.
"""

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.solvers.inventory.facility import Facility

# Interpolating loses about that variance / (a period's move × the range) of the value.
_LOSS = 1.5e-5
_MOST_NODES = 4000
_CHEAP_NODES, _MOST_IN_ALL = 1.5e5, 2.5e7  # over all periods
_CHEAP_MARKS, _MOST_MARKS = 2e4, 2e6  # over all periods
_SHARPEST = 0.25  # marks for each even node, where they cannot all be kept
_SHARPEST_WITH_JUMPS = 3.0  # a missed jump costs the spacing, and a missed bend only its square


class InventoryGrid:
    """Time t is the start of period t, or the end of the one before."""

    def __init__(
        self, terms: Facility, allowed: list[Floats], refinement: float, loss: float = _LOSS
    ) -> None:
        """`loss` is the share of the value that interpolating may cost. Above the usual one, the
        grid is rough: it only has to steer a policy."""
        self.terms, self.allowed, self._rough = terms, allowed, loss > _LOSS
        most = int(min(_MOST_NODES, _MOST_IN_ALL / len(allowed)) * refinement) + 8
        self.extent = max(float(spans[-1, 1] - spans[0, 0]) for spans in allowed)
        self._bends = terms.pieces[1:, 0]
        unit, self.spacing, self.loss = self._spacings(most, refinement, max(loss, _LOSS))
        marks = None
        if unit is not None and not (self._rough and unit < self.spacing):
            marks = self._find_marks(unit, most // 2, complete=True)
        self.exact = marks is not None
        if unit is not None and self.exact:
            self.spacing, self.loss = unit, 0.0
        else:
            jumps = (terms.pieces[:-1, 1] < self._bends).any()
            each = _SHARPEST_WITH_JUMPS if jumps and not self._rough else _SHARPEST
            cheap = refinement * _CHEAP_MARKS / (4 if self._rough else 1)
            count = each * self.extent / self.spacing + cheap / len(allowed)
            count = min(count, most, _MOST_MARKS / len(allowed))
            marks = self._find_marks(self.spacing, int(count), complete=False)
        assert marks is not None
        self._marks = marks
        self._last: tuple[object, tuple[Floats, Flags]] | None = None

    def _spacings(
        self, most: int, refinement: float, loss: float
    ) -> tuple[float | None, float, float]:
        """A unit of all moves, if there is one; a spacing for when not; and what that loses."""
        terms, extent = self.terms, self.extent
        rates = np.column_stack([terms.withdrawal.high, terms.injection.high])
        _, periods, counts = np.unique(rates, axis=0, return_index=True, return_counts=True)
        levels = terms.capacity * (np.arange(32) + 0.5) / 32
        common = np.argsort(-counts)[:32]
        moves = np.array([terms.reach(p, levels) - levels[:, None] for p in periods[common]])
        weights = np.repeat(counts[common] / counts[common].sum() / moves[0].size, moves[0].size)
        moves, usual = np.abs(moves).ravel(), rates[periods[common[0]]]
        move = min(1.5 * float(weights @ moves), extent)
        if move <= terms.tolerance:
            return None, max(extent, terms.capacity / 8), 0.0
        daily = min(move * terms.rules.timeline.delivery.periods_per_day, extent)
        finest, coarsest = extent / most, daily / (1 if self._rough else 8)
        if terms.rules.timeline.stages < len(self.allowed) / 2:
            # No price move smooths the bends within a day, so a short deal gets all it can afford.
            coarsest = min(coarsest, extent * len(self.allowed) / (_CHEAP_NODES * refinement))
        coarsest = max(coarsest, finest)
        tried = [finest, *np.geomspace(finest, coarsest, 20)]
        for rate in np.minimum(usual[usual > 0], extent):
            tried += list(rate / np.arange(1, min(rate / finest, 400)))
        spacings = np.sort(tried)[::-1]
        shares = moves / spacings[:, None] % 1
        variances = (shares * (1 - shares)) @ weights * spacings**2
        units = spacings[variances <= terms.tolerance * spacings]
        # Marks that the grid misses cost as much as a small variance.
        losses = (variances + spacings**2 / 100) / (move * extent)
        good = np.flatnonzero((losses <= loss / refinement**2) & (spacings <= coarsest))
        best = good[0] if good.size else losses.argmin()
        return (float(units[0]) if units.size else None), spacings[best], float(losses[best])

    def _find_marks(self, spacing: float, most: int, complete: bool) -> list[Floats] | None:
        """At each time, the marks that are not even nodes; None if `complete` needs too many."""
        terms, tolerance = self.terms, self.terms.tolerance
        marks, ages, found = np.empty(0), np.empty(0), list[Floats]()
        given: list[bytes] = []
        for time in reversed(range(len(self.allowed))):
            parts = marks, ages, self.allowed[time], terms.lines[time : time + 1]
            before, given = given, [part.tobytes() for part in parts]
            if given == before:  # the marks have settled
                found.append(found[-1])
                continue
            if marks.size:
                lines = terms.lines[time][:, :, None, :]
                slopes = np.where(lines[..., 1] == 0, np.nan, lines[..., 1])
                sources = (marks - lines[..., 0]) / slopes
                first, last = terms.pieces.T[:, :, None, None]
                inside = (sources >= first) & (sources <= last)
                marks, ages = sources[inside], np.broadcast_to(ages + 1, inside.shape)[inside]
            spans = self.allowed[time]
            fresh = np.append(spans, self._bends)
            marks, ages = np.append(fresh, marks), np.append(np.zeros(len(fresh)), ages)
            useful = _within(spans, marks, 0.0)
            if complete:
                useful &= self._off_nodes(marks, spacing)
            marks, ages = marks[useful], ages[useful]
            order = np.argsort(marks)
            distinct = np.flatnonzero(np.diff(marks[order], prepend=-np.inf) > 2 * tolerance)
            marks, ages = marks[order][distinct], np.minimum.reduceat(ages[order], distinct)
            if len(marks) > most:
                if complete:
                    return None
                young = ages < max(np.partition(ages, most)[most], 1)
                marks, ages = marks[young], ages[young]
            found.append(marks[self._off_nodes(marks, spacing)])
        return found[::-1]

    def _off_nodes(self, levels: Floats, spacing: float) -> Flags:
        places = (levels - self.terms.opening) / spacing
        return np.asarray(np.abs(places - np.round(places)) * spacing > 2 * self.terms.tolerance)

    def key(self, time: int) -> tuple[bytes, bytes]:
        """Times with the same key have the same nodes."""
        return self.allowed[time].tobytes(), self._marks[time].tobytes()

    def nodes(self, time: int) -> tuple[Floats, Flags]:
        """The nodes, and whether the inventories between each and the next are allowed."""
        key, last = self.key(time), self._last  # most times have the grid of the one before
        if last is None or last[0] != key:
            last = self._last = key, self._nodes(time)
        return last[1]

    def _nodes(self, time: int) -> tuple[Floats, Flags]:
        spans, tolerance = self.allowed[time], self.terms.tolerance
        first, last = (spans[[0, -1], [0, 1]] - self.terms.opening) / self.spacing
        even = self.terms.opening + self.spacing * np.arange(np.ceil(first), last)
        inner = np.append(even, self._marks[time])
        wide = spans[:, 1] - spans[:, 0] > tolerance
        parts = [inner[_within(spans, inner, 2 * tolerance)], spans[:, 0], spans[wide, 1]]
        nodes = np.sort(np.concatenate(parts), kind="stable")
        return nodes, np.append(_within(spans, (nodes[:-1] + nodes[1:]) / 2, 0.0), False)


def _within(spans: Floats, levels: Floats, margin: float) -> Flags:
    span = np.maximum(np.searchsorted(spans[:, 0], levels, side="right") - 1, 0)
    return np.asarray((levels >= spans[span, 0] + margin) & (levels <= spans[span, 1] - margin))
