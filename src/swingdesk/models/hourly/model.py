"""The hourly vector models P1 and P2 of the power plant thesis, with a slow factor added."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, warn
from swingdesk.base.terms import NonNegative, Number
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.factor import SLOW_BELOW, Factor, VaryingFactor
from swingdesk.models.factor_model import FactorModel
from swingdesk.models.gaussian import GaussianProcess
from swingdesk.models.hourly.process import INSTANT, HourlyProcess, principal_components
from swingdesk.models.hourly.within_hour import WithinHour
from swingdesk.models.hourly.within_hour_fit import LEAST_DAYS as LEAST_FINE_DAYS
from swingdesk.models.hourly.within_hour_fit import fit_within_hour
from swingdesk.models.likelihood import DIGITS
from swingdesk.models.model import Evidence, Fit
from swingdesk.models.observations import (
    HOURS,
    Days,
    Distribution,
    logarithms,
    observed,
    settle_distribution,
    unit_unknown,
)

LEAST_DAYS = 90
DAY_TYPES = ("weekday", "weekend")

_ALL_HOURS = Field(min_length=HOURS, max_length=HOURS)
Components = Annotated[tuple[Annotated[tuple[Number, ...], _ALL_HOURS], ...], Field(min_length=1)]


class Hourly(FactorModel):
    kind: Literal["hourly"] = "hourly"
    variant: Literal["P1", "P2"] = "P1"
    """In P1 each hour carries part of its deviation into the next day; in P2 none."""
    distribution: Distribution | None = None
    slow: Factor | None = None
    """One factor that moves all hours alike, for weeks or longer. `factors` gives several."""
    mean_reversion: Annotated[tuple[NonNegative, ...], _ALL_HOURS] | None = None
    """Per year, by clock hour from midnight, or one number for all; P1 only."""
    weekday: Components | None = None
    """Independent shocks, one a row, with the volatility per √year that each gives each hour."""
    weekend: Components | None = None
    within_hour: WithinHour | None = None
    """For quarter-hours and half-hours. It is fitted if anything else is."""

    @field_validator("mean_reversion", mode="before")
    @classmethod
    def _for_every_hour(cls, given: Any) -> Any:
        return (given,) * HOURS if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.variant == "P2" and self.mean_reversion is not None:
            raise ValueError('P2 has no mean_reversion. Remove it, or set variant = "P1".')
        if self.slow is not None and self.factors:
            raise ValueError("has both slow and factors. Move the slow factor into factors.")
        return self

    @property
    def common_factors(self) -> tuple[VaryingFactor, ...]:
        return self.factors or (VaryingFactor(**dict(self.slow or {})),)

    def with_factors(self, factors: Sequence[VaryingFactor], **changes: Any) -> Self:
        return super().with_factors(factors, slow=None, **changes)

    @staticmethod
    def can_fit(days: Days) -> bool:
        """Whether there are hourly prices for enough days of both types."""
        follows = np.diff(days.dates).astype(int) == 1
        counts = np.bincount(weekday(days.dates[1:][follows]) >= 5, minlength=2)
        return days.hours is not None and len(days) >= LEAST_DAYS and bool(counts.min() >= 20)

    @property
    def moves_the_shape(self) -> bool:
        return True

    def fit(self, evidence: Evidence) -> Fit:
        fit, given = self._of_hours(evidence), self.within_hour
        if given is not None and given.volatility is not None:
            return fit
        if given is None and evidence.delivery.period == "hour":
            return fit
        if given is None and not fit.standard_errors:
            note = "The periods of an hour move together. Set model.within_hour to part them."
            return replace(fit, notes=(*fit.notes, note))
        return self._with_parts(fit, evidence)

    def _with_parts(self, fit: Fit, evidence: Evidence) -> Fit:
        """`fit` with risk within the hour."""
        assert isinstance(fit.model, Hourly)
        history, found = evidence.history, None
        if history is not None and not history.empty:
            if fit.model.distribution == "lognormal":
                history = history[history > 0].map(np.log)
            found = fit_within_hour(history, evidence.delivery)
        if found is None:
            lack = f"market.history has under {LEAST_FINE_DAYS} days of quarter-hours or half-hours"
            if self.within_hour is not None:
                raise InputError(
                    f"model.within_hour: cannot be fitted, since {lack}. Add them, or give its "
                    "volatility."
                )
            warn(
                f"{lack}, so the model has no price risk within the hour, and a battery's value "
                "is too low. Add such prices to the history."
            )
            return fit
        given = {key: x for key, x in self.within_hour or () if x is not None}
        season = " Other seasons may differ." * (len(found.days) < 330)
        note = (
            f"The risk within the hour is fitted to {len(found.days):,} days from {found.days[0]} "
            f"to {found.days[-1]}.{season}"
        )
        return replace(
            fit,
            model=fit.model.replace(within_hour=found.model.replace(**given)),
            standard_errors=fit.standard_errors | _by_hour("within_hour.volatility", found.errors),
            notes=(*fit.notes, note),
        )

    def _of_hours(self, evidence: Evidence) -> Fit:
        if evidence.delivery.period == "day":
            raise InputError(
                'model: kind = "hourly" needs a delivery in hours or quarter-hours. For days, '
                'use "multi-factor".'
            )
        sized = any(np.any(f.volatility) for f in self.common_factors if f.volatility is not None)
        sized = sized or bool(self.within_hour and self.within_hour.volatility)
        if self.distribution is None and (self.weekday or self.weekend or sized):
            raise unit_unknown("the volatilities")
        wanted = DAY_TYPES if self.variant == "P2" else ("mean_reversion", *DAY_TYPES)
        missing = self.missing() if self.factors else (self.slow or Factor()).missing("slow.")
        if not (missing := missing + self.left_out(*wanted)):
            if self.slow is not None:
                return Fit(self.replace(slow=self.slow.filled("", self.slow.given(""))))
            return Fit(self.with_factors([f.filled("", f.given("")) for f in self.factors]))
        days = observed(evidence, missing, LEAST_DAYS, ample=360)
        if not self.can_fit(days):
            raise InputError(
                'model: kind = "hourly" is fitted to prices for all 24 hours, on weekdays and at '
                'weekends, which market.history lacks. Add them, or use "multi-factor".'
            )
        return self._fitted(evidence, days)

    def _fitted(self, evidence: Evidence, days: Days) -> Fit:
        from swingdesk.models.hourly import fit as hourly_fit  # it loads the compiler

        assert days.hours is not None
        lows = days.hours.min(axis=1)
        distribution, notes = settle_distribution(self.distribution, evidence, days, lows)
        table = days.hours if distribution == "normal" else logarithms(days.hours, days.dates)
        model = self.replace(distribution=distribution)
        # The hours are told apart from the slow moves that the same spot prices show.
        slow = hourly_fit.slow_factor(days, table, self.slow or Factor(), distribution == "normal")
        fit = hourly_fit.with_slow_factors(model, evidence, slow)
        assert isinstance(fit.model, Hourly)
        model, errors = fit.model, dict(fit.standard_errors)
        if self.variant == "P1" and self.mean_reversion is None:
            rates, spreads = hourly_fit.mean_reversions(days, table, slow.values)
            model = model.replace(mean_reversion=rates)
            errors |= _by_hour("mean_reversion", spreads)
        if self.left_out(*DAY_TYPES) and model._rates.min() < SLOW_BELOW:
            raise InputError(
                f"model.mean_reversion: is {model._rates.min():g} a year, too slow to fit the "
                f"shocks beside it. Give {SLOW_BELOW:g} or more, and put slower moves "
                "under model.slow."
            )
        for at, name in enumerate(DAY_TYPES):
            if getattr(self, name) is None:
                covariance, spreads = hourly_fit.shocks(days, table, model._rates, slow.values)[at]
                rows = principal_components(covariance)
                rows = np.round(rows, DIGITS - 1 - int(np.log10(max(np.abs(rows).max(), 1e-9))))
                rows = rows[: max(int(rows.any(axis=1).sum()), 1)] + 0.0
                model = model.replace(**{name: rows.tolist()})
                errors |= _by_hour(f"{name}_volatility", spreads)
        notes.append(days.calendar_note)
        return replace(fit, model=model, standard_errors=errors, notes=(*notes, *fit.notes))

    @property
    def _rates(self) -> Floats:
        return np.full(HOURS, INSTANT) if self.variant == "P2" else np.array(self.mean_reversion)

    @property
    def _covariances(self) -> Floats:
        """Of the shocks on weekdays and at weekends, per year."""
        return np.array([np.array(rows).T @ rows for rows in (self.weekday, self.weekend)])

    def figures(self) -> dict[str, float]:
        tables = (*DAY_TYPES, "within_hour.shapes")
        listed = {k: v for k, v in super().figures().items() if not k.startswith(tables)}
        for name, covariance in zip(DAY_TYPES, self._covariances, strict=True):
            listed |= _by_hour(f"{name}_volatility", np.sqrt(np.diag(covariance)))
        return listed

    def explained_variance(self) -> pd.DataFrame:
        """The share of a day's shock variance in the first n principal components."""
        totals = np.maximum(np.linalg.eigvalsh(self._covariances), 0)[:, ::-1].cumsum(axis=1)
        shares = totals / np.where(totals[:, -1:], totals[:, -1:], np.nan)
        return pd.DataFrame(shares.T, pd.RangeIndex(1, HOURS + 1, name="components"), DAY_TYPES)

    def process(self, timeline: Timeline, curve: Floats) -> HourlyProcess:
        slow = GaussianProcess(
            timeline,
            curve,
            mean_reversion=self.rates,
            noise=self.noise(timeline),
            lognormal=self.distribution == "lognormal",
            loadings=self.period_loadings(timeline),
        )
        return HourlyProcess(slow, self._rates, self._covariances / DAYS_PER_YEAR, self.within_hour)


def _by_hour(name: str, values: Floats) -> dict[str, float]:
    return {f"{name}[{hour}]": float(value) for hour, value in enumerate(values, start=1)}
