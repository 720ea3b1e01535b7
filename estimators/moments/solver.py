"""Bounded least squares for many curves at once, so that a bootstrap costs little more than one fit."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats

Curve = Callable[[Floats], Floats]
"""From ``[case, unknown]`` to ``[case, lag]``."""

STEP = 0.005
"""The step of finite differences. All unknowns are logarithms."""


def jacobian(curve: Curve, unknowns: Floats) -> Floats:
    """Central differences, ``[case, unknown, lag]``."""
    cases, count = unknowns.shape
    steps = STEP * np.array([np.eye(count), -np.eye(count)])
    up, down = curve((unknowns[:, None] + steps[:, None]).reshape(-1, count)).reshape(2, cases, count, -1)
    return (up - down) / (2 * STEP)


def least_squares(curve: Curve, targets: Floats, weights: Floats, start: Floats, bounds: Floats) -> Floats:
    """Levenberg–Marquardt for each row of ``targets``. An unknown that wants to leave ends on its bound.

    A row comes back as NaN if the curve is flat where it stops, or if it does not settle.
    """
    unknowns, (low, high), eye = start.copy(), bounds, np.eye(start.shape[1])
    residuals, damping = targets - curve(unknowns), np.full(len(start), 1e-6)
    active = np.arange(len(start))
    for _ in range(100):
        now, slopes = unknowns[active], jacobian(curve, unknowns[active])
        weighted = slopes * weights[active, None]
        pull, normal = (weighted @ residuals[active, :, None])[..., 0], weighted @ slopes.transpose(0, 2, 1)
        free = ~(((now <= low) & (pull < 0)) | ((now >= high) & (pull > 0)))
        scale = np.trace(normal, axis1=1, axis2=2)
        normal = (
            normal * free[:, None] * free[..., None] + (damping[active] * scale + 1e-300)[:, None, None] * eye
        )
        step = np.linalg.solve(normal, (pull * free)[..., None])[..., 0]
        trial = np.clip(now + step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1), low, high)
        left = targets[active] - curve(trial)
        better = (weights[active] * (left**2 - residuals[active] ** 2)).sum(axis=1) <= 0
        unknowns[active[better]], residuals[active[better]] = trial[better], left[better]
        damping[active] = np.where(better, damping[active] / 10, np.maximum(damping[active] * 30, 1e-4))
        unknowns[active[scale == 0]] = np.nan
        active = active[(np.abs(trial - now).max(axis=1) > 1e-5) & (scale > 0)]
        if not len(active):
            break
    unknowns[active] = np.nan
    return unknowns


def sensitivity(curve: Curve, target: Floats, weights: Floats, solution: Floats) -> Floats:
    """How the solution moves with the target, ``[unknown, lag]``, also where the curve does not fit."""
    slopes = jacobian(curve, solution[None])[0]
    residuals = weights * (target - curve(solution[None])[0])
    bending = jacobian(lambda unknowns: jacobian(curve, unknowns) @ residuals, solution[None])[0]
    hessian = slopes * weights @ slopes.T - (bending + bending.T) / 2
    if np.linalg.eigvalsh(hessian)[0] <= 0:
        return np.full(slopes.shape, np.nan)
    return np.linalg.solve(hessian, slopes * weights)
