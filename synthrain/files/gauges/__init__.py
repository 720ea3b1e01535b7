"""Gauge tables and station lists, read as they come."""

from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.read import is_gauge_file, read_gauges, read_stations, station_points

__all__ = ["GaugeOptions", "is_gauge_file", "read_gauges", "read_stations", "station_points"]
