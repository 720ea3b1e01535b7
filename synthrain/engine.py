"""The one way in which an estimator is fitted, run and kept from a gauge, whatever the command."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators import Estimate, Estimator, Grid, InputError, Observations
from estimators.arrays import Bools, Floats, as_points
from estimators.base import FromArchive, FromRecord, Support, leave_each_out
from estimators.estimate import of_members
from estimators.joining import join
from estimators.method import Method
from estimators.simulation import Lasting
from estimators.subclasses import acts_as_built_in, overrides
from estimators.targets import first_at_place
from synthrain.files.record import Record, wettest_steps
from synthrain.plugins.base import is_built_in, offered
from synthrain.plugins.lending import Copies, guarded
from synthrain.plugins.methods import Adapter

# What is learnt beforehand is learnt once without each group of gauges; up to here, a group is a gauge.
MOST_GROUPS = 20
# Members are drawn in batches of at most this many values, which take 400 MB.
_MOST_VALUES = 50_000_000
ON_A_RECORD = "To fit it to the wettest steps, add --climatology 30."


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What a method may learn from before it estimates."""

    record: Sequence[Observations] = ()
    """For what is defined over a whole record, such as a month's bias factor."""
    climatology: Sequence[Observations] = ()
    """For all other parameters that were left out."""
    parts: Mapping[float, "TrainingSet"] = field(default_factory=dict)
    """The same for parts of the interval, by their minutes."""

    @classmethod
    def of(cls, record: Record, wettest: int) -> Self:
        """The user's record, with that many of its wettest steps as the climatology."""
        if wettest < 0:
            raise InputError(f"--climatology is a number of time steps, not {wettest}.")
        return cls(record, record[wettest_steps(record, wettest)] if wettest else ())

    @property
    def network(self) -> Floats | None:
        """The gauges' places, if all fields have the same."""
        if isinstance(self.record, Record):
            return self.record.points
        first, *others = (seen.points for seen in (*self.record, *self.climatology))
        return first if all(np.array_equal(first, points) for points in others) else None

    def without(self, gauges: Bools) -> Self:
        if isinstance(record := self.record, Record):
            # The gauges must not even help to choose the wettest steps.
            others = replace(record, values=np.where(gauges, np.nan, record.values))
            return self.of(others, len(self.climatology))
        record, climatology = ([seen.without(gauges) for seen in own] for own in (record, self.climatology))
        return type(self)(record, climatology)


def predict(
    method: Estimator,
    seen: Observations,
    targets: Grid | ArrayLike,
    *,
    support: Support = "point",
    rng: np.random.Generator | None = None,
) -> Estimate:
    """A method's estimate. ``rng`` goes to a ``predict`` that takes it; a user's class works on copies."""
    keywords = {} if rng is None else offered(method.predict, rng=rng)
    if is_built_in(method):
        return method.predict(seen, targets, support=support, **keywords)
    own = partial(copy.deepcopy(method).predict, support=support, **keywords)
    return guarded(
        own, type(method).__name__, seen, targets if isinstance(targets, Grid) else as_points(targets)
    )


def sample(
    method: Estimator,
    seen: Observations,
    targets: Grid | ArrayLike,
    rng: np.random.Generator,
    *,
    members: int,
    support: Support = "point",
    lasting: Callable[[int, int], Lasting] | None = None,
) -> Iterator[Floats]:
    """A method's members, in batches ``[member, ...]`` that fit in memory. A user's class works on copies.

    ``lasting`` takes the number of a batch's first member and its size, and gives their lasting errors.
    """
    places = targets if isinstance(targets, Grid) else as_points(targets)
    name, size = type(method).__name__, places.size if isinstance(places, Grid) else len(places)

    def own(
        count: int, extra: dict[str, Lasting], lent: Observations, lent_places: Grid | Floats
    ) -> Estimate:
        function = copy.deepcopy(method).sample
        drawn = function(lent, lent_places, rng, **offered(function, members=count, support=support, **extra))
        return of_members(drawn, f"what {name} returned")

    batch = max(_MOST_VALUES // max(size, 1), 1)
    for start in range(0, members, batch):
        count = min(batch, members - start)
        extra = {} if lasting is None else {"lasting": lasting(start, count)}
        if is_built_in(method):
            fields = method.sample(seen, places, rng, count, support, **extra)
        else:
            fields = guarded(partial(own, count, extra), name, seen, places).arrays()["members"]
        if len(fields) != count:
            raise InputError(f"sample gave {len(fields)} members for members={count}. Give as many as asked.")
        yield fields
        del fields  # Or two batches would be held at once.


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A method that has learnt what it can."""

    method: Estimator
    groups: Sequence[tuple[Bools, Estimator]] = ()
    """Gauges, and the method as it has learnt without them; none if it has learnt from no such gauge."""
    refit: bool = False
    """Fit what is fitted to each field anew for each withheld gauge."""
    not_withheld: tuple[str, ...] = ()
    """In words, what is fitted with a gauge that is then withheld."""
    has_learnt: bool = False
    """Whether the training set made any difference."""
    for_parts: Mapping[float, Estimator] = field(default_factory=dict)
    """The method as it has learnt from parts of the interval, by their minutes."""

    def withhold(self, seen: Observations, rng: np.random.Generator | None = None) -> Estimate:
        """The estimate at each gauge, made without it or any other at its place."""
        if not self.groups:
            return self._leave_one_out(self.method, seen, True, rng)
        parts: list[tuple[np.ndarray, Estimate]] = []
        for members, method in self.groups:
            own = np.flatnonzero(members & np.isfinite(seen.values))
            if own.size:
                found = self._leave_one_out(method, seen, members, rng)
                # A user's own leave-one-out counts the fallbacks of all gauges, so one group's stand for all.
                is_repeat = parts and np.isfinite(found.mean[~members]).any()
                parts.append((own, replace(found.at(own), fallbacks={} if is_repeat else found.fallbacks)))
        return join(len(seen.values), parts)

    def _leave_one_out(
        self, method: Estimator, seen: Observations, among: Bools | bool, rng: np.random.Generator | None
    ) -> Estimate:
        own = method.fresh() if isinstance(method, Adapter) else method
        # A leave-one-out of its own is quicker than a call for each gauge.
        has_own = getattr(type(own), "leave_one_out", Estimator.leave_one_out) is not Estimator.leave_one_out
        is_one_place = among is not True and len(np.unique(first_at_place(seen.points[among]))) < 2
        if self.refit or is_one_place or not has_own:
            return leave_each_out(partial(predict, method, rng=rng), seen, among)
        if is_built_in(own):
            return own.leave_out(seen, among) if isinstance(own, Method) else own.leave_one_out(seen)
        return guarded(
            lambda lent, _: copy.deepcopy(own).leave_one_out(lent), type(own).__name__, seen, seen.points
        )


def calibrate(
    method: Estimator, training: TrainingSet, *, withholding: bool = False, refit: bool = False
) -> Calibrated:
    """Fit a method. For ``withholding``, also fit it without each group of the training set's gauges."""
    fitted = _fit(method, training)
    for_parts = {minutes: _fit(method, own) for minutes, own in training.parts.items()}
    # A user's method need not say what it learnt.
    says = isinstance(method, Method) and acts_as_built_in(method)
    has_learnt = any(
        own is not method and (not says or own.to_table() != method.to_table())
        for own in (fitted, *for_parts.values())
    )
    groups = []
    if withholding and has_learnt and (points := training.network) is not None:
        group = np.unique(first_at_place(points), return_inverse=True)[1] % MOST_GROUPS
        for members in (group == number for number in np.unique(group)):
            groups.append((members, _fit(method, training.without(members))))
    # What was learnt here has not seen the gauge; what the user's method had learnt before may have.
    shared = [words for words in fitted.not_withheld if not isinstance(words, FromArchive) and not refit]
    if not len(training.climatology):
        shared += [words for words in method.not_withheld if isinstance(words, FromArchive)]
    return Calibrated(fitted, groups, refit, tuple(shared), has_learnt, for_parts)


def _fit(method: Estimator, training: TrainingSet) -> Estimator:
    if len(training.record) and method.learns_from_record:
        record, most = training.record, method.most_record_steps
        if most and isinstance(record, Record) and not overrides(method, "fit_record"):
            record = record[wettest_steps(record, most)]  # So that the radar of the others is not read.
        method = _taught(method, "fit_record", record)
    if len(training.climatology) and type(method).fit is not Estimator.fit:
        method = _taught(method, "fit", training.climatology)
    return method


def _taught(method: Estimator, step: str, fields: Sequence[Observations]) -> Estimator:
    if is_built_in(method):
        return getattr(method, step)(fields)
    own = copy.deepcopy(method)  # A user's class may learn in place.
    fitted = getattr(own, step)(Copies(fields))
    return fitted if isinstance(fitted, Estimator) else own


def unfitted_note(name: str, method: Estimator, cure: str, *, has_record: bool) -> list[str]:
    """What to tell the user about a method that is given no climatology; nothing if it needs none."""
    lacking = [words for words in method.needs_fit if not (has_record and isinstance(words, FromRecord))]
    if not lacking or method.learnt:
        return []
    return [f"{name} is not fitted, so it runs without {' and '.join(lacking)}. {cure}"]


def scorable(values: Floats, seen: Observations, points: Floats) -> Bools:
    """The withheld gauges at which all methods are scored: those with a value, and with radar if any."""
    return np.isfinite(values) & (np.isfinite(seen.radar_at(points)) | (seen.radar is None))


def require_finite(estimate: Estimate, scored: Bools) -> None:
    """Refuse an estimate with holes: scoring the rest would spare it the hard places."""
    if holes := int((~np.isfinite(estimate.mean[scored])).sum()):
        reasons = f" ({'; '.join(estimate.fallbacks)})" if estimate.fallbacks else ""
        raise InputError(
            f"the estimate is NaN or infinite at {holes} of {scored.sum()} scored places{reasons}."
        )
    if estimate.variance is not None and (estimate.variance[scored] < 0).any():
        raise InputError("the estimate states a negative variance.")
