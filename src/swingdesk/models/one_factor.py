"""The one-factor model: dX = −mean_reversion X dt + volatility dW from X = 0."""

from typing import Literal

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.base.terms import NonNegative
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.gaussian import GaussianProcess, accumulated
from swingdesk.models.model import Evidence, Fit, Model


class OneFactor(Model):
    kind: Literal["one-factor"] = "one-factor"
    distribution: Literal["lognormal", "normal"] | None = None
    """S = F exp(X − Var X / 2), or S = F + X."""
    mean_reversion: NonNegative | None = None
    """Per year. The half-life is ln 2 divided by it."""
    volatility: NonNegative | None = None
    """Per √year: a fraction if lognormal, in price units if normal."""

    def fit(self, evidence: Evidence) -> Fit:
        if None in (self.distribution, self.mean_reversion, self.volatility):
            raise InputError("model: give distribution, mean_reversion and volatility.")
        return Fit(self)

    def process(self, timeline: Timeline, curve: Floats) -> GaussianProcess:
        assert self.mean_reversion is not None
        assert self.volatility is not None
        noise = self.volatility**2 * accumulated(2 * self.mean_reversion, timeline.steps)
        return GaussianProcess(
            timeline,
            curve,
            mean_reversion=np.array([self.mean_reversion]),
            noise=noise[:, None, None],
            lognormal=self.distribution == "lognormal",
        )
