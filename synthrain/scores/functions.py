"""The scores as plain functions of arrays. Each leaves out the places where the truth is missing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from estimators import Estimate, InputError
from estimators.alignment import as_field, like
from estimators.arrays import Floats, as_floats
from estimators.estimate import of_members
from estimators.labels import dim_for, labeled
from synthrain.scores.calibration import chance_counts, interval_terms, rank_counts
from synthrain.scores.fractions import fraction_sums, window_shares
from synthrain.scores.stated import LEAST_MEMBERS, Stated, bin_edges, chance, has_spread, rank_range
from synthrain.scores.strata import ALL, classes

if TYPE_CHECKING:
    import pandas as pd


def crps(estimate: Estimate | ArrayLike, truth: ArrayLike) -> float:
    """The mean continuous ranked probability score in mm. Members get the fair score (Ferro 2014).

    Here and in the other functions, ``estimate`` is an ``Estimate`` or an array in mm. The array has the
    shape of ``truth``, or the members as a further first axis. Arrays of xarray and pandas are matched by
    their labels, and what is masked is missing.

    >>> crps([[1.0], [3.0]], [5.0])
    2.0
    """
    return float(Stated.of(*_paired(estimate, truth), (), spread=False).crps.mean())


def brier_score(estimate: Estimate | ArrayLike, truth: ArrayLike, *, threshold_mm: float = 0.0) -> float:
    """The mean squared error of the stated chance of more than ``threshold_mm`` (Brier 1950).

    ``estimate`` is an ``Estimate`` or members ``[member, ...]``, and ``truth`` holds the true depths in mm.

    >>> brier_score([[0.0], [3.0]], [5.0], threshold_mm=1)
    0.25
    """
    paired, true = _paired(estimate, truth)
    return float(np.mean((chance(paired, threshold_mm) - (true > threshold_mm)) ** 2))


def rank_histogram(estimate: Estimate | ArrayLike, truth: ArrayLike, *, bins: int | None = None) -> Floats:
    """The share of the true values at each rank among the members (Hamill 2001), or in each of ``bins``.

    A distribution has 10 bins of probability by default. A tie, as of a dry place with dry members, is shared
    evenly among its ranks (Czado et al. 2009), so a calibrated estimate has a flat histogram.

    ``estimate`` is an ``Estimate`` or members ``[member, ...]``, and ``truth`` holds the true depths in mm.

    >>> rank_histogram([[0.0, 1.0], [2.0, 3.0]], [0.0, 4.0])
    array([0.25, 0.25, 0.5 ])
    """
    paired, true = _with_spread(estimate, truth)
    if bins is None:
        bins = 10 if paired.members is None else len(paired.members) + 1
    ranks = rank_range(paired.or_normal(), true, bin_edges(_checked(bins, "bins")))
    return rank_counts(ranks, bins) / len(true)


def reliability(
    estimate: Estimate | ArrayLike, truth: ArrayLike, *, threshold_mm: float = 0.0, bins: int = 10
) -> "pd.DataFrame":
    """The points of a reliability diagram (Murphy and Winkler 1977) for more than ``threshold_mm``.

    For each bin of stated chance that is not empty: the ``count`` of places, their mean ``stated_chance``
    and the ``observed_frequency`` of the event.

    ``estimate`` is an ``Estimate`` or members ``[member, ...]``, and ``truth`` holds the true depths in mm.
    The chances from 0 to 1 are cut into that many ``bins``.

    >>> reliability([[0.0, 0.0], [2.0, 3.0]], [0.0, 4.0])
       count  stated_chance  observed_frequency
    4      2            0.5                 0.5
    """
    import pandas as pd

    paired, true = _paired(estimate, truth)
    sums = chance_counts(chance(paired, threshold_mm), true > threshold_mm, _checked(bins, "bins"))
    used = np.flatnonzero(sums[0])
    count, stated, events = sums[:, used]
    return pd.DataFrame(
        {"count": count.astype(int), "stated_chance": stated / count, "observed_frequency": events / count},
        used,
    )


def interval_coverage(
    estimate: Estimate | ArrayLike, truth: ArrayLike, *, estimate_edges_mm: Sequence[float] = ()
) -> "pd.DataFrame":
    """How the estimate's own 90 % interval fares: overall, and by class of estimated amount.

    The columns are the ``count`` of places, the shares ``within_90``, ``below_90`` and ``above_90``, the mean
    ``width_90`` in mm, and ``within_90_ties_shared``, which is 0.9 for a calibrated estimate even where it is
    mostly dry. Each class holds its upper edge. Fewer than 19 members have no such interval.

    ``estimate`` is an ``Estimate`` or members ``[member, ...]``, and ``truth`` holds the true depths in mm.
    ``estimate_edges_mm`` are the edges of the classes.

    >>> float(interval_coverage(Estimate(np.full(2, 5.0), np.ones(2)), [6.0, 7.0]).loc["all", "within_90"])
    0.5
    """
    import pandas as pd

    from synthrain.scores.metrics import INTERVAL_METRICS
    from synthrain.scores.options import ScoreOptions

    edges = ScoreOptions(estimate_edges_mm=tuple(estimate_edges_mm)).estimate_edges_mm
    stated = Stated.of(*_with_spread(estimate, truth), (), spread=True)
    if np.isnan(stated.interval).any():
        raise InputError(
            f"a 90 % interval needs at least {LEAST_MEMBERS} members. Give that many, or judge these with "
            "rank_histogram or crps."
        )
    terms = pd.DataFrame(interval_terms(stated))
    chosen = {ALL: np.ones(len(terms), bool)} | dict(classes("estimate", stated.mean, edges, " mm"))
    sums = pd.DataFrame({name: terms[members].sum() for name, members in chosen.items()}).T
    scores = {metric.name: metric.compute(dict(sums)) for metric in INTERVAL_METRICS}
    return pd.DataFrame({"count": sums["n_interval"].astype(int)} | scores)


def fractions_skill_score(
    estimate: Estimate | ArrayLike, truth: ArrayLike, *, threshold_mm: float, window: int | tuple[int, int]
) -> float:
    """How alike the shares of cells above ``threshold_mm`` are, window by window (Roberts and Lean 2008).

    ``truth`` is ``[y, x]``, and ``window`` a number of cells, or rows and columns. Every window that fits on
    the grid counts, unless over half of it is missing. An ``Estimate`` is scored by its mean, and an array
    of members one by one, with their sums pooled. The score is 1 for a match, 0 for no skill, and
    NaN if neither field passes the threshold.

    ``estimate`` holds depths in mm on the same grid as the truth.

    >>> fractions_skill_score([[0, 5, 0]], [[5, 0, 0]], threshold_mm=1, window=(1, 2))
    0.6666666666666667
    """
    whole, true = _matched(estimate, truth)
    _paired(whole, true)
    rows, columns = (_checked(side, "window") for side in np.broadcast_to(window, 2).tolist())
    if true.ndim != 2 or rows > true.shape[0] or columns > true.shape[1]:
        raise InputError(
            f"truth must be [y, x] and hold a window of {rows} × {columns}, but is {true.shape}."
        )
    fields = whole.mean if isinstance(estimate, Estimate) or whole.members is None else whole.members
    shares = [
        window_shares(rain > threshold_mm, np.isfinite(true), (rows, columns)) for rain in (true, fields)
    ]
    error, total = fraction_sums(shares[0], shares[1]).values()
    return 1 - error / total if total else np.nan


def _matched(estimate: Estimate | ArrayLike, truth: ArrayLike) -> tuple[Estimate, Floats]:
    """Both in one order, which for a map is ``[y, x]``."""
    if isinstance(estimate, Estimate):
        true, labels = estimate.matched(truth, "the truth"), estimate.labels
    else:
        true, labels = as_floats(truth, "the truth"), labeled(truth, "the truth")
        depths = as_floats(like(estimate, "the estimate", truth, "the truth"), "the estimate")
        has_members = depths.ndim == true.ndim + 1 and len(depths)
        array = labeled(estimate, "the estimate")
        if not has_members and labels is None and array is not None and dim_for("member", array):
            raise InputError(
                f"the estimate has the dimensions {array.dims}, but the truth the shape {true.shape}. "
                "Give the truth at the places of one member."
            )
        estimate = of_members(depths) if has_members else Estimate(depths)
    if labels is None or true.shape != estimate.mean.shape or true.ndim < 2:
        return estimate, true
    return replace(estimate, labels=labels).in_order_of(None), as_field(
        labels.copy(data=true), "the truth"
    ).values


def _paired(estimate: Estimate | ArrayLike, truth: ArrayLike) -> tuple[Estimate, Floats]:
    estimate, true = _matched(estimate, truth)
    if estimate.mean.shape != true.shape:
        raise InputError(
            f"the estimate has the shape {estimate.mean.shape}, but the truth {true.shape}. "
            "Give both at the same places, with any members as the first axis."
        )
    if not (known := np.isfinite(true).ravel()).any():
        raise InputError("the truth is missing everywhere, so nothing can be scored.")
    estimate = estimate.reshaped((true.size,)).at(known)
    if holes := int((~np.isfinite(estimate.mean)).sum()):
        raise InputError(
            f"the estimate is missing at {holes:,} places that have a truth. To leave them out, set the "
            "truth to NaN there, for all methods alike."
        )
    return estimate, true.ravel()[known]


def _with_spread(estimate: Estimate | ArrayLike, truth: ArrayLike) -> tuple[Estimate, Floats]:
    paired, true = _paired(estimate, truth)
    if lacking := int((~has_spread(paired)).sum()):
        raise InputError(
            f"the estimate states no spread at {lacking:,} of {len(true):,} places. Give members, a "
            "variance or a distribution, or set the truth to NaN there."
        )
    return paired, true


def _checked(count: int, name: str) -> int:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, not {count!r}.")
    return count
