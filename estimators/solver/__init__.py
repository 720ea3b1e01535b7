"""The compiled neighborhood solver. numba is imported only when something is solved."""

from estimators.solver.neighborhood import Mixture, Neighborhood, RadarSites
from estimators.solver.products import DATA, ONES, RADAR, TARGET, Kriged, Products

__all__ = ["DATA", "ONES", "RADAR", "TARGET", "Kriged", "Mixture", "Neighborhood", "Products", "RadarSites"]
