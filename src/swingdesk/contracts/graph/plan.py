"""Which graph a swing's clauses get, and what its user should know about it."""

from dataclasses import dataclass
from functools import partial

from swingdesk.base.errors import InputError, warn
from swingdesk.base.limits import memory_limit, require_memory
from swingdesk.contracts.graph.convex_grid import convex_graph
from swingdesk.contracts.graph.corridor import Lines
from swingdesk.contracts.graph.levels import Levels
from swingdesk.contracts.graph.machine import DeadEndError, Graph, Machine, TooLargeError
from swingdesk.contracts.graph.rights_corridor import rights_corridor
from swingdesk.contracts.graph.rights_grid import exact_graph, rounded_graph, unused_share
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.swing.feasibility import feasible_schedule

_NUMBERS_A_MOVE = 12  # while a graph is being built
# The moves of a machine without windows. Under windows it is solved many times for each path.
_MOVES_ALONE, _MOVES_UNDER_WINDOWS = 1e7, 1e6
_FEW_OFFSETS = 4
_WORTH_A_WARNING = 0.005  # of the flexibility


@dataclass(frozen=True, eq=False)
class Plan:
    graph: Graph
    relaxed: Graph | None = None
    """One without windows that can follow any schedule on average, for the upper bound."""
    notes: tuple[str, ...] = ()
    lines: tuple[Lines, ...] = ()
    """Where rights are followed between the states: those before each layer, and the last."""

    @property
    def exact(self) -> bool:
        return self.relaxed is None and not self.lines


def plan_graph(terms: Entitlement, refinement: float) -> Plan:
    """Refuses limits that cannot be met, and a graph that would not fit in memory."""
    try:
        return _plan(Levels(terms), refinement, memory_limit() / 8 / _NUMBERS_A_MOVE)
    except DeadEndError:
        feasible_schedule(terms)  # says which limits clash
        raise InputError(
            "swing: the limits can be met only to within rounding. Widen one of the totals."
        ) from None
    except TooLargeError as error:
        clauses = ["swing.ramp"] * (terms.span is not None)
        clauses += ["swing.rights"] * (terms.rights is not None)
        clauses += [tier[0].name.split()[0] for tier in terms.tiers]
        what = f"Valuing {' with '.join(clauses)} over {len(terms.low):,} periods"
        remedy = "Use longer periods or a shorter delivery, leave out one of these clauses"
        require_memory(error.args[0] * _NUMBERS_A_MOVE, what, remedy)
        raise InputError(f"{what} needs too many states. {remedy}.") from None


def _plan(levels: Levels, refinement: float, most: float) -> Plan:
    terms, notes = levels.terms, []
    if terms.span is not None and levels.moves(1, 1) > 2 * most:
        raise TooLargeError(levels.moves(1, 1) / 2)
    if terms.span is None and terms.rights is not None and terms.tiers:
        if (graph := exact_graph(levels, refinement, most)) is not None:
            return Plan(graph)
        if len(terms.tiers) == 1:
            graph, lines = rights_corridor(levels, refinement, most)
            return Plan(graph, lines=lines)
    budget = min((_MOVES_UNDER_WINDOWS if terms.tiers else _MOVES_ALONE) * refinement**2, most)
    parts = _parts(levels, budget)
    if parts is None:
        relaxed = Machine(levels, levels.inside(), terms.low).graph(most)
    else:
        slack = levels.slack(parts)
        relaxed = Machine(levels, levels.outside(parts), terms.low, slack=slack).graph(most)
        notes.append(
            "The limits have too many different values to follow swing.ramp exactly, so the "
            "value can be a little low and the upper bound high. Raise engine.refinement to "
            "narrow them."
        )
    if not terms.tiers:
        if parts is None:
            return Plan(relaxed)
        graph = Machine(levels, levels.inside(parts, 1), terms.low).graph(most)
    elif terms.rights is None:
        graph, grid = convex_graph(levels, refinement, most, partial(feasible_schedule, terms))
        if grid.cells < 1 or grid.cells * len(terms.low) < 3 * terms.timeline.stages:
            notes.append(
                f"The volume taken is followed in steps of {grid.spacing:.3g}, so the value can "
                "be low. Raise engine.refinement for smaller steps."
            )
    else:
        graph, unit = rounded_graph(levels, refinement, most, partial(feasible_schedule, terms))
        unused = unused_share(levels, unit)
        notes.append(
            f"With swing.rights under these limits, volumes move in steps of {unit:.4g}, so the "
            "value can be low and the upper bound is loose. Both bounds hold for any volumes."
        )
        if unused > _WORTH_A_WARNING:
            warn(
                f"swing.rights: steps of {unit:.4g} leave {unused:.1%} of the rights' reach or of "
                "the ramp unused, and the value can be too low by about as much. Raise "
                "engine.refinement, or round the limits to a common unit."
            )
    return Plan(graph, relaxed, tuple(notes))


def _parts(levels: Levels, budget: float) -> int | None:
    """Into how many even steps to divide the ramp, or None if the exact levels are affordable."""
    if levels.terms.span is None or levels.terms.ramp == 0:
        return None
    offsets = len(levels.offsets(1))
    if offsets <= _FEW_OFFSETS or levels.moves(1, offsets) <= 3 * budget:
        return None
    return max(int((budget / levels.moves(1, 1)) ** 0.5), 1)
