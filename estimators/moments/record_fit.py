"""The whole fit to a record: the cell radius if it is not given, the parameters, and the model's test."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.errors import InputError
from estimators.moments.fit import NEARLY_SOLID, Bands, FitOptions, fit_problem, fit_shape, set_up
from estimators.moments.geometry import Reach
from estimators.moments.misfit import FEWEST_STORMS, check_masks
from estimators.moments.radius import RADIUS, ExactFreeRadius
from estimators.moments.result import BandCellFit, ModelTest
from estimators.moments.uncertainty import Problem

# The largest relative standard error of a cell radius. It is doubled in the cell rate.
_VAGUE = 0.1
# In grid spacings. Rain cells under 0.5 leave no trace between points, and noise then gives up to about 0.55.
_SMALLEST_FROM_POINTS = 0.6


class RadiusNotShown(InputError):
    """The masks cannot show the radius of a rain cell, so it must be given."""


@dataclass(frozen=True)
class RecordSums:
    """The sums of each storm, and where they were counted."""

    rows: Floats
    lags_km: Floats
    spans_km: Floats
    cell_km: tuple[float, float]
    bands: Bands

    def given(self, radius_km: float, options: FitOptions) -> Problem:
        """The problem with a known cell radius."""
        return set_up(self.rows, self.lags_km, self.spans_km, self.cell_km, self.bands, radius_km, options)

    def free(self, radius_km: float, chosen: Bools, options: FitOptions) -> Problem:
        """The problem with an unknown cell radius, for which ``radius_km`` only sets the scale."""
        dx, dy = self.cell_km if options.mask == "cell" else (0.0, 0.0)
        reach = Reach(radius_km, dx, dy, self.bands == "line")
        method = ExactFreeRadius(self.lags_km[chosen], reach, self.cell_km, self.bands == "ellipse")
        return Problem(self.rows, self.lags_km, chosen, self.spans_km[chosen], method, matched=True)


def fit_record(
    sums: RecordSums, radius_km: float | None, options: FitOptions, rng: np.random.Generator | None
) -> BandCellFit:
    """The fit, whose test of the model runs when it is first asked for."""
    # The radius and the test rest on the exact moments, since the published ones miss even the model's own.
    exact = options.replace(method="exact", lag_km=None) if options.method == "published" else options
    if radius_km is not None:
        fit = fit_problem(sums.given(radius_km, options), options, rng)
        return replace(fit, run_test=partial(_test_given, sums, radius_km, exact))
    if options.method == "exact" and options.min_lag_km > min(sums.cell_km):
        _refuse_radius("min_lag_km leaves out the shortest lags, which show it")
    problem = _free_problem(sums, exact)
    shape, fault = fit_shape(problem)
    _refuse_radius(fault or _radius_fault(problem, shape, options))
    fit = fit_problem(problem, exact, rng, solved=(shape, fault))
    if not (error := fit.standard_errors["cell_radius_km"] / fit.cell_radius_km) <= _VAGUE:
        vague = (
            f"its standard error is {100 * error:.0f} %" if np.isfinite(error) else "it has no standard error"
        )
        _refuse_radius(f"{vague}, as with few storms or coarse grid cells")
    if options.method == "published":
        published = fit_problem(sums.given(fit.cell_radius_km, options), options, rng)
        fit = _with_radius(published, fit, 1 if sums.bands == "line" else 2)
    return replace(fit, run_test=partial(_test, problem, shape, radius_given=False))


def _free_problem(sums: RecordSums, options: FitOptions) -> Problem:
    distances = np.hypot(*sums.lags_km.T)
    chosen = distances <= (options.max_lag_km or np.inf) + 1e-9
    needed = 6 if sums.bands == "ellipse" else 4
    if (found := len(np.unique(distances[chosen].round(6)))) < needed:
        _refuse_radius(f"that takes {needed} or more lags, and there are {found}")
    return sums.free(min(sums.cell_km), chosen, options)


def _radius_fault(problem: Problem, shape: Floats, options: FitOptions) -> str:
    method, radius = problem.method, math.exp(shape[RADIUS])
    spacing, depth = method.distances.min(), math.exp(shape[-1]) * method.cell_size
    if depth > NEARLY_SOLID:
        return f"with {depth:.2g} rain cells over a point, the bands look nearly solid (is mask right?)"
    unresolved = options.mask == "center" and radius < _SMALLEST_FROM_POINTS * spacing
    if unresolved or shape[RADIUS] <= method.bounds[0, RADIUS]:
        return f"grid cells of {spacing:g} km are too coarse for the rain cells"
    if shape[RADIUS] >= min(method.bounds[1, RADIUS], shape[0]):
        return "the rain cells cannot be told from the bands"
    return ""


def _refuse_radius(fault: str) -> None:
    if fault:
        raise RadiusNotShown(
            f"the masks cannot show the radius of a rain cell: {fault}. "
            "Give it as cell_radius_km (--cell-radius-km on the command line)."
        )


def _with_radius(published: BandCellFit, exact: BandCellFit, dimensions: int) -> BandCellFit:
    """Add the error of the radius, which the published method needs only to turn γπr² into γ.

    That rests on the gauges and the radius on the masks, so their errors are added as independent.
    """
    rate, radius = published.cell_rate, exact.cell_radius_km
    error, ends = exact.standard_errors["cell_radius_km"], exact.intervals["cell_radius_km"]
    with np.errstate(divide="ignore"):
        own = np.log(np.divide(published.intervals["cell_rate"], rate))
    below, above = np.hypot(own, dimensions * np.log(np.divide(ends[::-1], radius))).tolist()
    rate_error = math.hypot(published.standard_errors["cell_rate"], dimensions * rate * error / radius)
    return replace(
        published,
        standard_errors=published.standard_errors | {"cell_rate": rate_error, "cell_radius_km": error},
        intervals=published.intervals
        | {"cell_rate": (rate * math.exp(-below), rate * math.exp(above)), "cell_radius_km": ends},
    )


def _test_given(sums: RecordSums, radius_km: float, options: FitOptions) -> ModelTest:
    try:
        given = sums.given(radius_km, options)
    except InputError:
        return ModelTest(reason="there are too few lags for the exact moments")
    shape, fault = fit_shape(given)
    if fault:
        return ModelTest(reason=fault)
    # The lags that one rain cell can span are left out of the fit, and tell most about its radius.
    problem = sums.free(radius_km, given.chosen | ~given.method.reach.apart(sums.lags_km), options)
    return _test(problem, np.insert(shape, -1, math.log(radius_km)), radius_given=True)


def _test(problem: Problem, shape: Floats, *, radius_given: bool) -> ModelTest:
    if (storms := np.count_nonzero(problem.rows[:, 3])) < FEWEST_STORMS:
        return ModelTest(reason=f"that takes {FEWEST_STORMS} independent storms, and there are {storms}")
    return check_masks(problem, shape, radius_given=radius_given)
