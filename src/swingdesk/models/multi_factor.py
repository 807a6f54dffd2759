"""The multi-factor model: correlated factors as in `factor_model`, with spikes beside them."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import StrictBool, model_validator

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.base.terms import Number
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.factor import VaryingFactor, step_noise
from swingdesk.models.factor_model import FactorModel
from swingdesk.models.gaussian import CurveProcess, GaussianProcess, accumulated
from swingdesk.models.likelihood import FASTEST, SearchRange, peak, rounded
from swingdesk.models.model import Evidence, Fit
from swingdesk.models.observations import unit_unknown
from swingdesk.models.spikes.jumps import Jumps, warn_of_infinite_variance
from swingdesk.models.spikes.process import JumpProcess
from swingdesk.models.weekends import revealed_noise

SUMMARY = ("mean_reversion", "volatility")
_DAY_AND_MONTH = np.array([1, 30]) / DAYS_PER_YEAR


class MultiFactor(FactorModel):
    kind: Literal["multi-factor"] = "multi-factor"
    distribution: Literal["lognormal", "shifted", "normal"] | None = None
    """S = F exp(Y − Var Y / 2), the same for S + shift, or S = F + Y."""
    shift: Number | None = None
    """A shifted price stays above −shift."""
    spikes: Jumps | None = None
    """Jumps that die away, beside the factors."""
    closed_weekends: StrictBool | None = None
    """Whether the holder sees only the spot at weekends, and no futures. If it is left out, a
    backtest goes by its histories, and all else takes it as false."""

    @classmethod
    def pilipovic(cls, nu1: float, nu2: float, alpha1: float, alpha2: float = 0.0) -> Self:
        """dF/F = ν₁ e^(−α₁ τ) dW₁ + ν₂ (e^(−α₂ τ) − e^(−α₁ τ)) dW₂, τ years before delivery."""
        fast = float(np.hypot(nu1, nu2))  # the shocks that decay at α₁ are ν₁ dW₁ − ν₂ dW₂
        factors = (
            VaryingFactor(mean_reversion=alpha1, volatility=fast),
            VaryingFactor(mean_reversion=alpha2, volatility=nu2),
        )
        return cls(distribution="lognormal", factors=factors, correlation=-nu2 / (fast or 1))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shift is not None and self.distribution != "shifted":
            raise ValueError('shift needs distribution = "shifted". Set that, or remove shift.')
        if self.spikes is not None and self.distribution != "normal":
            self.spikes.check_lognormal()
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _with_summary(cls, given: Any, handler: Any) -> Any:
        """A JSON result's `model` has the summary too, and must be accepted back."""
        if not isinstance(given, Mapping) or not any(key in given for key in SUMMARY):
            return handler(given)
        model = handler({key: value for key, value in given.items() if key not in SUMMARY})
        for key in (key for key in SUMMARY if key in given):
            if given[key] != getattr(model, key):
                raise ValueError(
                    f"{key} only sums up the factors of this model, and cannot be set. Remove "
                    "it. It belongs under 'factors'."
                )
        return model

    @property
    def mean_reversion(self) -> float | None:
        """With `volatility`: the one factor that gives the spot price this model's variance both
        a day and 30 days ahead, on average over the seasons. None before the fit."""
        return self._summary()[0]

    @property
    def volatility(self) -> float | None:
        """See `mean_reversion`."""
        return self._summary()[1]

    def _summary(self) -> tuple[float | None, float | None]:
        parts = self._variance_factors()
        if not self.factors or any(factor.missing("") for factor in parts):
            return None, None
        rates, loadings, yearly = self.usual_year()
        yearly = yearly * (loadings.T @ loadings) / 12
        day, month = step_noise(rates, yearly, _DAY_AND_MONTH).sum(axis=(1, 2))
        if day <= 0:
            return 0.0, 0.0

        def nearness(rate: float) -> float:
            short, long = accumulated(2 * rate, _DAY_AND_MONTH)
            return -abs(float(long / short - month / day))

        rate = peak(nearness, SearchRange(0.0, FASTEST, 1.0))
        return rounded(rate), rounded((day / accumulated(2 * rate, _DAY_AND_MONTH)[0]) ** 0.5)

    def reported(self) -> dict[str, Any]:
        return self.parameters() | dict(zip(SUMMARY, self._summary(), strict=True))

    def _variance_factors(self) -> tuple[VaryingFactor, ...]:
        return self.factors if self.spikes is None else (*self.factors, self.spikes.as_factor())

    def fit(self, evidence: Evidence) -> Fit:
        missing, spikes = self.missing(), self.spikes
        missing += [] if spikes is None else spikes.missing
        sizes = [factor.volatility for factor in self.factors]
        sizes += [] if spikes is None else [spikes.mean_spike]
        if any(np.any(size) for size in sizes if size is not None):
            if self.distribution is None:
                raise unit_unknown("volatility")
            if self.distribution == "shifted" and self.shift is None:
                raise InputError(
                    "model.shift: is missing, and a given volatility is a fraction of the price "
                    "plus the shift. Give the shift too, or leave the volatilities to the fit."
                )
        if missing:
            from swingdesk.models.multi_factor_fit import fitted  # it loads the compiler

            fit = fitted(self, evidence, missing)
        else:
            factors = tuple(factor.filled("", factor.given("")) for factor in self.factors)
            shift = self.shift or 0.0 if self.distribution == "shifted" else None
            distribution = self.distribution or "normal"  # left out only where nothing moves
            keys = {
                "distribution": distribution,
                "shift": shift,
                "spikes": spikes and spikes.filled,
            }
            fit = Fit(self.with_factors(factors, **keys))
        if spikes is not None and self.distribution != "normal":
            warn_of_infinite_variance("model.spikes.mean_spike", spikes.largest_mean)
        return fit

    def with_closed_weekends(self) -> Self:
        is_open = self.closed_weekends is None and len(self.factors) > 1
        return self.replace(closed_weekends=True) if is_open else self

    def process(self, timeline: Timeline, curve: Floats) -> GaussianProcess | JumpProcess:
        loaded = self.slow_scale is not None or any(f.loading is not None for f in self.factors)
        noise, loadings = self.noise(timeline), self.period_loadings(timeline)
        if self.closed_weekends:
            noise = revealed_noise(timeline, self.rates, noise, loadings)
        calm = (CurveProcess if loaded else GaussianProcess)(
            timeline,
            curve,
            mean_reversion=self.rates,
            noise=noise,
            lognormal=self.distribution != "normal",
            shift=self.shift or 0.0,
            loadings=loadings,
        )
        return calm if self.spikes is None else self.spikes.beside(calm)
