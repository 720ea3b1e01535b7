"""What an estimator returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimators import distribution as classes
from estimators.alignment import like, members_first
from estimators.arrays import Floats, Ints, as_floats, as_marks, as_points
from estimators.continuous import CensoredNormal, Distribution
from estimators.errors import InputError
from estimators.grid import Grid
from estimators.labeled import about, beside_mean, on_targets, places
from estimators.labels import labeled
from estimators.maps import plot_rain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class OncePerField(str):
    """The reason for a fallback that counts gauges or cutoffs, which all targets of a field share."""


class Alarming(str):
    """The reason for a fallback after which the estimate should not be trusted. It names the cure."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays shaped like the targets; None for what the method does not give.

    Attributes
    ----------
    mean
        Depth in mm.
    variance
        Error variance in mm².
    rain_probability
        Probability that the depth is above zero.
    cdf
        Probability that the depth is at most each of ``cutoffs_mm``, which form the last axis.
    cutoffs_mm
        The depths that bound the classes of ``cdf``.
    class_means_mm
        The depth that stands for each class of ``cdf``: up to the first cutoff, ..., above the last.
    fallbacks
        For each departure from the plain method, the number of targets or gauges that it touched.
    members
        An ensemble of depths in mm. The members form the first axis, as in ``Estimator.sample``.
    distribution
        A continuous distribution of depth at each target.
    targets
        The grid or the ``(n, 2)`` points, for ``plot`` and ``to_xarray``. ``predict`` and ``on`` set it.
    labels
        The mean as it was given, if it had labels. Other arrays, targets and a truth are matched to it.

    Examples
    --------
    >>> import numpy as np
    >>> estimate = Estimate(mean=np.array([5.0]), variance=np.array([4.0]))
    >>> estimate.or_normal().exceedance(5.0).round(2)
    array([0.5])
    """

    mean: Floats
    variance: Floats | None = None
    rain_probability: Floats | None = None
    cdf: Floats | None = None
    cutoffs_mm: Floats | None = None
    class_means_mm: Floats | None = None
    fallbacks: Mapping[str, int] = field(default_factory=dict)
    members: Floats | None = None
    distribution: Distribution | None = None
    targets: Grid | Floats | None = field(default=None, kw_only=True, repr=False)
    labels: "xr.DataArray | None" = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        given = (self.mean, self.variance, self.rain_probability, self.cdf, self.members)
        if _PLAIN.issuperset(map(type, given)):
            return
        mean = self.mean if self.labels is None else self.labels
        if (labels := labeled(mean, "mean")) is not None and self.targets is not None:
            labels = on_targets(labels, "mean", self.targets)

        def plain(values: Any, name: str) -> Floats:
            # A plain array beside the mean can only be in the order in which that was given.
            model = mean if labels is None or labeled(values, name) is None else labels
            return as_floats(beside_mean(values, name, model), name)

        arrays = {name: plain(values, name) for name, values in self.arrays().items() if name != "mean"}
        stated = self.distribution and self.distribution.changed(lambda values: plain(values, "distribution"))
        own = labels if self.labels is None and labels is not None else self.mean
        vars(self).update(arrays, mean=as_floats(own, "mean"), distribution=stated, labels=labels)

    def matched(self, values: ArrayLike, name: str) -> Floats:
        """Values at the targets, such as the truth, in the estimate's order and with NaN where masked."""
        if self.labels is not None:
            return as_floats(like(values, name, self.labels, "the estimate"), name)
        if self.targets is not None:
            return as_floats(on_targets(values, name, self.targets), name)
        return as_floats(like(values, name, self.mean, "the estimate"), name)

    def on(self, targets: Grid | ArrayLike) -> "Estimate":
        """The same values, arranged on that grid or at those ``(n, 2)`` points, which it then remembers."""
        ordered = self.in_order_of(targets)
        targets = targets if isinstance(targets, Grid) else as_points(targets, "targets")
        shape = targets.shape if isinstance(targets, Grid) else (len(targets),)
        if ordered.mean.shape not in (shape, (math.prod(shape),)):
            raise InputError(f"the estimate has shape {self.mean.shape}, but these targets have {shape}.")
        return replace(ordered.reshaped(shape), targets=targets)

    def in_order_of(self, targets: Grid | ArrayLike | None) -> "Estimate":
        """Sorted by its labels, if it has any, to suit those targets. A map becomes ``[y, x]``, ascending."""
        if self.labels is None:
            return self
        numbers = self.labels.copy(data=np.arange(self.mean.size).reshape(self.mean.shape))
        order = on_targets(numbers, "the estimate", targets).values
        return self._changed(lambda values: values[np.unravel_index(order, self.mean.shape)])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Map the estimated depth, on ``ax`` or in a new figure, and return the axes."""
        if isinstance(targets := self._places(), Grid):
            return plot_rain(ax, targets, self.mean)
        return plot_rain(ax, None, points=targets, values=self.mean)

    def to_xarray(self) -> "xr.Dataset":
        """Each array that the method gave, with its unit, over ``y`` and ``x`` in km or along ``point``.

        The mean is called ``rain``, since a Dataset has a method ``mean``.

        >>> Estimate(np.ones(6)).on(Grid.regular(3, 2)).to_xarray()["rain"].dims
        ('y', 'x')
        """
        import xarray as xr

        dims, coords = places(self._places())
        if self._has_classes:
            coords["cutoff"] = "cutoff", self.cutoffs_mm, about("cutoff")
        data = xr.Dataset(coords=coords)
        for name, values in self.arrays().items():
            along = ("member",) * (name == "members") + dims + ("cutoff",) * (name == "cdf")
            data["rain" if name == "mean" else name] = along, values.copy(), _MEANINGS[name]
        return data

    def _places(self) -> Grid | Floats:
        if self.targets is None:
            raise InputError("this estimate does not know its places. Give them first: estimate.on(grid).")
        return self.targets

    def arrays(self) -> dict[str, Floats]:
        """Those of the arrays over the targets that this estimate has, by name."""
        return {name: values for name in PER_TARGET if (values := getattr(self, name)) is not None}

    def at(self, chosen: Any) -> "Estimate":
        """The estimate at some of the targets, chosen by indices or by a mask."""
        if type(chosen) is not np.ndarray and getattr(chosen, "dtype", None) == np.dtype(bool):
            chosen = as_marks(self.matched(chosen, "the mask"), "the mask")
        return self._changed(lambda values: values[chosen])

    def reshaped(self, shape: tuple[int, ...]) -> "Estimate":
        """The same values, with the targets arranged in that shape."""
        return self._changed(lambda values: values.reshape(shape + values.shape[self.mean.ndim :]))

    def _changed(self, change: Callable[[Floats], Floats]) -> "Estimate":
        """``change`` acts on the leading axes of an array, which are those of the targets."""
        changes: dict[str, Any] = {
            name: _restored(name, change(_targets_first(name, values)))
            for name, values in self.arrays().items()
        }
        distribution = self.distribution and self.distribution.changed(change)
        return replace(self, **changes, distribution=distribution, targets=None, labels=None)

    @property
    def has_distribution(self) -> bool:
        """Whether there are classes, a continuous distribution or members. The first of these is used."""
        return self._has_classes or self.distribution is not None or self.members is not None

    @property
    def _has_classes(self) -> bool:
        return self.cdf is not None and self.cutoffs_mm is not None

    def or_normal(self) -> "Estimate":
        """This estimate if it has a distribution; else with a normal one, censored at zero.

        That has the estimate's mean and variance before censoring, and is certain where there is no variance.
        """
        return self if self.has_distribution else replace(self, distribution=self._normal())

    def _normal(self) -> CensoredNormal:
        variance = np.zeros(self.mean.shape) if self.variance is None else self.variance
        return CensoredNormal(self.mean, np.sqrt(np.where(variance > 1e-24, variance, 0.0)))

    def quantile(self, probability: float) -> Floats:
        """The depth in mm that the rain stays at or below with this probability.

        The k-th smallest of n members stands at k / (n + 1), the chance that one more falls below it. They
        say nothing of a probability beyond those, so the result is then NaN: 0.05 and 0.95 need 19 members.

        >>> Estimate(np.array([2.0]), members=np.array([[1.0], [2.0], [3.0]])).quantile(0.75)
        array([3.])
        """
        if not 0 < probability < 1:
            raise InputError(f"probability must lie between 0 and 1, such as 0.9, not {probability!r}.")
        if self._has_classes:
            return classes.quantile(*self._classes(), probability)
        if self.distribution is not None:
            return self.distribution.quantile(probability)
        if len(self._members()) < least_members(probability):
            return np.full(self.mean.shape, np.nan)
        return np.quantile(self._members(), probability, axis=0, method="weibull")

    def exceedance(self, threshold_mm: float) -> Floats:
        """The probability that the rain is above this depth."""
        if not 0 <= threshold_mm < np.inf:
            raise InputError(f"threshold_mm must be a depth of 0 or more, not {threshold_mm!r}.")
        if self._has_classes:
            return classes.exceedance(*self._classes(), threshold_mm)
        if self.distribution is not None:
            return self.distribution.exceedance(threshold_mm)
        members = self._members()
        return np.where(np.isnan(members).any(axis=0), np.nan, (members > threshold_mm).mean(axis=0))

    def crps(self, truth: ArrayLike) -> Floats:
        """The continuous ranked probability score in mm at each target, ∫ (F(z) − [z ≥ truth])² dz.

        Members get the fair score (Ferro 2014), which does not favor large ensembles. An estimate without
        a distribution is read as by ``or_normal``, so a mean alone gets its absolute error.

        >>> Estimate(np.array([2.0]), members=np.array([[1.0], [3.0]])).crps([5.0])
        array([2.])
        """
        truth = self.matched(truth, "truth")
        if truth.ndim and truth.shape != self.mean.shape:
            raise InputError(f"truth must have the estimate's shape, {self.mean.shape}, not {truth.shape}.")
        if self.cdf is not None and self.class_means_mm is not None:
            return classes.crps(self.cdf, self.class_means_mm, truth)
        if self.distribution is not None or self.members is None:
            return (self.distribution or self._normal()).crps(truth)
        count = len(self.members)
        # Half the mean distance between two different members, from their order.
        weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
        apart = np.tensordot(weights, np.sort(self.members, axis=0), 1)
        return np.abs(self.members - truth).mean(axis=0) - apart

    def _classes(self) -> tuple[Any, Any, Any]:
        return self.cdf, self.cutoffs_mm, self.class_means_mm

    def _members(self) -> Floats:
        if self.members is None:
            raise InputError(
                "this estimate has no distribution. Use a method that gives one: blend, ik or ick."
            )
        return self.members


PER_TARGET = ("mean", "variance", "rain_probability", "cdf", "members")
_PLAIN = frozenset({np.ndarray, np.float64, type(None)})
_MEANINGS = {
    "mean": about("estimated rain"),
    "variance": about("error variance", "mm2"),
    "rain_probability": about("probability of rain", "1"),
    "cdf": about("probability of at most the cutoff", "1"),
    "members": about("rain of an ensemble member"),
}


def least_members(probability: float) -> int:
    """The fewest members that have this quantile: the smallest of n stands at 1 / (n + 1).

    >>> least_members(0.05), least_members(0.95), least_members(0.5)
    (19, 19, 1)
    """
    return math.ceil(1 / min(probability, 1 - probability) - 1 - 1e-9)


def of_members(members: ArrayLike, name: str = "members") -> Estimate:
    """The estimate that an ensemble makes: its mean, and the members themselves."""
    ordered = members_first(members, name)
    fields, array = np.atleast_1d(as_floats(ordered, name)), labeled(ordered, name)
    labels = None if array is None or array.ndim < 2 else array[0]
    return Estimate(np.asarray(fields.mean(axis=0)), members=fields, labels=labels)


def _targets_first(name: str, values: Floats) -> Floats:
    return np.moveaxis(values, 0, -1) if name == "members" else values


def _restored(name: str, values: Floats) -> Floats:
    return np.moveaxis(values, -1, 0) if name == "members" else values


def assemble(count: int, parts: Sequence[tuple[Ints, Estimate]]) -> Estimate:
    """One flat estimate from those for some of ``count`` targets each; NaN for the others.

    Classes are kept only if all parts that have them have the same, members only if they are equally many,
    and continuous distributions only if they are of one family.
    """

    def join(pieces: Sequence[tuple[Ints, Floats]]) -> Floats:
        whole = np.full((count, *pieces[0][1].shape[1:]), np.nan)
        for targets, values in pieces:
            whole[targets] = values
        return whole

    def having(name: str) -> list[tuple[Ints, Any]]:
        return [(targets, getattr(part, name)) for targets, part in parts if getattr(part, name) is not None]

    joined: dict[str, Any] = {"mean": np.full(count, np.nan)}
    for name in PER_TARGET:
        pieces = [(targets, _targets_first(name, values)) for targets, values in having(name)]
        if len({values.shape[1:] for _, values in pieces}) == 1:
            joined[name] = _restored(name, join(pieces))
    with_cdf = [part for _, part in parts if part.cdf is not None]
    shared = {name: getattr(with_cdf[0], name) for name in ("cutoffs_mm", "class_means_mm") if with_cdf}
    alike = all(np.array_equal(getattr(part, name), shared[name]) for part in with_cdf for name in shared)
    joined |= shared if alike else {"cdf": None}
    stated = having("distribution")
    if len({type(each) for _, each in stated}) == 1:
        first = stated[0][1]
        joined["distribution"] = type(first)(
            **{name: join([(targets, vars(each)[name]) for targets, each in stated]) for name in vars(first)}
        )
    fallbacks: dict[str, int] = {}
    for _, part in parts:
        for reason, number in part.fallbacks.items():
            # Every part saw the same gauges.
            before = fallbacks.get(reason, 0)
            fallbacks[reason] = max(before, number) if isinstance(reason, OncePerField) else before + number
    return Estimate(**joined, fallbacks=fallbacks)
