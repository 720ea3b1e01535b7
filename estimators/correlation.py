"""Spatial correlation, for simulation and estimation alike."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from estimators.arrays import Floats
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
    """`exponential`, `gaussian`, `spherical`, or the lower-case name of another GSTools model."""
    anisotropy: float = Field(default=1.0, gt=0)
    """The scale across the long axis over the scale along it."""
    angle_deg: float = 0.0
    """Direction of the long axis, counterclockwise from east."""
    parameters: dict[str, float] | None = None
    """Further arguments of a GSTools model, such as `nu`."""

    # A user's own CovModel subclass has no name under which it could be built again.
    _own_model: Any = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model == "custom" or (self.model in _CLOSED_FORMS and not self.parameters):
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

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed._own_model = self._own_model
        return changed

    def to_gstools(self, variance: float = 1.0) -> "gstools.CovModel":
        """The same correlation as a GSTools model whose sill, nugget included, is ``variance``."""
        own = self._own_model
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
        distance = np.asarray(distance_km, dtype=np.float64)
        if self.model in _CLOSED_FORMS and not self.parameters:
            return _CLOSED_FORMS[self.model](distance / self.scale_km)
        return self._gstools_model.correlation(distance.ravel()).reshape(distance.shape)

    def at(self, dx_km: ArrayLike, dy_km: ArrayLike = 0.0) -> Floats:
        """The correlation between two places that far apart."""
        (a, b), (c, d) = self.to_isotropic
        dx, dy = np.asarray(dx_km, dtype=np.float64), np.asarray(dy_km, dtype=np.float64)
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
