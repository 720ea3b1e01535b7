"""What the wettest steps of a record show of each source, and of each sensor."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.blend.experience import Experience, NetworkRecord
from estimators.blend.fitting import Field
from estimators.blend.joint import Joint
from estimators.blend.sensors import FAULTY, Judged, Sensors
from estimators.blend.trust import RADAR, Testimony, Trust
from estimators.blend.weights import Agreement, Belief, disorder, learn_belief

# The logs of real links' and private stations' factors scatter by 0.20 and 0.24, and their roots by half.
_FACTOR_SD = 0.12
# The rain itself may differ for good between a sensor and its neighbors: in the root, by this much for a
# kriging variance of one sill. A sensor that stands alone therefore keeps more of its reading.
_LASTING_SD = 0.1
# A sensor is taken as a usual one until it has about this many readings in the rain.
_PRIOR_READINGS = 5.0
# No sensor counts for more than about three usual ones, since neighbors cannot show a smaller error.
_LEAST_VARIANCE = 0.3
# The second pass has the factors out of the errors from which the variances come.
_PASSES = 2


def learn_experience(fields: Sequence[Field], fixed: Mapping[str, float]) -> Experience | None:
    """None if there is nothing to learn. Each field has a wet gauge."""
    trusts = [Trust(*field, fixed, Experience()) for field in fields]
    # The covariates' and the radar's weights, and these parameters, do not depend on the networks.
    with_sensors = {
        step: (trust, trust.fit_parameters()[0])
        for step, trust in enumerate(trusts)
        if len(trust.guide.sensors)
    }
    records: dict[str, NetworkRecord] = {}
    for _ in range(_PASSES):
        known = [(trust.knowing(records), parameters) for trust, parameters in with_sensors.values()]
        records = _learn_sensors((trust.guide.sensors, Joint(trust, each).judged) for trust, each in known)
    for step, (trust, parameters) in with_sensors.items():
        trusts[step] = Joint(trust.knowing(records), parameters).trust
    heard, agreements = defaultdict[str, list[Testimony]](list), []
    for trust in trusts:
        for name, testimony in trust.testimony.items():
            heard[name] += [testimony] if testimony.error_mm > 0 else []
        agreements += [trust.agreement] if trust.guide.wet_mm is not None else []
    weights = {name: _learn_weight(each, agreements) for name, each in heard.items() if each}
    if RADAR in weights:
        slope, spread = weights[RADAR]
        with_radar = [trust for trust in trusts if trust.guide.wet_mm is not None]
        weights[RADAR] = min(slope, _most_slope(with_radar)), spread
    return Experience(steps=len(fields), weights=weights, networks=records) if weights or records else None


def _learn_weight(heard: Sequence[Testimony], agreements: Sequence[Agreement]) -> tuple[float, float]:
    role = heard[0].role
    prior = Belief.usual(role)
    if role == "radar":
        # Disorder is left out here, as it caps the slope instead; see _most_slope.
        misfits, _, wet_gauges = np.transpose(agreements)
        typical = np.exp(np.average(np.log(misfits + 1e-3), weights=wet_gauges))
        prior = prior.given(Agreement(typical, 0.0, wet_gauges.sum()).log_likelihood)
    likelihoods, sizes = np.array([each.log_likelihood for each in heard]), [each.error_mm for each in heard]
    return learn_belief(role, prior, likelihoods, np.array(sizes))


def _most_slope(trusts: Sequence[Trust]) -> float:
    """About the correlation of the gauges' roots with the radar's, over all places and steps.

    With few gauges, the errors left out favor a poor grid: its factor has seen the gauge that is left out,
    and its rare false peaks, which make much of a map's error, fall between them.
    """
    gauges = np.concatenate([trust.scene.values for trust in trusts])
    radar = np.concatenate([trust.guide.gauges.smoothed[0] for trust in trusts])
    if not radar.any():
        return 1.0
    return 1 - disorder(gauges, radar * gauges.sum() / radar.sum())


def _learn_sensors(fields: Iterable[tuple[Sensors, Judged]]) -> dict[str, NetworkRecord]:
    ids, rows = defaultdict[str, list[str]](list), defaultdict[str, list[Floats]](list)
    for sensors, judged in fields:
        for number in np.unique(sensors.network):
            its, name = sensors.network == number, sensors.names[number]
            ids[name] += sensors.ids[its].tolist()
            rows[name].append(np.array([sensors.roots, sensors.factors, *judged])[:, its])
    return {name: _network_record(ids[name], np.hstack(rows[name])) for name in ids}


def _network_record(ids: list[str], readings: Floats) -> NetworkRecord:
    """Each column of ``readings`` holds a root, the factor already taken out of it, and its ``Judged``."""
    roots, before, judged = readings[0], readings[1], Judged(*readings[2:])
    names, sensor, counts = np.unique(ids, return_inverse=True, return_counts=True)

    def total(terms: Floats) -> Floats:
        return np.bincount(sensor, terms).astype(float)

    # The factor comes from the steps in which a sensor and its neighbors are wet, and it is not at fault.
    expected = np.maximum(roots - judged.error, 0)
    says = np.minimum(judged.usual / judged.own, 1) * (roots > 0) * (expected > 0)
    base = total(says * expected) + 1e-30
    excess = total(says * judged.error) / base
    scatter = total(
        (says * (judged.error - excess[sensor] * expected)) ** 2 + says * judged.sill * judged.others
    )
    others = total(judged.others) / counts
    doubt = scatter / base**2 + _LASTING_SD**2 * others
    factors = (
        total(before) / counts * np.maximum(1 + excess * _FACTOR_SD**2 / (_FACTOR_SD**2 + doubt), 0.3) ** 2
    )

    # The variance comes from the steps with rain around it, relative to that of the other sensors.
    in_rain = (judged.sill > 0.02 * judged.sill.mean()).astype(float)
    ratios = in_rain * np.minimum(
        judged.error**2 / (judged.sill * (judged.others + judged.usual) + 1e-30), FAULTY
    )
    mean_ratio = ratios.sum() / in_rain.sum() if ratios.any() else 1.0
    relative = (total(ratios) / mean_ratio + _PRIOR_READINGS) / (total(in_rain) + _PRIOR_READINGS)
    # A mean of n such ratios has a standard error of about 1.6 / √n, and a departure within that is chance.
    relative -= np.clip(relative - 1, *np.outer([-1.6, 1.6], (total(in_rain) + _PRIOR_READINGS) ** -0.5))
    usual = float(np.exp(np.log(judged.usual).mean()))
    variances = np.maximum(
        relative * (total(judged.usual) / counts + others) - others, _LEAST_VARIANCE * usual
    )
    # A sensor that was seen once, as where a study draws new sites for each storm, teaches nothing.
    kept = counts > 1
    return NetworkRecord(
        variance=usual,
        ids=tuple(names[kept].tolist()),
        factors=tuple((factors / np.median(factors))[kept].tolist()),
        variances=tuple(variances[kept].tolist()),
    )
