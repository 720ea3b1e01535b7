"""Mistakes in what `blend` is given beside the gauges.

These checks also meet arrays that no reader has seen. They have one field to go by, so their limits are wide.
"""

from collections.abc import Mapping

import numpy as np

from estimators.arrays import Floats
from estimators.blend.trust import RADAR
from estimators.blend.weights import LADDERS
from estimators.errors import InputError
from estimators.estimate import Alarming
from estimators.observations import Observations
from estimators.scene import Scene

# Real networks read 0.6 to 1.2 of the gauges, and mm/h taken for mm in 5 minutes is 12 times too much.
_MOST_RATIO = 8
# A network this far outside the gauges was probably given in metres or degrees.
_MOST_GAP_KM = 500


def check_sources(scene: Scene, seen: Observations, trust: Mapping[str, float]) -> None:
    """Weights that name nothing or make no sense, and networks that are probably misread."""
    most = LADDERS["network"][-1]
    for name, weight in trust.items():
        if name not in (RADAR, *seen.networks, *seen.covariates):
            scene.count(Alarming(f"trust names {name!r}, which is not observed: check its spelling"))
        elif name in seen.networks and not 0 <= weight <= most:
            raise InputError(f"trust gives {name} a weight of {weight:g}. Give it from 0 to {most:g}.")
    for name, network in scene.seen.networks.items():
        if len(network.points) and len(scene.points) and _gap_km(network.points, scene.points) > _MOST_GAP_KM:
            scene.count(
                Alarming(f"{name} lies over {_MOST_GAP_KM} km from all gauges: give its places in km")
            )
        both = network.values[np.isfinite(network.values)], scene.values
        # Only rain at nearly all of them makes the two medians comparable.
        is_widespread = all(len(each) and np.mean(each > 0) > 0.9 for each in both)
        if is_widespread and not 1 / _MOST_RATIO < np.median(both[0]) / np.median(both[1]) < _MOST_RATIO:
            scene.count(f"{name} differs from the gauges by a factor of over {_MOST_RATIO}: check its unit")


def _gap_km(first: Floats, second: Floats) -> float:
    """Between the boxes around two sets of points, along the axis on which it is larger."""
    return float(np.max([first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0)]))
