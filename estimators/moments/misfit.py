"""The test of whether dry masks follow the band/cell model.

Each likely departure from the model moves the overlap curve h in a known direction d. Its *contrast* c is d,
weighted like the fit, less all that a change of the parameters could mimic. So c·(h − fitted h) has mean 0
under the model, whatever the error of the estimates, and the storms' influences on it give its standard
error. The smallest p-value of the k contrasts is corrected to 1 − (1 − p)^k, by Šidák's rule.
"""

import math
from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.moments.radius import RADIUS, ExactFreeRadius, uneven_storms
from estimators.moments.result import REJECTED_BELOW, ModelTest
from estimators.moments.solver import jacobian
from estimators.moments.uncertainty import NUDGE, Problem
from estimators.skewness import unskewed

FEWEST_STORMS = 10
"""Fewer storms say too little of the spread and the skewness of their influences."""
# The relative error of the lattice's curve against one three times as fine. It matters for huge records only.
_CURVE_ERROR = 2e-4
# The step in the logarithm of the band radius. A wide one smooths the kink where two bands cease to overlap.
_SIZE_STEP = 0.2
# Steps in logarithms. The curve is far from linear over the longest, and the last leaves about its square.
_LONGEST_STEP, _LAST_STEP, _MOST_STEPS = 0.5, 0.03, 12

_STORMS = (
    "Places far apart are dry together too often, as when the band rate varies between storms or over the "
    "grid. Fit storms of one kind, such as one season or weather type, on an area of one climate."
)
_RADIUS = (
    "Neighboring places are {} alike than rain cells of {:g} km would make them. Check the option mask, and "
    "try a {} cell radius or have it estimated."
)
_SIZES = (
    "The overlap curve falls too fast at first and too slowly later, as when bands differ in size or are not "
    "round. Read the band radius as a typical size only."
)
_DIRECTION = "Dry areas reach further along {} than along {}. Fit elliptical bands."


def check_masks(problem: Problem, shape: Floats, *, radius_given: bool) -> ModelTest:
    """Test the curve of ``shape`` against the record, at the lags of ``problem``."""
    method, total = problem.method, problem.rows.sum(axis=0)
    assert isinstance(method, ExactFreeRadius)
    rows = problem.rows[problem.rows[:, 3] > 0]
    overlaps, _ = problem.statistics(np.vstack([total, total + NUDGE * rows]))
    known = np.isfinite(overlaps[0])
    influences = np.where(known, overlaps[1:] - overlaps[0], 0) / NUDGE
    method.resolve(shape)
    white = method.whitening(known)
    if radius_given:
        shape = _refined(method, shape, np.nan_to_num(overlaps[0]), white)
    fitted = method.curve(shape[None])[0]
    residuals = np.where(known, overlaps[0] - fitted, 0)

    findings = []
    for direction, mimics, above, below in _departures(method, shape, fitted, radius_given):
        contrast = _contrast(direction, mimics, white)
        if contrast is None:
            continue
        slack = _CURVE_ERROR * np.linalg.norm(contrast * fitted)
        upper = _upper_tail(float(contrast @ residuals), influences @ contrast, float(slack))
        if below:
            findings.append((2 * min(upper, 1 - upper), above if upper < 0.5 else below))
        else:
            findings.append((upper, above))
    if not findings:
        return ModelTest(reason="the fit has no lags to spare")
    with np.errstate(divide="ignore"):
        chances = -np.expm1(len(findings) * np.log1p(-np.array([chance for chance, _ in findings])))
    misfits = [words for (_, words), p in zip(findings, chances, strict=True) if p < REJECTED_BELOW]
    return ModelTest(float(chances.min()), tuple(misfits))


def _refined(method: ExactFreeRadius, shape: Floats, overlap: Floats, white: Floats) -> Floats:
    """Gauss–Newton steps with the radius fixed. The contrasts would feel the fit's error."""

    def curve(others: Floats) -> Floats:
        return method.curve(np.insert(others, -1, shape[RADIUS], axis=1)) @ white

    others, bounds = np.delete(shape, RADIUS), np.delete(method.bounds, RADIUS, axis=1)
    for _ in range(_MOST_STEPS):
        slopes, left = jacobian(curve, others[None])[0], overlap @ white - curve(others[None])[0]
        step = np.linalg.lstsq(slopes.T, left, rcond=None)[0]
        length = np.abs(step).max()
        others = np.clip(others + step / max(1, length / _LONGEST_STEP), *bounds)
        if length < _LAST_STEP:
            break
    return np.insert(others, -1, shape[RADIUS])


def _departures(
    method: ExactFreeRadius, shape: Floats, fitted: Floats, radius_given: bool
) -> list[tuple[Floats, Floats, str, str]]:
    """Each one's direction, the directions not to be taken for it, and the words for too much and too little.

    Mixing rates or sizes can move the curve one way only, so those two have no words for too little.
    """
    slopes = jacobian(method.curve, shape[None])[0]
    radius = math.exp(shape[RADIUS])
    # A radius that no lag resolves has no slope of its own, only that of the bands' blurred edges.
    shows_radius = not replace(method.reach, radius_km=radius).apart(method.lags).all()
    fixed = np.delete(slopes, RADIUS, axis=0)
    free = slopes if shows_radius else fixed
    storms = uneven_storms(fitted)
    step = _SIZE_STEP * np.eye(len(shape))[0]
    sizes = method.curve(np.array([shape - step, shape + step])).sum(axis=0) - 2 * fitted
    departures = [(storms, free, _STORMS, ""), (sizes, np.vstack([free, storms]), _SIZES, "")]
    if radius_given and shows_radius:
        words = _RADIUS.format("more", radius, "larger"), _RADIUS.format("less", radius, "smaller")
        departures.append((slopes[RADIUS], np.vstack([fixed, storms]), *words))
    if not method.elliptical and method.lags.any(axis=0).all():
        stretch = np.where(method.lags[:, 1] == 0, slopes[0], -slopes[0])
        words = _DIRECTION.format("x", "y"), _DIRECTION.format("y", "x")
        departures.append((stretch, np.vstack([free, storms]), *words))
    return departures


def _contrast(direction: Floats, mimics: Floats, white: Floats) -> Floats | None:
    """The weighted part of a direction that is no sum of the mimics; None if there is no such part."""
    basis, target = (mimics @ white).T, direction @ white
    left = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return white @ left if np.linalg.norm(left) > 1e-6 * np.linalg.norm(target) else None


def _upper_tail(value: float, influences: Floats, slack: float) -> float:
    """The chance of so large a sum over storms, if its mean is 0.

    Influences are skewed, like squares. Hall's transformation removes that from Student's t.
    """
    from scipy.special import stdtr

    freedom = len(influences) - 1
    variance = (influences**2).sum() * (freedom + 1) / freedom + slack**2
    t, skewness = value / math.sqrt(variance), (influences**3).sum() / variance**1.5
    return float(stdtr(freedom, -unskewed(t, skewness)))
