"""What the methods for patchy rain share: one correlogram for amounts and one for occurrence."""

from collections import Counter
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from estimators.climatology import Climatology, fit_climatology, fit_monthly_climatology, monthly_preset
from estimators.climatology.fit import TYPICAL_CROSS, Model, Source
from estimators.climatology.monthly import RECORD, MonthlyValues, month_name
from estimators.climatology.presets import MONTHS, yearly_preset
from estimators.correlation import AnyCorrelation, Correlation
from estimators.errors import InputError, KeyInputError, unknown_name
from estimators.method import Method, Training
from estimators.observations import calendar_month

CORRELOGRAMS = ("amount", "occurrence")
TEMPERED = "occurrence: nearly all wet or all dry, moved toward the typical correlogram"
_IN_WORDS = {
    "amount": "the correlogram of amounts",
    "occurrence": "the correlogram of occurrence",
    "cv": "the coefficient of variation",
    "cross_amount": "the radar-gauge correlation of amounts",
    "cross_occurrence": "the radar-gauge correlation of occurrence",
}


class Patchy(Method):
    """A method that models rain as occurrence times amount."""

    _climate: ClassVar[tuple[str, ...]] = CORRELOGRAMS

    radius_km: PositiveFloat | None = None
    """The radius of influence, within which coverage is measured; the occurrence scale if left out."""
    amount: AnyCorrelation | None = None
    """The correlogram of depth between wet places; fitted if left out."""
    occurrence: AnyCorrelation | None = None
    """The correlogram of being wet; fitted if left out."""
    temper_occurrence: bool = True
    """Without `radius_km`: move an `occurrence` fitted to nearly all wet or dry rain toward a typical one."""
    preset: Annotated[int, Field(ge=1, le=12)] | Literal["monthly"] | None = None
    """Take correlograms left out from Kim et al.'s Table 1: a month, or `monthly` for each field's own."""
    source: Source = "gauges"
    """What to fit the correlograms to: `gauges`, `radar`, or `auto` for the radar if it shows enough rain."""
    model: Model = "exponential"
    """The shape to fit."""
    anisotropic: bool = False
    """Fit a long axis and its direction too."""
    by_month: bool = False
    """Learn what is left out for each calendar month apart, as Kim et al. do. This needs times."""
    months: dict[str, MonthlyValues] | None = None
    """With `by_month`: the values under `jan` to `dec`, and `record` for other months; learnt in `fit`."""

    @model_validator(mode="after")
    def _check_months(self) -> Self:
        if self.by_month and self.preset:
            raise KeyInputError(("by_month",), "this fits the correlograms that preset supplies. Give one.")
        if self.months and not self.by_month:
            raise KeyInputError(("months",), "these need by_month = true.")
        for name in self.months or {}:
            if name not in (known := (RECORD, *MONTHS)):
                raise KeyInputError(("months", name), unknown_name("period", name, known))
        return self

    @property
    def revision(self) -> int:
        # Release 0.2.0 did not temper.
        return int(self._tempers)

    @property
    def _tempers(self) -> bool:
        is_fitted = self.occurrence is None and self.preset is None
        return self.temper_occurrence and is_fitted and self.radius_km is None

    def _left_out(self) -> list[str]:
        return [name for name in self._climate if getattr(self, name) is None]

    def _fitted_per_field(self) -> list[str]:
        sees_no_gauge = set(CORRELOGRAMS if self.preset else ())
        if self.months and RECORD in self.months:
            sees_no_gauge = set.intersection(*(set(each.given()) for each in self.months.values()))
        words = [_IN_WORDS[name] for name in self._left_out() if name not in sees_no_gauge]
        return super()._fitted_per_field() + words

    def _learn(self, training: Training) -> dict[str, Any]:
        found, left_out = super()._learn(training), self._left_out()
        given = {name: getattr(self, name) for name in CORRELOGRAMS if name not in left_out}
        if self.by_month and training.is_archive:
            return found | (
                {"months": self._fit_months(training, given)} if left_out and not self.months else {}
            )
        known = self._presets(training) | self._this_month(training) | given
        if unknown := [name for name in left_out if name not in known]:
            climate = self._fit_climate(training, known)
            training.notes.update(climate.fallbacks_of(*unknown))
            known |= {name: getattr(climate, name) for name in unknown}
        if training.is_archive and self.preset == "monthly":
            left_out = [name for name in left_out if name not in CORRELOGRAMS]
        return found | {name: known[name] for name in left_out}

    def _fit_climate(self, training: Training, known: dict[str, Any]) -> Climatology:
        climate = fit_climatology((scene.seen for scene in training), **self._fit_options(known))
        return _tempered(climate) if self._tempers and "occurrence" not in known else climate

    def _fit_options(self, known: dict[str, Any]) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("source", "model", "anisotropic")}
        return options | {name: known.get(name) for name in CORRELOGRAMS}

    def _fit_months(self, training: Training, given: dict[str, Any]) -> dict[str, MonthlyValues]:
        climates = fit_monthly_climatology((scene.seen for scene in training), **self._fit_options(given))
        if self._tempers:
            climates = {month: _tempered(climate) for month, climate in climates.items()}
        names = self._left_out()
        for climate in climates.values():
            training.notes.update(climate.fallbacks_of(*names))
        return {
            month: MonthlyValues(**{name: getattr(climate, name) for name in names})
            for month, climate in climates.items()
        }

    def _this_month(self, training: Training) -> dict[str, Any]:
        if not self.months:
            return {}
        month = month_name(next(iter(training)).seen)
        if month not in self.months:
            used = "that of the record" if RECORD in self.months else "the field at hand"
            training.notes[f"no climatology for this month: {used} used"] += 1
        return self.months.get(month, self.months.get(RECORD, MonthlyValues())).given()

    def _presets(self, training: Training) -> dict[str, Correlation]:
        if self.preset is None:
            return {}
        if self.preset != "monthly":
            return dict(monthly_preset(self.preset))
        if training.is_archive:
            # What is learnt must suit every month, so the largest nuggets set its limits.
            year = [monthly_preset(month) for month in range(1, 13)]
            return {name: max((each[name] for each in year), key=lambda c: c.nugget) for name in CORRELOGRAMS}
        if (month := calendar_month(next(iter(training)).seen)) is None:
            raise InputError(
                'preset = "monthly" needs times. Pass Observations(..., time=...), or a month, 1 to 12.'
            )
        return dict(monthly_preset(month))

    @property
    def _correlograms(self) -> tuple[Correlation, Correlation]:
        assert self.amount is not None and self.occurrence is not None
        return self.amount, self.occurrence

    @property
    def _radius(self) -> float:
        return self.radius_km or self._correlograms[1].scale_km


def _tempered(climate: Climatology) -> Climatology:
    """With each parameter of occurrence at w·fitted + (1 − w)·typical, where w is the patchiness.

    Rain that is wholly wet or dry gets the typical values, so one odd cell must get nearly the same. Its own
    scale would be about a cell's width, and a radius of influence that short holds no gauge.
    """
    fitted, typical, weight = climate.occurrence, yearly_preset().occurrence, climate.patchiness
    if weight == 1 or fitted == typical:
        return climate

    def between(own: float, usual: float) -> float:
        return weight * own + (1 - weight) * usual

    occurrence = fitted.replace(
        scale_km=between(fitted.scale_km, typical.scale_km),
        nugget=between(fitted.nugget, typical.nugget),
        anisotropy=between(fitted.anisotropy, typical.anisotropy),
        # Shapes cannot be averaged.
        model=fitted.model if weight >= 0.5 else typical.model,
    )
    # Both ends lie under 1 − nugget, so all between them does.
    cross = between(climate.cross_occurrence, TYPICAL_CROSS)
    fallbacks = Counter(climate.fallbacks) + Counter([TEMPERED])
    return replace(climate, occurrence=occurrence, cross_occurrence=cross, fallbacks=dict(fallbacks))
