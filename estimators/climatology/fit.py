"""Conditional and indicator correlograms, and radar-gauge correlations (Kim et al., section 2.4)."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from estimators.arrays import Floats
from estimators.climatology.correlogram import MOST_NUGGET, Correlogram, add_field, empty_correlogram
from estimators.climatology.pairs import Pairs, distinct_gauges, gauge_pairs, radar_pairs
from estimators.climatology.patchiness import Patchiness
from estimators.climatology.presets import yearly_preset
from estimators.correlation import AnyCorrelation, Correlation, as_correlation
from estimators.errors import InputError, unknown_name
from estimators.observations import Observations
from estimators.sharing import once
from estimators.spec import plain

Source = Literal["auto", "radar", "gauges"]
Model = Literal["exponential", "gaussian", "spherical", "best"]

_TYPICAL_CV = 1.0
TYPICAL_CROSS = 0.8
"""Stands in for a radar-gauge correlation that the data cannot give."""
_LEAST_VALUES = 5
# At the limit itself, radar and gauge share all their structure and the cokriging system can be singular.
_SHARE_OF_LIMIT = 0.99
# Values that differ by rounding alone are constant.
_NO_VARIANCE = 1e-20


@dataclass(frozen=True)
class Climatology:
    """What ``fit_climatology`` found.

    Attributes
    ----------
    amount
        Correlation of depth between two wet places: the conditional correlogram.
    occurrence
        Correlation of being wet: the indicator correlogram.
    cv
        Coefficient of variation of wet amounts within a field.
    cross_amount
        Correlation of gauge and radar at one place, where both are wet.
    cross_occurrence
        Correlation of gauge and radar being wet at one place.
    source
        `radar` or `gauges`: where the correlograms and ``cv`` come from.
    fields
        The time steps read.
    fallbacks
        Each value that is not as measured, as "name: reason".
    amount_correlogram
        The measurements behind ``amount``, in eight directions.
    occurrence_correlogram
        The measurements behind ``occurrence``, in eight directions.
    patchiness
        1 if ``occurrence`` comes from patchy rain, falling to 0 as the fields become wholly wet or dry.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Observations
    >>> from estimators.climatology import fit_climatology
    >>> points = np.random.default_rng(0).uniform(0, 100, (80, 2))
    >>> seen = Observations(points, 2 + np.sin(points[:, 0] / 10))
    >>> found = fit_climatology(seen)
    >>> found.source, found.fields
    ('gauges', 1)
    """

    amount: Correlation
    occurrence: Correlation
    cv: float
    cross_amount: float
    cross_occurrence: float
    source: str
    fields: int
    fallbacks: Mapping[str, int]
    amount_correlogram: Correlogram = field(repr=False, compare=False)
    occurrence_correlogram: Correlogram = field(repr=False, compare=False)
    patchiness: float = 1.0

    def fallbacks_of(self, *names: str) -> dict[str, int]:
        """The fallbacks that touch these values, for a method that uses only some."""
        return {key: count for key, count in self.fallbacks.items() if key.partition(":")[0] in names}

    def to_table(self) -> dict[str, Any]:
        """The fitted values as plain numbers, text and tables."""
        return plain({name: value for name, value in vars(self).items() if "correlogram" not in name})


def fit_climatology(
    archive: Iterable[Observations] | Observations,
    *,
    source: Source = "auto",
    model: Model = "exponential",
    anisotropic: bool = False,
    amount: AnyCorrelation | None = None,
    occurrence: AnyCorrelation | None = None,
) -> Climatology:
    """Learn the structure of rain in one pass over an archive, or from one field.

    ``source="auto"`` takes the radar if it shows enough rain, else the gauges. ``model="best"`` takes the
    shape that fits best. A given ``amount`` or ``occurrence`` is kept, and its nugget limits the
    cross-correlation. What the data cannot give takes a typical value and is named in ``fallbacks``.

    ``archive`` holds the observations of each step. ``anisotropic`` also fits the direction and ratio of an
    ellipse. The correlograms are those of Kim et al., section 2.4.

    >>> import numpy as np
    >>> from estimators import Observations
    >>> points = np.random.default_rng(0).uniform(0, 100, (80, 2))
    >>> seen = Observations(points, 2 + np.sin(points[:, 0] / 10))
    >>> fit_climatology([seen]).amount.model
    'exponential'
    """
    check_choice("model", model, Model)
    sums = ArchiveSums(source)
    for seen in each_field(archive):
        sums.add(seen)
    return sums.fit(model, anisotropic, amount, occurrence)


class ArchiveSums:
    """All that a climatology needs of the fields added so far."""

    def __init__(self, source: Source) -> None:
        check_choice("source", source, Source)
        self.source, self.fields = source, 0
        self.radar, self.gauges = _Structure(), _Structure()
        self.cross = {"amount": np.zeros(4), "occurrence": np.zeros(4)}

    @property
    def from_radar(self) -> bool:
        return self.source == "radar" or (self.source == "auto" and self.radar.is_usable)

    def add(self, seen: Observations) -> None:
        self.fields += 1
        if self.source != "gauges":
            self.radar = once(
                lambda: self.radar.plus(radar_pairs(seen)), "radar sums", self.radar, seen.radar, seen.grid
            )
        if not self.from_radar:
            self.gauges = once(
                lambda: self.gauges.plus(gauge_pairs(seen)),
                "gauge sums",
                self.gauges,
                seen.points,
                seen.values,
            )
        _add_cross(self.cross, seen)

    def fit(
        self,
        model: Model,
        anisotropic: bool,
        amount: AnyCorrelation | None,
        occurrence: AnyCorrelation | None,
    ) -> Climatology:
        chosen = self.radar if self.from_radar else self.gauges
        fallbacks: Counter[str] = Counter()
        found: dict[str, Any] = {}
        for name, given, measured in (
            ("amount", amount, chosen.amount),
            ("occurrence", occurrence, chosen.occurrence),
        ):
            if given is None:
                found[name] = _fit_correlation(name, measured, model, anisotropic, fallbacks)
            else:
                found[name] = as_correlation(given)
            found[f"cross_{name}"] = _fit_cross(f"cross_{name}", self.cross[name], found[name], fallbacks)
        if chosen.freedom + 1 >= _LEAST_VALUES and chosen.squares > 0:
            cv = float(np.sqrt(chosen.squares / chosen.freedom))
        else:
            cv = _TYPICAL_CV
            fallbacks["cv: too little varying rain, typical value used"] += 1
        return Climatology(
            **found,
            cv=cv,
            source="radar" if self.from_radar else "gauges",
            fields=self.fields,
            fallbacks=dict(fallbacks),
            amount_correlogram=chosen.amount,
            occurrence_correlogram=chosen.occurrence,
            patchiness=chosen.patchiness.value,
        )

    @property
    def has_enough_rain(self) -> bool:
        """Whether the correlogram of amounts can be fitted."""
        return (self.radar if self.from_radar else self.gauges).is_usable


def each_field(archive: Iterable[Observations] | Observations) -> Iterator[Observations]:
    """The steps of an archive, one at a time; a single step stands for itself."""
    for seen in archive if isinstance(archive, Iterable) else [archive]:
        if not isinstance(seen, Observations):
            raise InputError(
                f"an archive is a sequence of Observations, but this one holds a {type(seen).__name__}. "
                "Wrap each time step as Observations(points, values, radar=..., grid=...)."
            )
        yield seen


def check_choice(what: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(unknown_name(what, value, get_args(choices)))


class _Structure:
    """The running sums of one sensor.

    Each field is taken about its own mean, and amounts relative to it: differences between storms are
    not spatial correlation, and the heaviest storm should not decide for all.
    """

    def __init__(self) -> None:
        self.amount, self.occurrence = empty_correlogram(), empty_correlogram()
        self.squares, self.freedom = 0.0, 0
        self.patchiness = Patchiness()

    @property
    def is_usable(self) -> bool:
        return self.amount.can_be_fitted

    def plus(self, sample: tuple[Floats, Pairs] | None) -> "_Structure":
        """New sums with one more field, since other methods may share these."""
        total = copy.deepcopy(self)
        if sample is not None:
            total._add(*sample)
        return total

    def _add(self, values: Floats, pairs: Pairs) -> None:
        wet = values > 0
        count, valid = np.count_nonzero(wet), np.count_nonzero(values >= 0)
        if 0 < count < valid:
            add_field(self.occurrence, np.sign(values) - count / valid, pairs)
            self.patchiness.add(int(count), int(valid))
        if count > 1:
            anomalies = _relative(values[wet])
            self.freedom += int(count) - 1
            if anomalies.any():
                self.squares += float(np.square(anomalies).sum())
                where_wet = np.full(len(values), np.nan)
                where_wet[wet] = anomalies
                add_field(self.amount, where_wet, pairs)


def _relative(values: Floats) -> Floats:
    anomalies = values / values.mean() - 1
    return anomalies if np.square(anomalies).mean() > _NO_VARIANCE else np.zeros_like(anomalies)


def _add_cross(sums: dict[str, Floats], seen: Observations) -> None:
    if seen.radar is None:
        return
    points, gauge = distinct_gauges(seen)
    radar = seen.radar_at(points)
    valid, wet = radar >= 0, (gauge > 0) & (radar > 0)
    if wet.sum() > 1:
        a, b = _relative(gauge[wet]), _relative(radar[wet])
        sums["amount"] += np.array([len(a) - 1, a @ b, a @ a, b @ b])
    if valid.sum() > 1:
        a, b = np.sign(gauge[valid]), np.sign(radar[valid])
        a, b = a - a.mean(), b - b.mean()
        sums["occurrence"] += np.array([len(a) - 1, a @ b, a @ a, b @ b])


def _fit_correlation(
    name: str, measured: Correlogram, model: str, anisotropic: bool, fallbacks: Counter[str]
) -> Correlation:
    fitted = once(lambda: measured.fit(model), "correlogram", measured, model)
    if fitted is None:
        fallbacks[f"{name}: too few varying pairs, typical correlogram used"] += 1
        return yearly_preset()[name]
    if anisotropic:
        elliptical = measured.fit_anisotropy(fitted)
        if elliptical is None:
            fallbacks[f"{name}: too few directions, taken as isotropic"] += 1
        fitted = elliptical or fitted
    if fitted.nugget > MOST_NUGGET - 1e-6:
        fallbacks[f"{name}: no spatial correlation found, nugget capped"] += 1
    return fitted


def _fit_cross(name: str, sums: Floats, correlation: Correlation, fallbacks: Counter[str]) -> float:
    freedom, product, gauge_squares, radar_squares = sums
    limit = _SHARE_OF_LIMIT * (1 - correlation.nugget)
    if freedom + 1 < _LEAST_VALUES or not gauge_squares * radar_squares > 0:
        fallbacks[f"{name}: too few varying radar-gauge pairs, typical value used"] += 1
        return min(TYPICAL_CROSS, limit)
    measured = float(product / np.sqrt(gauge_squares * radar_squares))
    if measured > limit:
        fallbacks[f"{name}: capped below what the nugget allows"] += 1
    if measured < 0:
        fallbacks[f"{name}: negative, set to 0"] += 1
    return min(max(measured, 0.0), limit)
