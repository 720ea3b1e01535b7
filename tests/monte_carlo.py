"""The one statistical assertion of the tests of fields, truths and sensors."""

import numpy as np


def assert_mean(samples, expected, *, scale=None):
    """Independent samples, along the first axis, have that mean to within four standard errors.

    The test must also be sharp enough to see a tenth of ``scale``, by default the expected value.
    """
    samples = np.asarray(samples, dtype=float)
    mean, margin = samples.mean(axis=0), 4 * samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(mean - expected) <= margin + 1e-12), f"{mean} ± {margin} misses {expected}"
    assert np.all(margin < 0.1 * np.abs(expected if scale is None else scale)), f"{mean} ± {margin} is vague"


def lag_mean(combine, field, across, up):
    """The mean of ``combine`` over all pairs of cells that lie ``across`` and ``up`` ≥ 0 cells apart."""
    rows, columns = field.shape
    left, right = max(-across, 0), max(across, 0)
    return combine(field[: rows - up, left : columns - right], field[up:, right : columns - left]).mean()
