"""Signs, beside the gauges, that a network was misread. They give warnings and change no value."""

import numpy as np

from synthrain.files.agreement import FEWEST_WET, better_shift
from synthrain.files.record import NetworkSteps, Record
from synthrain.files.time.intervals import counted

_NEAR_KM, _SENSORS_A_GAUGE = 25.0, 3
# Real networks read 0.6 to 1.2 of the gauges, and mm/h taken for mm in 15 minutes is four times that.
_FAR_OFF = 2.0


def against_gauges(record: Record, network: NetworkSteps, name: str) -> list[str]:
    """Warnings on the network's place, times and units, from the sensors that are nearest to each gauge."""
    from scipy.spatial import KDTree

    live = np.flatnonzero(np.isfinite(network.values).any(axis=0))
    ranks = range(1, min(_SENSORS_A_GAUGE, len(live)) + 1)
    distance, nearest = KDTree(network.points[live]).query(record.points, list(ranks))
    if (gap_km := distance.min()) > 2 * max(np.ptp(record.points, axis=0).max(), _NEAR_KM):
        return [f"it lies {gap_km:,.0f} km from the gauges. Check --crs, and that x and y are not swapped."]
    gauge, rank = np.nonzero(distance <= max(_NEAR_KM, 2 * gap_km))
    gauges, others = record.values[:, gauge], network.values[:, live[nearest[gauge, rank]]]
    lines = repeated_gauges(record, network)
    times, step = record.times, record.interval
    if times is not None and step is not None and (shift := better_shift(gauges, others, times, step)):
        # To read stamps as starts moves them later, so that can cure only the side which is early.
        stamps = (
            f"--network-option {name}.stamps=start" if shift.endswith("later") else "--gauge-stamps start"
        )
        lines.append(
            f"it agrees much better with the gauges {shift}. Check {stamps}, and the time zones of both "
            f"(--timezone, --network-option {name}.timezone=ZONE)."
        )
    both = np.isfinite(gauges + others)
    own, theirs = others[both].sum(), gauges[both].sum()
    if ((gauges + others)[both] > 0).sum() >= FEWEST_WET and max(own, theirs) > _FAR_OFF * min(own, theirs):
        ratio = (
            f"{own / theirs:.3g} times that of nearby gauges" if theirs else "above 0 where gauges are dry"
        )
        lines.append(
            f"its total is {ratio}. Check its units: --network-option {name}.units=mm means the depth of "
            f"each step, and {name}.units=mm/h means a rate."
        )
    return lines


def repeated_gauges(record: Record, network: NetworkSteps) -> list[str]:
    """A warning if the network holds gauges of the record, as when both were cut from one file."""
    from scipy.spatial import KDTree

    count = 0
    for gauge, sensors in enumerate(KDTree(network.points).query_ball_point(record.points, 0.1)):
        own, others = record.values[:, [gauge]], network.values[:, sensors]
        differs = (np.abs(own - others) > 1e-4).any(axis=0)
        count += bool((((own > 0) & (others > 0)).any(axis=0) & ~differs).any())
    return [
        f"it repeats {counted(count, 'gauge')}, with the same place and values. Such a gauge cannot be "
        "withheld, so scores there are too good. Take them out of the network."
    ] * bool(count)
