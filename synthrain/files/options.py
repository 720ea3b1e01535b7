"""The options that settle what a file leaves open, shared by grids and gauges."""

from pydantic import PositiveFloat

from estimators.spec import Spec


class ReadOptions(Spec):
    """How to read rain files. Each field is also a command-line option."""

    variable: str | None = None
    """The variable or column that holds the rain."""
    units: str | None = None
    """Units of the stored rain, such as mm, 0.1mm, in or mm/h."""
    crs: str | None = None
    """Coordinate system of the file, as an EPSG code or a PROJ string."""
    cell_km: PositiveFloat | None = None
    """Cell size of a grid that has no usable coordinates."""
    accumulate: str | None = None
    """Sum to this interval, such as 15min, 1h or 1d."""
