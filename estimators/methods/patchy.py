"""What the methods for patchy rain share: one correlogram for amounts and one for occurrence."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat

from estimators.climatology import Climatology, fit_climatology, monthly_preset
from estimators.climatology.fit import Model, Source
from estimators.correlation import AnyCorrelation, Correlation
from estimators.errors import InputError
from estimators.method import Method, Training
from estimators.observations import calendar_month

CORRELOGRAMS = ("amount", "occurrence")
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
    preset: Annotated[int, Field(ge=1, le=12)] | Literal["monthly"] | None = None
    """Take correlograms left out from Kim et al.'s Table 1: a month, or `monthly` for each field's own."""
    source: Source = "gauges"
    """What to fit the correlograms to: `gauges`, `radar`, or `auto` for the radar if it shows enough rain."""
    model: Model = "exponential"
    """The shape to fit."""
    anisotropic: bool = False
    """Fit a long axis and its direction too."""

    def _left_out(self) -> list[str]:
        return [name for name in self._climate if getattr(self, name) is None]

    def _fitted_per_field(self) -> list[str]:
        sees_no_gauge = CORRELOGRAMS if self.preset else ()
        words = [_IN_WORDS[name] for name in self._left_out() if name not in sees_no_gauge]
        return super()._fitted_per_field() + words

    def _learn(self, training: Training) -> dict[str, Any]:
        found, left_out = super()._learn(training), self._left_out()
        known = self._presets(training) | {
            name: getattr(self, name) for name in CORRELOGRAMS if name not in left_out
        }
        if unknown := [name for name in left_out if name not in known]:
            climate = self._fit_climate(training, known)
            training.notes.update(climate.fallbacks_of(*unknown))
            known |= {name: getattr(climate, name) for name in unknown}
        if training.is_archive and self.preset == "monthly":
            left_out = [name for name in left_out if name not in CORRELOGRAMS]
        return found | {name: known[name] for name in left_out}

    def _fit_climate(self, training: Training, known: dict[str, Any]) -> Climatology:
        archive = (scene.seen for scene in training)
        return fit_climatology(
            archive, source=self.source, model=self.model, anisotropic=self.anisotropic, **known
        )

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
