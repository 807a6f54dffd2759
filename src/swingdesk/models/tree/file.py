"""Reading a scenario tree: a row for each node, with `node,parent,probability,spot` and more.

Probabilities are conditional on the parent. The root is stage 0, and stage t is the t-th
delivery period.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationInfo

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number, warn
from swingdesk.base.terms import LARGEST
from swingdesk.delivery.timeline import Timeline
from swingdesk.files.entry import FileEntry, Source
from swingdesk.models.tree.process import SPOT, Column, TreeProcess

_KEYS = ("node", "parent", "probability", SPOT)
_ROUNDING = 2e-3  # three branches written as 0.333 miss one by half of this

Fault = Callable[[int, str], InputError]
"""The error for a row and a cause."""


@dataclass(frozen=True, eq=False)
class NodeTable:
    """A checked tree. Each list has an item for each period, whose nodes are sorted by parent."""

    origin: Any
    """The file entry as written, or a description."""
    parents: list[Ints]
    chances: list[Floats]
    columns: dict[str, list[Floats]]
    sources: dict[Path, str] = field(default_factory=dict, repr=False)
    """The SHA-256 of the file that it was read from."""

    def process(self, timeline: Timeline) -> TreeProcess:
        """Where a stage prices several periods, its nodes are those of the last of them."""
        delivery = timeline.delivery
        if len(self.parents) != delivery.periods:
            raise InputError(
                f"model.file: the tree has {len(self.parents):,} stages after its root, but "
                f"{delivery.start} to {delivery.end} has {delivery.periods:,} periods. Give one "
                "stage for each period."
            )
        parents, chances = [], []
        columns: dict[str, Column] = {name: [] for name in self.columns}
        for stage in range(timeline.stages):
            periods = timeline.priced(stage)
            nodes = np.arange(len(self.parents[periods.stop - 1]) if periods.stop else 1)
            chance = np.ones(len(nodes))
            for column in columns.values():
                column.append(np.empty((len(nodes), periods.stop - periods.start)))
            for period in reversed(range(periods.start, periods.stop)):
                for name, column in columns.items():
                    column[-1][:, period - periods.start] = self.columns[name][period][nodes]
                chance, nodes = chance * self.chances[period][nodes], self.parents[period][nodes]
            parents.append(nodes)
            chances.append(chance)
        early = (timeline.chosen_at < timeline.priced_at).any()
        if early and timeline.priced_at[0] == 0 and len(parents[0]) > 1:
            raise InputError(
                "valuation_date: is the first delivery day, so the first price would be known "
                "despite the notice, but the tree branches there. Set an earlier date."
            )
        return TreeProcess(timeline, parents, chances, columns)


def read_tree(given: object, info: ValidationInfo) -> NodeTable:
    if isinstance(given, NodeTable):
        return given
    if isinstance(given, pd.DataFrame):
        return _from_frame(given)
    if not isinstance(given, str | PathLike | Mapping | FileEntry):
        raise InputError(f"must be a file or a data frame with the columns {', '.join(_KEYS)}.")
    from swingdesk.files.numerals import is_missing, is_number
    from swingdesk.files.table import read_table

    source, entry = Source.of(info), FileEntry.of(given)
    for key in ("column", "time_column", "stamps", "date_order", "timezone"):
        if getattr(entry, key):
            raise InputError(f"{key} does not apply to a tree, which has no times. Remove it.")
    path = source.locate(entry.file)
    table = read_table(entry.replace(file=path))
    sources = source.record(path)
    keys = [table.find(key) for key in _KEYS]
    columns = {SPOT: table.numbers(keys[3])}
    for at, header in enumerate(table.headers):
        if header and at not in keys and any(map(is_number, table.sample(at))):
            if header in columns:
                raise InputError(f"{path}: has two columns '{header}'. Rename or remove one.")
            columns[header] = table.numbers(at)
    nodes, parents = table.text(keys[0]), table.text(keys[1])
    known = set(nodes)
    parents = ["" if cell not in known and is_missing(cell) else cell for cell in parents]
    written = entry.model_dump(mode="json", exclude_defaults=True)
    origin = written if len(written) > 1 else written["file"]
    tree = _arranged(origin, nodes, parents, table.numbers(keys[2]), columns, table.fault)
    return replace(tree, sources=sources)


def _from_frame(frame: pd.DataFrame) -> NodeTable:
    if missing := [key for key in _KEYS if key not in frame.columns]:
        raise InputError(f"the data frame has no column '{missing[0]}'. Add it.")
    if frame.empty or frame.columns.has_duplicates:
        raise InputError("the data frame needs rows, and a different name for each column.")
    others = [name for name in frame.select_dtypes("number") if name not in _KEYS]
    try:
        columns = {str(name): frame[name].to_numpy(dtype=float) for name in (SPOT, *others)}
        chances = frame["probability"].to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise InputError("probability and spot must hold numbers only.") from None
    nodes, parents = (["" if pd.isna(x) else str(x) for x in frame[key]] for key in _KEYS[:2])
    return _arranged(
        f"a data frame of {len(frame)} nodes", nodes, parents, chances, columns,
        lambda row, cause: InputError(f"row {row + 1}: {cause}"),
    )  # fmt: skip


def _label(text: str) -> str:
    """A column with a gap is saved with decimals, so 3.0 names the node 3."""
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdigit() and not decimals.strip("0") else text


def _links(nodes: list[str], parents: list[str], fault: Fault) -> tuple[int, Ints]:
    """The root's row, and each row's parent row."""
    rows: dict[str, int] = {}
    for row, node in enumerate(map(_label, nodes)):
        if not node or rows.setdefault(node, row) != row:
            cause = f"node '{node}' appears twice" if node else "the node has no name"
            raise fault(row, f"{cause}. Give each node a name of its own.")
    above = np.array([rows.get(_label(parent), -1) for parent in parents])
    above[above == np.arange(len(above))] = -1
    roots = np.flatnonzero(above < 0).tolist()
    if not roots:
        raise fault(0, "every node has a parent. Leave the root's parent empty.")
    for row in roots:
        if _label(parents[row]) not in ("", "-1", "0", _label(nodes[row])):
            raise fault(row, f"the parent '{parents[row]}' is not a node. Correct it, or add it.")
    if len(roots) > 1:
        raise fault(
            roots[1],
            f"node '{nodes[roots[1]]}' is a second root, beside '{nodes[roots[0]]}'. Give it a "
            "parent.",
        )
    return roots[0], above


def _arranged(
    origin: Any,
    nodes: list[str],
    parents: list[str],
    chances: Floats,
    columns: dict[str, Floats],
    fault: Fault,
) -> NodeTable:
    root, above = _links(nodes, parents, fault)
    later = np.flatnonzero(above >= 0)
    if not later.size:
        raise fault(root, "the tree has only its root. Add a stage for each delivery period.")
    for name, values in {"probability": chances, **columns}.items():
        for row in later[~(np.abs(values[later]) <= LARGEST)][:1]:
            raise fault(row, f"node '{nodes[row]}' has no finite {name}. Fill it in.")
    for row in np.flatnonzero((chances <= 0) | (chances > 1 + _ROUNDING))[:1]:
        raise fault(
            row,
            f"the probability is {number(chances[row])}. Give a fraction above 0 and up to 1, "
            "and leave out nodes that cannot be reached.",
        )
    sums = np.bincount(above[later], chances[later], len(nodes))
    for row in np.flatnonzero((sums > 0) & (np.abs(sums - 1) > _ROUNDING))[:1]:
        raise fault(
            row,
            f"the probabilities of the children of node '{nodes[row]}' add up to "
            f"{number(sums[row])}. Give each as conditional on its parent, so that they add up "
            "to 1.",
        )
    if (miss := np.abs(sums[sums > 0] - 1).max()) > 1e-5:
        warn(f"the tree's probabilities miss 1 by up to {miss:.2g}, and were scaled to add up.")

    table = NodeTable(origin, [], [], {name: [] for name in columns})
    by_parent = later[np.argsort(above[later], kind="stable")]
    counts = np.bincount(above[later], minlength=len(nodes))
    firsts, level, reached = counts.cumsum() - counts, np.array([root]), [root]
    while counts[level].any():
        for row in level[counts[level] == 0][:1]:
            raise fault(
                row,
                f"node '{nodes[row]}' has no child, but others of stage {len(table.parents)} do. "
                "Continue every scenario to the last period.",
            )
        places = np.repeat(np.arange(len(level)), counts[level])
        rank = np.arange(len(places)) - np.searchsorted(places, places)
        level = by_parent[firsts[level][places] + rank]
        reached += level.tolist()
        table.parents.append(places)
        table.chances.append(chances[level] / sums[above[level]])
        for name, values in columns.items():
            table.columns[name].append(values[level])
    for row in np.setdiff1d(later, reached)[:1]:
        raise fault(row, f"node '{nodes[row]}' does not descend from the root. Correct its parent.")
    return table
