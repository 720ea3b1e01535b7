"""Private weather stations: clustered gauges with many faults.

``python -m benchmarks.sensors DATA`` sets the figures of the defaults beside those of real stations.
"""

from typing import ClassVar

from pydantic import Field, PositiveFloat

from estimators import Grid
from synthrain.sensors.gauge_errors import AnyGaugeError, GammaError
from synthrain.sensors.gauge_faults import (
    AnyGaugeFault,
    Outage,
    Share,
    Spikes,
    StuckAtZero,
    TippingBucket,
    Undercatch,
)
from synthrain.sensors.gauges import MAX_GAUGES
from synthrain.sensors.networks import ClusteredGauges

# Ten neighborhoods in the 550 km² that the stations of Amsterdam span give their distances.
_NEIGHBORHOOD_KM2 = 55.0


class PrivateStations(ClusteredGauges):
    """Private weather stations, with the errors of raw hourly sums from 134 of them in Amsterdam.

    Data: de Vos and others 2019, doi:10.1029/2019GL083731, Netatmo and KNMI, May 2016 to May 2018, CC BY 4.0.

    >>> stations = PrivateStations(count=300, redraw=False)  # each keeps its faults from storm to storm
    """

    kind: ClassVar[str] = "private"

    clusters: int | None = Field(default=None, ge=1, le=MAX_GAUGES)  # type: ignore[assignment]
    """The number of neighborhoods; by default one for each 55 km² of the grid, as in Amsterdam."""
    spread_km: PositiveFloat = 0.8
    """Standard deviation of a station's offset from its neighborhood, along each axis."""
    background: Share = 0.2
    """Probability that a station is placed uniformly instead."""
    error: AnyGaugeError | None = GammaError(percent=25, light_mm=0.02)
    """The scatter of each station from storm to storm, which is largest in light rain."""
    faults: tuple[AnyGaugeFault, ...] = (
        Undercatch(loss=0.18, log_sd=0.14),
        Spikes(probability=0.033, median_mm=0.11, log_sd=1.1),
        StuckAtZero(probability=0.085, lasting=0.5),
        Spikes(probability=0.00035, lasting=0.01, median_mm=45, log_sd=1.6, most_mm=2200),
        TippingBucket(step_mm=0.101),
        Outage(probability=0.32, lasting=0.4),
    )
    """Own factors, stray drops, false zeros, spikes, whole tips and gaps. A list replaces all of these."""

    def _clusters_on(self, grid: Grid) -> int:
        return self.clusters or min(max(round(grid.area_km2 / _NEIGHBORHOOD_KM2), 1), MAX_GAUGES)
