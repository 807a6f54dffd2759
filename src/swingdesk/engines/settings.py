"""The `[engine]` table: which method to use, and how hard it works."""

from typing import Literal

from swingdesk.base.terms import Count, Terms


class Engine(Terms):
    kind: Literal["auto", "lattice"] = "auto"
    seed: Count = 0
