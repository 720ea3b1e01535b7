"""Reading the user's radar and gauge files into km and mm."""

from synthrain.files.gauges import GaugeOptions, read_gauges, read_stations
from synthrain.files.grids import open_grids
from synthrain.files.options import GridOptions, ReadOptions
from synthrain.files.pairing import open_record
from synthrain.files.record import Record
from synthrain.files.stack import GridStack

__all__ = [
    "GaugeOptions",
    "GridOptions",
    "GridStack",
    "ReadOptions",
    "Record",
    "open_grids",
    "open_record",
    "read_gauges",
    "read_stations",
]
