"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimators.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays shaped like the targets; None for what the method does not give."""

    mean: Floats
    """Depth in mm."""
    variance: Floats | None = None
    """Error variance in mm²."""
    rain_probability: Floats | None = None
    """Probability that the depth is above zero."""
    cdf: Floats | None = None
    """Probability that the depth is at most each of ``cutoffs_mm``, which form the last axis."""
    cutoffs_mm: Floats | None = None
    class_means_mm: Floats | None = None
    """The depth that stands for each class of ``cdf``: up to the first cutoff, ..., above the last."""
    fallbacks: Mapping[str, int] = field(default_factory=dict)
    """For each departure from the plain method, the number of targets that it touched."""
