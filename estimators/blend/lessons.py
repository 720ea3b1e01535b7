"""What `blend` has learnt to trust, in words."""

from collections.abc import Mapping

import numpy as np

from estimators.blend.experience import Experience, NetworkRecord
from estimators.blend.sensors import Judged, Sensors
from estimators.blend.trust import RADAR, Trust
from estimators.blend.weights import radar_weight

# A sensor with this many times the usual variance is said to count for little.
_DOUBTED = 10.0
_MOST_NAMED = 5
# A log likelihood that varies by less leaves the prior as it is.
_LEAST_EVIDENCE = 0.1


def in_words(
    trust: Trust, judged: Judged | None, fixed: Mapping[str, float], experience: Experience
) -> list[str]:
    """A few sentences for each source of the field."""
    lines, seen = [], trust.scene.seen
    for name, weight in trust.weights.items():
        if fixed.get(name) == 0:
            lines.append(f"The source {name} is not used, since its weight is given as 0.")
            continue
        if name in fixed and name in trust.guide.covariates:
            lines.append(f"The covariate {name} has a weight of {weight:.2f}, as given.")
            continue
        if name in fixed:
            origin = "as given"
        elif name in experience.weights:
            weight, spread = experience.weights[name]
            weight = radar_weight(weight, trust.agreement.wet_gauges) if name == RADAR else weight
            origin = f"from {experience.steps} wet steps, between which it varies by {spread:.2f}"
        elif name == RADAR and trust.is_radar_held:
            continue
        elif name in trust.testimony and np.ptp(trust.testimony[name].log_likelihood) > _LEAST_EVIDENCE:
            origin = "from the gauges of this one step"
        elif name == RADAR and np.ptp(trust.agreement.log_likelihood) > _LEAST_EVIDENCE:
            origin = "from how it agrees with the gauges of this one step"
        else:
            lines.append(f"No gauge left out tells how far to trust {name}, so its weight is {weight:.2f}.")
            continue
        lines.append(f"{_meaning(trust, name, weight)}. Its weight is {round(weight, 2) + 0:.2f}, {origin}.")
        if name in experience.networks:
            lines += _of_record(name, experience.networks[name])
        elif judged and name in trust.guide.sensors.names:
            lines += _of_field(name, trust.guide.sensors, judged)
    if trust.is_radar_held:
        lines.append(
            f"In this step the gauges give the radar a bias factor of {trust.guess.factor:.2g}, but are too "
            f"few to confirm it. So its weight is held to {trust.weights[RADAR]:.2f}."
        )
    unused = [name for name in (*seen.networks, *seen.covariates) if name not in trust.weights]
    return lines + [f"There is no usable value of {name} in this step." for name in unused]


def _meaning(trust: Trust, name: str, weight: float) -> str:
    if name in trust.guide.covariates:
        spread = trust.covariate_spreads[trust.guide.covariates.index(name)]
        if abs(weight) < 0.02 or np.isinf(spread):
            return f"The covariate {name} says next to nothing about the rain"
        step = 10 ** np.floor(np.log10(spread))
        change = f"{'rises' if weight > 0 else 'falls'} by about {100 * abs(weight) * step / spread:.2g} %"
        return (
            f"Beyond what nearby gauges show, the estimate {change} of the mean rain where {name} is "
            f"{step:g} units higher. That is no measure of the true gradient, which is often steeper"
        )
    source = "The radar" if name == RADAR else f"The network {name}"
    degree = "fully" if weight >= 0.85 else "in part" if weight >= 0.15 else "hardly at all"
    return f"{source} is trusted {degree}"


def _of_record(name: str, record: NetworkRecord) -> list[str]:
    if not record.ids:
        return []
    low, high = np.quantile(record.factors, [0.05, 0.95])
    doubted = [record.ids[row] for row in np.argsort(record.variances)[::-1]]
    doubted = doubted[: sum(each > _DOUBTED * record.variance for each in record.variances)]
    factors = f"Nine in ten sensors of {name} read {low:.2f} to {high:.2f} times what a usual one does"
    return [f"{factors}, and are corrected for that.", *_doubts(doubted, len(record.ids), name)]


def _of_field(name: str, sensors: Sensors, judged: Judged) -> list[str]:
    its = sensors.network == sensors.names.index(name)
    return _doubts(sensors.ids[its & (judged.own > _DOUBTED * judged.usual)].tolist(), int(its.sum()), name)


def _doubts(doubted: list[str], count: int, name: str) -> list[str]:
    if not doubted:
        return []
    named = ", ".join(doubted[:_MOST_NAMED]) + (" and others" if len(doubted) > _MOST_NAMED else "")
    return [
        f"Little weight goes to {len(doubted)} of {count} in the network {name}, "
        f"which the neighbors contradict: {named}."
    ]
