"""Learning the depths and the indicator covariances: one pass places the cutoffs, a second counts pairs."""

import numpy as np

from estimators.climatology.pairs import gauge_pairs, radar_pairs
from estimators.climatology.presets import yearly_preset
from estimators.indicator.fitted import FittedCovariances, fit_covariances
from estimators.indicator.lognormal import Lognormal
from estimators.indicator.marginal import Depths, Sample, spread_cutoffs
from estimators.indicator.measured import PairCounts
from estimators.method import Training
from estimators.sharing import once

_FITTED_CUTOFFS = 12
_LEAST_ON_EACH_SIDE = 5
_ENOUGH_WET = 100


def sample_depths(training: Training, source: str) -> tuple[Depths, Sample, str]:
    """The depths that stand for the classes; then the sample that covariances come from, and its name."""
    gauges, radar = Sample(), Sample()
    # A method that estimates from gauges looks at the radar of the field at hand only if told to.
    reads_radar = source == "radar" or (source == "auto" and training.is_archive)
    for scene in training:
        gauges.add(scene.values)
        if reads_radar and scene.seen.radar is not None:
            radar.add(scene.seen.radar.ravel())
    if source != "radar" and (radar.wet < _ENOUGH_WET or len(radar.depths) < 2):
        return gauges.frozen(), gauges, "gauges"
    # Estimates are of point values on the gauges' scale, so the radar lends its depths only in need.
    if training.is_archive and gauges.wet < _ENOUGH_WET <= radar.wet:
        training.notes["few wet gauges: class means taken from the radar"] += 1
        return radar.frozen(), radar, "radar"
    return gauges.frozen(), radar, "radar"


def learn_covariances(training: Training, sample: Sample, source: str) -> FittedCovariances | None:
    """None if the data are too few."""
    fields = (scene.seen for scene in training)
    data = ((seen.radar, seen.grid) if source == "radar" else (seen.points, seen.values) for seen in fields)
    return once(lambda: _fit(training, sample, source), "indicator covariances", sample, source, data)


def _fit(training: Training, sample: Sample, source: str) -> FittedCovariances | None:
    depths = sample.frozen()
    cutoffs = np.append(0.0, spread_cutoffs(depths, _FITTED_CUTOFFS))
    above = np.round(sample.wet * (1 - depths.level(cutoffs)))
    cutoffs = cutoffs[np.minimum(above, sample.valid - above) >= _LEAST_ON_EACH_SIDE]
    if not len(cutoffs):
        return None
    counts = PairCounts(cutoffs)
    for scene in training:
        if found := (radar_pairs if source == "radar" else gauge_pairs)(scene.seen):
            counts.add(*found)
    return fit_covariances(counts, depths.level(cutoffs), depths.dry_share, source)


def typical_covariances(dry_share: float) -> Lognormal:
    """They depend on a cutoff's level alone, so this median and spread play no part."""
    correlation = yearly_preset().amount.to_table()
    return Lognormal(median_mm=1, log_sd=1, coverage=max(1 - dry_share, 0.01), **correlation)
