"""Spatial correlation, for simulation and estimation alike."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from estimators.arrays import Floats, as_floats, paired_floats
from estimators.errors import InputError, KeyInputError, unknown_name
from estimators.spec import Spec

if TYPE_CHECKING:
    import gstools

# Written out because importing GSTools takes longer than most estimates.
_CLOSED_FORMS = {
    "exponential": lambda lag: np.exp(-lag),
    "gaussian": lambda lag: np.exp(-(lag**2)),
    "spherical": lambda lag: np.where(lag < 1, 1 - 1.5 * lag + 0.5 * lag**3, 0.0),
}


class Term(Spec):
    """One of the correlations that a sum adds up."""

    weight: PositiveFloat
    """Its variance, relative to those of the other terms."""
    scale: PositiveFloat = 1.0
    """Its scale, as a multiple of `scale_km`."""
    model: str = "exponential"
    """Its shape, named as that of a correlation is."""
    parameters: dict[str, float] | None = None
    """Further arguments of that shape."""


class Correlation(Spec):
    """Correlation 1 at lag 0 and (1 − nugget)·shape(h / scale_km) beyond.

    >>> round(float(Correlation(scale_km=10).at(10, 0)), 3)
    0.368
    """

    scale_km: PositiveFloat
    """The e-folding distance along the long axis; for the spherical model, the range."""
    nugget: float = Field(default=0.0, ge=0, le=1)
    """The share of the variance that has no spatial correlation."""
    model: str = "exponential"
    """`exponential`, `gaussian`, `spherical`, `sum`, or the lower-case name of another GSTools model."""
    anisotropy: float = Field(default=1.0, gt=0)
    """The scale across the long axis over the scale along it."""
    angle_deg: float = 0.0
    """Direction of the long axis, counterclockwise from east."""
    parameters: dict[str, float] | None = None
    """Further arguments of a GSTools model, such as `nu`."""
    terms: tuple[Term, ...] = ()
    """With `model = "sum"`: the correlations that are added, as in a nested variogram."""

    # A user's own CovModel subclass has no name under which it could be built again.
    _own_model: Any = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if (self.model == "sum") != bool(self.terms):
            raise KeyInputError(("terms",), 'terms and model = "sum" go together. Give both, or neither.')
        if self._terms or self.model == "custom" or (self.model in _CLOSED_FORMS and not self.parameters):
            return self
        known = _gstools_classes()
        if self.model not in known:
            raise KeyInputError(("model",), unknown_name("model", self.model, known))
        allowed = [*known[self.model](dim=2).opt_arg, "rescale"]
        for name in self.parameters or {}:
            if name not in allowed:
                raise KeyInputError(("parameters", name), unknown_name("parameter", name, allowed))
        self.to_gstools()
        return self

    @classmethod
    def from_gstools(cls, model: "gstools.CovModel") -> "Correlation":
        """The correlation of a planar GSTools model; its variance is dropped."""
        if model.latlon or model.dim != 2:
            raise InputError("a GSTools model must be planar, in km. Build it with dim=2 and without latlon.")
        name = type(model).__name__.lower()
        if hasattr(model, "models"):
            return cls._from_sum(model)
        is_stock = _gstools_classes().get(name) is type(model)
        is_closed = is_stock and name in _CLOSED_FORMS
        parameters = {key: getattr(model, key) for key in [*model.opt_arg, "rescale"]}
        correlation = cls(
            scale_km=model.len_rescaled if is_closed else model.len_scale,
            nugget=model.nugget / model.sill,
            model=name if is_stock else "custom",
            anisotropy=model.anis[0],
            angle_deg=np.degrees(model.angles[0]),
            parameters=parameters if is_stock and not is_closed else None,
        )
        correlation._own_model = None if is_stock else model
        return correlation

    @classmethod
    def _from_sum(cls, model: Any) -> "Correlation":
        if not model.var:
            return cls(scale_km=1.0, nugget=1.0)
        parts = [(part.var / model.var, cls.from_gstools(part)) for part in model.models if part.var]
        if any(part.model == "custom" for _, part in parts):
            raise InputError("a sum can hold only GSTools' own models. Write yours as one CovModel.")
        terms = [
            Term(
                weight=weight,
                scale=part.scale_km / model.len_scale,
                model=part.model,
                parameters=part.parameters,
            )
            for weight, part in parts
        ]
        return parts[0][1].replace(
            scale_km=model.len_scale,
            nugget=model.nugget / model.sill,
            model="sum",
            parameters=None,
            terms=terms,
        )

    @cached_property
    def _terms(self) -> list[tuple[float, "Correlation"]]:
        """Each term's share of the variance, and the term as a correlation without nugget."""
        total = sum(term.weight for term in self.terms)
        shared: dict[str, Any] = {"anisotropy": self.anisotropy, "angle_deg": self.angle_deg}
        return [
            (
                term.weight / total,
                Correlation(
                    scale_km=term.scale * self.scale_km,
                    model=term.model,
                    parameters=term.parameters,
                    **shared,
                ),
            )
            for term in self.terms
        ]

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed._own_model = self._own_model
        return changed

    def to_gstools(self, variance: float = 1.0) -> "gstools.CovModel":
        """The same correlation as a GSTools model whose sill, nugget included, is ``variance``."""
        own = self._own_model
        if self.terms:
            import gstools

            parts = (term.to_gstools(variance * (1 - self.nugget) * share) for share, term in self._terms)
            return gstools.SumModel(*parts, nugget=variance * self.nugget)
        if self.model == "custom" and own is None:
            raise InputError(
                "model 'custom' stands for your own gstools.CovModel. Pass that object from Python."
            )
        extra = {key: getattr(own, key) for key in [*own.opt_arg, "rescale"]} if own else self.parameters
        return (type(own) if own else _gstools_classes()[self.model])(
            dim=2,
            var=max(variance * (1 - self.nugget), np.finfo(float).tiny),
            nugget=variance * self.nugget,
            len_scale=self.scale_km,
            anis=self.anisotropy,
            angles=np.radians(self.angle_deg),
            **{"rescale": 1.0} | (extra or {}),
        )

    @property
    def to_isotropic(self) -> Floats:
        """The matrix M for which ``points @ M.T`` has this correlation in every direction, in km."""
        cos, sin = np.cos(np.radians(self.angle_deg)), np.sin(np.radians(self.angle_deg))
        return np.array([[cos, sin], [-sin / self.anisotropy, cos / self.anisotropy]])

    def shape(self, distance_km: ArrayLike) -> Floats:
        """The correlation along the long axis, without the nugget."""
        distance = as_floats(distance_km, "distance_km")
        if self.terms:
            return np.sum([share * term.shape(distance) for share, term in self._terms], axis=0)
        if self.model in _CLOSED_FORMS and not self.parameters:
            return _CLOSED_FORMS[self.model](distance / self.scale_km)
        return self._gstools_model.correlation(distance.ravel()).reshape(distance.shape)

    def at(self, dx_km: ArrayLike, dy_km: ArrayLike = 0.0) -> Floats:
        """The correlation between two places that far apart."""
        (a, b), (c, d) = self.to_isotropic
        dx, dy = paired_floats(dx_km=dx_km, dy_km=dy_km)
        distance = np.hypot(a * dx + b * dy, c * dx + d * dy)
        return np.where(distance == 0, 1.0, (1 - self.nugget) * self.shape(distance))

    @cached_property
    def _gstools_model(self) -> "gstools.CovModel":
        return self.to_gstools()


def as_correlation(value: Any) -> Correlation:
    """A ``Correlation`` from one, from a table of its keys, or from a ``gstools.CovModel``."""
    if isinstance(value, Correlation):
        return value
    if isinstance(value, Mapping):
        return Correlation(**value)
    import gstools

    if isinstance(value, gstools.CovModel):
        return Correlation.from_gstools(value)
    raise InputError(
        f"a correlation is a table such as {{scale_km = 40}} or a gstools.CovModel, not {value!r}."
    )


AnyCorrelation = Annotated[Correlation, BeforeValidator(as_correlation)]


def _gstools_classes() -> dict[str, Any]:
    import gstools

    exported = ((name, getattr(gstools, name)) for name in gstools.covmodel.__all__)
    return {
        name.lower(): cls
        for name, cls in exported
        if isinstance(cls, type) and name not in ("CovModel", "SumModel", "Nugget")
    }
