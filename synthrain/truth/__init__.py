"""Storms whose rain is known everywhere."""

from synthrain.truth.band_cell import BandCell, RandomCells
from synthrain.truth.band_line import BandCellLine
from synthrain.truth.base import Storm, Truth
from synthrain.truth.gaussian import Lognormal, Patchy, Thresholded
from synthrain.truth.replay import Replay

__all__ = [
    "BandCell",
    "BandCellLine",
    "Lognormal",
    "Patchy",
    "RandomCells",
    "Replay",
    "Storm",
    "Thresholded",
    "Truth",
]
