"""Moments of the band/cell model of Krajewski & Smith (1989), and the estimators that match them."""

from estimators.moments.fit import FitOptions
from estimators.moments.model import BandCellMoments, RandomCellMoments
from estimators.moments.record import StormRecord, fit_band_cell
from estimators.moments.result import BandCellFit

__all__ = [
    "BandCellFit",
    "BandCellMoments",
    "FitOptions",
    "RandomCellMoments",
    "StormRecord",
    "fit_band_cell",
]
