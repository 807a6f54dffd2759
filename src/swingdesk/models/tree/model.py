"""A scenario tree as the price model: read from a file, or built from another model."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import warn
from swingdesk.base.terms import Count
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.hourly.model import Hourly
from swingdesk.models.joint.model import Joint
from swingdesk.models.model import Evidence, Fit, Model
from swingdesk.models.multi_factor import MultiFactor
from swingdesk.models.one_factor import OneFactor
from swingdesk.models.scenarios import Scenarios
from swingdesk.models.spikes.model import Spikes
from swingdesk.models.tree.file import NodeTable, read_tree
from swingdesk.models.tree.process import SPOT, TreeProcess

USUAL_SCENARIOS = 1000

if TYPE_CHECKING:
    Nodes = NodeTable
else:
    Nodes = Annotated[Any, PlainValidator(read_tree), PlainSerializer(lambda table: table.origin)]

SourceModel = Annotated[
    OneFactor | MultiFactor | Spikes | Hourly | Joint | Scenarios, Field(discriminator="kind")
]


class Tree(Model):
    kind: Literal["tree"] = "tree"
    file: Nodes | None = None
    """A file or data frame with `node,parent,probability,spot` and any further columns."""
    source: SourceModel | None = None
    """The model to build the tree from, instead."""
    method: Literal["clustering", "forward-selection"] | None = None
    """By default clustering."""
    scenarios: Annotated[Count, Field(ge=1)] | None = None
    """The leaves to aim for, by default 1,000. The tree branches where prices spread most."""
    branching: tuple[Annotated[Count, Field(ge=1, le=1000)], ...] | None = None
    """Instead: each node's children, stage by stage. Later stages do not branch."""
    seed: Count | None = None
    """By default the engine's."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.source is None):
            raise ValueError("a tree needs exactly one of file and source (a model to build from).")
        for key in ("method", "scenarios", "branching", "seed"):
            if self.file is not None and getattr(self, key) is not None:
                raise ValueError(f"{key} is for building a tree, but this one is read. Remove it.")
        if self.scenarios is not None and self.branching is not None:
            raise ValueError("has both scenarios and branching. Keep one.")
        return self

    @property
    def _dynamics(self) -> Model:
        return self.source or self

    def seeded(self, seed: int) -> Self:
        return self.replace(seed=seed) if self.source and self.seed is None else self

    def own_curve(self, delivery: Delivery) -> Floats:
        """The mean of each stage of a tree file."""
        assert self.file is not None
        return self.file.process(Timeline.of(delivery, delivery.start)).curve

    def fit(self, evidence: Evidence) -> Fit:
        if self.source is not None:
            found = self.source.fit(evidence)
            errors = {f"source.{name}": error for name, error in found.standard_errors.items()}
            return Fit(self.replace(source=found.model), errors, found.notes, futures=found.futures)
        moves = evidence.curve - self.own_curve(evidence.delivery)
        if not moves.any():
            return Fit(self)
        note = (
            "The tree's spot prices were shifted so that their mean is the forward curve: by "
            f"{moves.mean():+.4g} on average, and by {np.abs(moves).max():.4g} at most."
        )
        if abs(moves.mean()) > 0.1 * np.abs(evidence.curve).mean():
            warn(f"{note} Check that tree and curve are for the same market and unit.")
        return Fit(self, notes=(note,))

    def process(self, timeline: Timeline, curve: Floats) -> TreeProcess:
        if self.source is not None:
            from swingdesk.models.tree.building import build_tree  # it loads the compiler

            return build_tree(
                self.source.process(timeline, curve),
                self.seed or 0,
                self.scenarios or USUAL_SCENARIOS,
                self.branching,
                cluster=self.method != "forward-selection",
            )[0]
        assert self.file is not None
        tree = self.file.process(timeline)
        moves = curve - tree.curve
        spots = [own + moves[timeline.priced(s)] for s, own in enumerate(tree.columns[SPOT])]
        return TreeProcess(timeline, tree.parents, tree.chances, tree.columns | {SPOT: spots})
