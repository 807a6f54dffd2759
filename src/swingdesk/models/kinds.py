"""The models that a deal can name, and the one it gets when it names none."""

from swingdesk.models.model import Evidence, Model
from swingdesk.models.one_factor import OneFactor

AnyModel = OneFactor


def default_model(evidence: Evidence) -> Model:
    return OneFactor()
