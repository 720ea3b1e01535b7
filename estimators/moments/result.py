"""What a fit of the band/cell model returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.moments.sample import SampleMoments

REJECTED_BELOW = 0.05
"""The p-value under which a fit warns that the record does not follow the model."""


class IndexOutside(str):
    """The reason for an infeasible fit whose index of variability the model cannot give."""


@dataclass(frozen=True)
class Feasibility:
    """Whether the index of variability lies where the model can put it, between 1 and 2."""

    index: float
    """The record's index. ``exact`` converts that of a mask of cell means to a point, by the fitted model."""
    interval: tuple[float, float]
    model_index: float
    """The fitted model's index; where there is none, the value in [1, 2] nearest to the record's."""
    chance_outside: float
    """The chance that a record of this length falls outside (1, 2), if the index is truly ``model_index``."""
    p_value: float
    """The chance, on the same terms, of an index at least as far from ``model_index`` as the record's."""

    @property
    def inside(self) -> bool:
        """The paper's test: whether the record's own index is in (1, 2)."""
        return 1 < self.index < 2


@dataclass(frozen=True)
class ModelTest:
    """The test of whether the dry masks of all storms follow one band/cell model."""

    p_value: float = np.nan
    """The chance of so large a misfit if they do. NaN if the test cannot be made."""
    misfits: tuple[str, ...] = ()
    """Each misfit that is significant at the 5 % level: what it looks like, and what to do."""
    reason: str = ""
    """Why the test cannot be made; empty if it was."""

    @property
    def rejected(self) -> bool:
        """Whether the p-value is under 0.05."""
        return self.p_value < REJECTED_BELOW

    @property
    def notes(self) -> tuple[str, ...]:
        """The warning, or the reason for having no p-value."""
        if self.reason:
            return (f"The model was not tested: {self.reason}.",)
        if not self.rejected:
            return ()
        warning = (
            f"Warning: the masks do not follow the band/cell model (p = {self.p_value:.2g}), so the "
            "estimates may be biased by more than their intervals show."
        )
        return (warning, *self.misfits)


@dataclass(frozen=True, eq=False)
class BandCellFit:
    """Estimates of the band/cell parameters. NaN marks one that the record cannot give.

    Attributes
    ----------
    band_rate
        Band centres per km², or per km along a line.
    cell_rate
        Rain cell centres per km² of a band, or per km.
    band_radius_km
        For elliptical bands, half the long axis.
    mean_depth_mm
        The mean depth of a rain cell.
    band_anisotropy
        The short axis of a band over its long axis.
    band_angle_deg
        The direction of the long axis, counterclockwise from east.
    cell_radius_km
        As given, or else as estimated.
    reason
        Why the fit is infeasible; empty if it is feasible.
    notes
        What was left out or assumed on the way, and a warning if the record does not follow the model.
    standard_errors, intervals
        For each estimated parameter, by name and in its own units.
    level
        The confidence level of the intervals, such as 0.95.
    failed_resamples
        Bootstrap resamples without a solution. They widen the intervals and are left out of the errors.
    feasibility
        The record's index of variability, which the model can put between 1 and 2 only.
    method
        ``"exact"`` moments, or those ``"published"`` by Krajewski and Smith (1989).
    storms
        The number of storms in the record.
    moments
        The record's sample moments.
    lags_km
        The ``(n, 2)`` lags that were fitted.
    overlap
        The record's 2 − ln q/ln p at those lags.
    fitted_overlap
        The same of the fitted model.
    run_test
        Makes ``model_test``. The test takes longer than the fit, so it runs only once it is needed.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators.moments import fit_band_cell
    >>> fit_band_cell(np.ones((5, 20, 30), bool)).feasible  # it never rained
    False
    """

    band_rate: float
    cell_rate: float
    band_radius_km: float
    mean_depth_mm: float
    band_anisotropy: float
    band_angle_deg: float
    cell_radius_km: float
    reason: str
    notes: tuple[str, ...]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    failed_resamples: int
    feasibility: Feasibility
    method: str
    storms: int
    moments: SampleMoments = field(repr=False)
    lags_km: Floats = field(repr=False)
    overlap: Floats = field(repr=False)
    fitted_overlap: Floats = field(repr=False)
    run_test: Callable[[], ModelTest] = field(default=ModelTest, repr=False)

    @cached_property
    def model_test(self) -> ModelTest:
        """The test of whether the masks follow the model. It uses the exact moments, whatever the method."""
        return self.run_test()

    @property
    def p_value(self) -> float:
        """The p-value of ``model_test``; NaN if the test cannot be made, and ``notes`` then says why."""
        return self.model_test.p_value

    @property
    def feasible(self) -> bool:
        """Whether the model can represent the record."""
        return not self.reason

    @property
    def parameters(self) -> dict[str, float]:
        """The keyword arguments of the fitted ``BandCell``."""
        return {name: getattr(self, name) for name in (*self.intervals, "cell_radius_km")}

    def rows(self) -> list[dict[str, Any]]:
        """One row per estimated parameter, for a table."""
        return [
            {"parameter": name, "value": getattr(self, name), "se": self.standard_errors[name]}
            | {"low": low, "high": high}
            for name, (low, high) in self.intervals.items()
        ]

    def __str__(self) -> str:
        check = self.feasibility
        verdict = "feasible" if self.feasible else f"infeasible: {self.reason}"
        lines = [
            f"{self.method} fit to {self.storms} storms, cell radius {self.cell_radius_km:g} km; {verdict}"
        ]
        rows = [(name, getattr(self, name), *ends) for name, ends in self.intervals.items()]
        for name, value, low, high in [*rows, ("index", check.index, *check.interval)]:
            interval = "" if np.isnan(low) else f"  {100 * self.level:g} % interval {low:.4g} to {high:.4g}"
            lines.append(f"  {name:<16}{value:>10.4g}{interval}")
        if np.isfinite(check.chance_outside):
            lines.append(
                f"If the true index is {check.model_index:.3g}, {100 * check.chance_outside:.1f} % of such "
                f"records fall outside (1, 2), and {100 * check.p_value:.1f} % this far from it."
            )
        if self.p_value >= REJECTED_BELOW:
            lines.append(f"The masks show no departure from the model (p = {self.p_value:.2g}).")
        return "\n".join([*lines, *self.notes])


def _notes(fit: BandCellFit) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*vars(fit)["notes"], *fit.model_test.notes)))


def _set_notes(fit: BandCellFit, notes: tuple[str, ...]) -> None:
    vars(fit)["notes"] = notes


# The field is set to the fit's own notes, and read with those of the test, which may not have run by then.
BandCellFit.notes = property(_notes, _set_notes, doc="Assumptions and warnings.")  # type: ignore[assignment]
