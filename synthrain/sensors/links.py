"""Microwave links, which read the mean rain along their paths.

``python -m benchmarks.sensors DATA`` sets the figures of the defaults beside those of real links.
"""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveFloat

from estimators import Correlation, Grid, InputError, Network, Observations
from estimators.arrays import Floats
from estimators.fields.model import Substreams
from synthrain.sensors.gauge_errors import AnyGaugeError, GammaError
from synthrain.sensors.gauge_faults import (
    AnyGaugeFault,
    DetectionLimit,
    Outage,
    Share,
    SharedBias,
    Spikes,
    Undercatch,
)
from synthrain.sensors.networks import ClusteredGauges
from synthrain.truth.base import Fallback, Storm

# A path is read at the middles of equal pieces no longer than this, a quarter of a radar's usual cell.
PIECE_KM = 0.25
MAX_PIECES = 5_000_000
# A gamma distribution of this shape has 0.32 and 2.3 times its median as its 10 and 90 % quantiles.
# The links of Germany, Gothenburg and Emilia-Romagna have 0.22 to 0.37, and 2.4.
_LENGTH_SHAPE = 2.0


class Links(ClusteredGauges):
    """Microwave links in small trees that share masts, with the errors of hourly sums from real links.

    They give a ``Network`` with ends. The defaults are fitted to 500 links in Germany, 10 to 20 May 2018.
    Data: the example of pycomlink 0.6.0, with radar by the Deutscher Wetterdienst.

    >>> import numpy as np
    >>> from estimators import Grid
    >>> from synthrain.truth import Lognormal
    >>> rng = np.random.default_rng(1)
    >>> storm = Lognormal().sample(Grid.regular(30, 20, cell_km=2), rng)
    >>> Links(count=8, error=None, faults=[]).observe(storm, rng)  # perfect ones
    Network(8 of 8 links valid)
    """

    kind: ClassVar[str] = "links"
    reads_paths: ClassVar[bool] = True

    length_km: PositiveFloat = 5.8
    """The median length. Germany has 5.8, Emilia-Romagna 6.3, and the city of Gothenburg 2.3."""
    shared_masts: Share = 0.69
    """Probability that a link starts at a mast of the tree before it, and not at a new place."""
    spread_km: PositiveFloat = 15.0
    """Standard deviation of a tree's offset from its city, along each axis."""
    background: Share = 0.8
    """Probability that a tree is placed uniformly instead."""
    error: AnyGaugeError | None = GammaError(percent=5, light_mm=0.13)
    """The scatter of each link from storm to storm, which is largest in light rain."""
    faults: tuple[AnyGaugeFault, ...] = (
        # The wild links are the wider part of a normal mixture, fitted to the logs of the links' totals.
        Undercatch(loss=0, log_sd=0.11, wild=0.09, wild_log_sd=0.55),
        SharedBias(mean=0.73, log_sd=0.11),
        SharedBias(log_sd=0.34, correlation=Correlation(scale_km=12)),
        DetectionLimit(threshold_mm=0, half_mm=0.22, correlation=Correlation(scale_km=12)),
        Spikes(probability=0.013, median_mm=0.15, log_sd=1.1),
        Outage(probability=0.015, lasting=0.94),
    )
    """Own and shared biases, misses, false rain and gaps. A list replaces all of these."""

    def check(self, grid: Grid) -> None:
        pieces = self.count_on(grid) * self.length_km / PIECE_KM
        if pieces > MAX_PIECES:
            raise InputError(
                f"these links would read the rain at about {pieces:,.0f} places, and the limit is "
                f"{MAX_PIECES:,}. Ask for fewer, or lower length_km."
            )

    def _sites(self, storm: Storm, rng: np.random.Generator) -> tuple[Floats, Sequence[str]]:
        """The ends, ``[link, end, x and y]``, and the names."""
        from scipy.special import gammaincinv

        streams = Substreams(rng)
        roots, _ = super()._sites(storm, streams["roots"])
        joins, mast, size, turn = streams["links"].random((len(roots), 4)).T
        lengths = self.length_km * gammaincinv(_LENGTH_SHAPE, size) / gammaincinv(_LENGTH_SHAPE, 0.5)
        steps = lengths[:, None] * np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
        low, high = np.reshape(storm.grid.bounds, (2, 2)).T
        ends, first = np.empty((len(roots), 2, 2)), 0
        for link, step in enumerate(steps):
            if joins[link] >= self.shared_masts:
                first = link
            # A mast is listed once for each of its links, so that busy ones become hubs.
            masts = ends[first:link].reshape(-1, 2)
            start = masts[int(mast[link] * len(masts))] if len(masts) else roots[link]
            ends[link] = start, _far_end(start, step, low, high)
        return ends, [f"link{number:04d}" for number in range(1, len(ends) + 1)]

    def _rain_at(self, storm: Storm, sites: Floats) -> Floats:
        """The mean along each path, by the midpoint rule; missing if any of it is."""
        steps = sites[:, 1] - sites[:, 0]
        pieces = np.maximum(np.ceil(np.hypot(*steps.T) / PIECE_KM), 1).astype(int)
        link = np.repeat(np.arange(len(sites)), pieces)
        along = (np.arange(len(link)) - (np.cumsum(pieces) - pieces)[link] + 0.5) / pieces[link]
        rain = storm.at(sites[link, 0] + along[:, None] * steps[link])
        return np.bincount(link, rain, len(sites)) / pieces

    def _points(self, sites: Floats) -> Floats:
        return sites.mean(axis=1)

    def _delivered(self, parts: list[Observations], sites: Floats) -> list[Any]:
        # A fault may have listed a link at the wrong place, which moves both its ends.
        ends = sites + (parts[0].points - self._points(sites))[:, None]
        return [Network.of_links(ends, seen.values, ids=seen.ids) for seen in parts]


def _far_end(start: Floats, step: Floats, low: Floats, high: Floats) -> Floats:
    """A step that would leave the grid along an axis goes the other way, which keeps its length."""
    ahead = start + step
    end = np.where((ahead < low) | (ahead > high), start - step, ahead)
    if ((end < low) | (end > high)).any():
        warnings.warn("link shortened: it is too long for the grid", Fallback, stacklevel=1)
    return np.clip(end, low, high)
