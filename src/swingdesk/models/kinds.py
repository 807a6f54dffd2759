"""The models that a deal can name, and the one it gets when it names none."""

from typing import Annotated

from pydantic import Field

from swingdesk.models.hourly.model import Hourly
from swingdesk.models.joint.model import Joint
from swingdesk.models.model import Evidence, Model
from swingdesk.models.multi_factor import MultiFactor
from swingdesk.models.observations import Days
from swingdesk.models.one_factor import OneFactor
from swingdesk.models.scenarios import Scenarios
from swingdesk.models.spikes.model import Spikes
from swingdesk.models.tree.model import Tree

AnyModel = Annotated[
    OneFactor | MultiFactor | Spikes | Hourly | Joint | Scenarios | Tree,
    Field(discriminator="kind"),
]


def default_model(evidence: Evidence) -> Model:
    """Hourly where deal and history allow it, since one factor misses the risk in the shape."""
    history, delivery = evidence.history, evidence.delivery
    if delivery.period == "day" or history is None or history.empty:
        return OneFactor()
    return Hourly() if Hourly.can_fit(Days.of(history, delivery)) else OneFactor()
