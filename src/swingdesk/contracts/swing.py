"""The terms of a swing contract."""

from typing import Literal

from swingdesk.base.terms import Terms
from swingdesk.files.entry import Varying


class Swing(Terms):
    side: Literal["call", "put"] = "call"
    strike: Varying
    volume: dict[str, Varying] | None = None
    power: dict[str, Varying] | None = None
    total: dict[str, float] | None = None
