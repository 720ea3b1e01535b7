"""Reading the user's radar and gauge files into km and mm."""

from synthrain.files.grids import open_grids
from synthrain.files.options import GridOptions, ReadOptions
from synthrain.files.stack import GridStack

__all__ = ["GridOptions", "GridStack", "ReadOptions", "open_grids"]
