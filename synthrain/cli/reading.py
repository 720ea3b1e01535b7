"""The options for reading files, declared once for all commands."""

from typing import Annotated

import typer

Variable = Annotated[str | None, typer.Option(help="The variable or column that holds the rain.")]
Units = Annotated[str | None, typer.Option(help="Units of the stored rain, such as mm, 0.1mm, in or mm/h.")]
Crs = Annotated[str | None, typer.Option(help="Coordinate system, as an EPSG code or a PROJ string.")]
CellKm = Annotated[float | None, typer.Option(help="Cell size of a grid that has no usable coordinates.")]
Accumulate = Annotated[str | None, typer.Option(help="Sum to this interval, such as 15min, 1h or 1d.")]
