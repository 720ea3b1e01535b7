"""The scores of one estimate. Each scorer stands alone, and gives nothing unless the study asks for it."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from estimators import Estimate
from estimators.arrays import Bools, Floats
from estimators.base import Support
from estimators.sharing import SharedWork, current_work
from synthrain import engine
from synthrain.scores.calibration import calibration_sums, scope_sums, stated_sums
from synthrain.scores.fractions import fraction_sums, grid_fraction_sums
from synthrain.scores.spatial import areal_sums, block_means, mean_error_sums
from synthrain.scores.stated import Stated
from synthrain.scores.strata import MEMBERS, REGIONS, add_to
from synthrain.scores.sums import ALL, LEAVE_ONE_OUT, Sums, error_sums, mean_sums
from synthrain.study.experiments.region_options import MOST_NAMED
from synthrain.study.experiments.trial import Trial

# The kinds of estimator that have run in this process, and so are compiled, each with the shared work of
# its first replicate, whose seconds include the compiling.
_warm: dict[str, "weakref.ref[SharedWork] | None"] = {}


@dataclass(frozen=True, eq=False)
class Attempt:
    """One method's estimate of one storm."""

    trial: Trial
    name: str
    calibrated: engine.Calibrated
    estimate: Estimate
    seconds: float
    rng: np.random.Generator
    """The method's own random stream."""
    is_reference: bool
    _drawn: dict[Support, Floats] = field(default_factory=dict)

    @property
    def scored(self) -> Bools:
        return np.isfinite(self.trial.truth)

    @property
    def known(self) -> Bools:
        """The cells that areal means are taken over."""
        return np.isfinite(self.trial.cell_means)

    def members(self, support: Support) -> Floats | None:
        """With ``calibration``, the members that came with the estimate, or else ones drawn anew."""
        trial, method = self.trial, self.calibrated.method
        if not trial.scores.calibration:
            return None
        if self.estimate.members is not None or not (trial.scores.members and method.can_sample):
            return self.estimate.members
        if support not in self._drawn:
            # A stream of its own, so that asking for other scores changes no member.
            rng = trial.streams.rng(f"members {self.name} {support}")
            batches = engine.sample(
                method, trial.seen, trial.targets, rng, members=trial.scores.members, support=support
            )
            self._drawn[support] = np.concatenate(list(batches))
        return self._drawn[support]

    def areal_fields(self) -> Floats:
        """The true cell means, the estimate, and any members of cell means."""
        fields, members = np.stack([self.trial.storm.field, self.estimate.mean]), self.members("cell")
        return fields if members is None else np.concatenate([fields, members])

    def stated(self, means: Floats) -> Stated:
        """From the means ``[field, area]`` of ``areal_fields``. Without members, a mean is certain."""
        return self.trial.scores.stated(
            Estimate(means[1], members=means[2:] if len(means) > 2 else None), means[0]
        )


def cells(attempt: Attempt) -> Sums:
    estimate = attempt.estimate
    if attempt.trial.scores.support == "cell":
        # Classes and the chance of rain are those of the points in a cell, not of the cell's mean.
        estimate = replace(estimate, cdf=None, rain_probability=None)
    return attempt.trial.scorer.sums(estimate)


def areas(attempt: Attempt) -> Sums:
    storm, scores = attempt.trial.storm, attempt.trial.scores
    if scores.stride > 1:
        return {}
    return areal_sums(
        storm.grid,
        storm.field,
        attempt.estimate.mean,
        attempt.known,
        scores.areas_km2,
        scores.percent_floor_mm,
    )


def areal_distributions(attempt: Attempt) -> Sums:
    trial, scores, sums = attempt.trial, attempt.trial.scores, Sums()
    # A study of points alone is spared a second ensemble, of cell means.
    if scores.calibration and (scores.areas_km2 or scores.support == "cell"):
        blocks = block_means(trial.storm.grid, attempt.areal_fields(), attempt.known, scores.areas_km2)
        for scope, means in blocks.items():
            sums |= scope_sums(attempt.stated(means), scores, scope)
    return sums


def regions(attempt: Attempt) -> Sums:
    if (places := attempt.trial.regions) is None:
        return {}
    scores, fields, sums = attempt.trial.scores, attempt.areal_fields(), Sums()
    means = places.means(fields, attempt.known)
    strata = {REGIONS: (valid := np.isfinite(means[0]))}
    if len(places.names) <= MOST_NAMED:
        strata |= {
            f"region {name}": valid & own
            for name, own in zip(places.names, np.eye(len(valid)) > 0, strict=True)
        }
    stated = attempt.stated(means) if scores.calibration else None
    for stratum, chosen in strata.items():
        sums[stratum] = mean_error_sums(means[0, chosen], means[1, chosen], scores.percent_floor_mm)
        sums[stratum] |= stated_sums(stated.at(chosen)) if stated else {}
    for depth in scores.thresholds_mm:
        true, estimated = places.means(fields[:2] > depth, attempt.known)
        sums[f"{REGIONS}, >{depth:g} mm"] = fraction_sums(true, estimated)
    return sums | (calibration_sums(stated.at(valid), scores, REGIONS) if stated else {})


def ensemble(attempt: Attempt) -> Sums:
    scorer, scores = attempt.trial.scorer, attempt.trial.scores
    if (members := attempt.members(scores.support)) is None:
        return {}
    drawn = Estimate(attempt.estimate.mean, members=members).at(scorer.scored)
    return scope_sums(scores.stated(drawn, scorer.truth), scores, MEMBERS)


def fractions(attempt: Attempt) -> Sums:
    trial, scores = attempt.trial, attempt.trial.scores
    if not scores.windows_km:
        return {}
    grid, sizes = trial.storm.grid, (scores.windows_km, scores.thresholds_mm)
    sums = grid_fraction_sums(grid, trial.truth, attempt.estimate.mean, *sizes)
    if (members := attempt.members(scores.support)) is not None:
        add_to(sums, grid_fraction_sums(grid, trial.truth, members, *sizes, "member_"))
    return sums


def timing(attempt: Attempt) -> Sums:
    identity = f"{attempt.name} {type(attempt.calibrated.method).__name__} {attempt.trial.scores.support}"
    first, work = _warm.get(identity), current_work()
    is_timed = identity in _warm and not (work and first and first() is work)
    _warm.setdefault(identity, weakref.ref(work) if work else None)
    return {ALL: {"seconds": attempt.seconds * is_timed, "timed": float(is_timed)}}


def custom(attempt: Attempt) -> Sums:
    trial, sums = attempt.trial, dict[str, float]()
    for label, plugin in trial.scores.custom.items():
        estimate = np.where(attempt.scored, attempt.estimate.mean, np.nan)
        sums |= mean_sums(label, plugin.score(trial.truth.copy(), estimate, trial.seen))
    return {ALL: sums}


def withheld_gauges(attempt: Attempt) -> Sums:
    if not attempt.trial.scores.leave_one_out or attempt.is_reference:
        return {}
    seen = attempt.trial.seen
    withheld = attempt.calibrated.withhold(seen, attempt.rng)
    valid = engine.scorable(seen.values, seen, seen.points)
    engine.require_finite(withheld, valid)
    scores, sums = attempt.trial.scores, Sums()
    if scores.calibration:
        sums = scope_sums(scores.stated(withheld.at(valid), seen.values[valid]), scores, LEAVE_ONE_OUT)
    sums.setdefault(LEAVE_ONE_OUT, {}).update(error_sums(seen.values[valid], withheld.mean[valid]))
    return sums


def extremes(attempt: Attempt) -> Sums:
    trial, grid, sums = attempt.trial, attempt.trial.storm.grid, Sums()
    if (options := trial.scores.extremes) is None:
        return sums

    def of_parts(minutes: float) -> Iterator[Floats]:
        method = attempt.calibrated.for_parts.get(minutes, attempt.calibrated.method)
        parts = trial.seen_in_parts(minutes)
        for seen in parts:
            estimate = engine.predict(method, seen, grid, support=trial.scores.support, rng=attempt.rng)
            engine.require_finite(estimate, attempt.scored)
            yield estimate.mean / len(parts)

    for duration, true in trial.true_peaks.items():
        means = of_parts(duration) if duration else [attempt.estimate.mean]
        sums |= options.sums(
            true, options.peaks(grid, ((mean, mean) for mean in means), attempt.scored), duration
        )
    return sums


SCORERS: tuple[Callable[[Attempt], Sums], ...] = (
    cells,
    areas,
    timing,
    custom,
    withheld_gauges,
    extremes,
    areal_distributions,
    regions,
    ensemble,
    fractions,
)


def all_sums(attempt: Attempt) -> Sums:
    sums: Sums = {}
    for scorer in SCORERS:
        for stratum, own in scorer(attempt).items():
            sums.setdefault(stratum, {}).update(own)
    return sums
