"""Other libraries' interpolators as plug-ins. Run them all with: synthrain run examples/wrappers.toml

Each gets the observations and the targets as (n, 2) points in km, and returns a depth in mm for each target.
"""

import numpy as np

from estimators import Estimate, Observations


def _valid(seen: Observations) -> tuple[np.ndarray, np.ndarray]:
    valid = np.isfinite(seen.values)
    return seen.points[valid], seen.values[valid]


def pykrige_ok(seen: Observations, targets: np.ndarray, scale_km: float = 20, sill: float = 1) -> Estimate:
    from pykrige import OrdinaryKriging

    points, values = _valid(seen)
    # PyKrige's range is three e-folding scales.
    model = {"sill": sill, "range": 3 * scale_km, "nugget": 0}
    kriging = OrdinaryKriging(*points.T, values, variogram_model="exponential", variogram_parameters=model)
    mean, variance = kriging.execute("points", *targets.T)
    return Estimate(np.maximum(mean, 0), np.maximum(variance, 0))


def gstools_ok(seen: Observations, targets: np.ndarray, scale_km: float = 20, sill: float = 1) -> Estimate:
    import gstools

    points, values = _valid(seen)
    model = gstools.Exponential(dim=2, var=sill, len_scale=scale_km)
    mean, variance = gstools.krige.Ordinary(model, points.T, values)(targets.T)
    return Estimate(np.maximum(mean, 0), variance)


def wradlib_idw(seen: Observations, targets: np.ndarray, neighbors: int = 15) -> np.ndarray:
    from wradlib.ipol import Idw

    points, values = _valid(seen)
    return Idw(points, targets, nnearest=min(neighbors, len(points)), p=2)(values)


class Forest:
    """A random forest that learns from the climatology how to weigh the radar against nearby gauges."""

    def __init__(self, trees: int = 30) -> None:
        from sklearn.ensemble import RandomForestRegressor

        self.forest = RandomForestRegressor(trees, min_samples_leaf=5, random_state=0)

    def fit(self, archive: list[Observations]) -> "Forest":
        # A gauge is its own nearest neighbor, and must not be among the features that predict it.
        features = [self._features(seen, _valid(seen)[0], skip=1) for seen in archive]
        self.forest.fit(np.concatenate(features), np.concatenate([_valid(seen)[1] for seen in archive]))
        return self

    def predict(self, seen: Observations, targets: np.ndarray) -> np.ndarray:
        return self.forest.predict(self._features(seen, targets, skip=0))

    @staticmethod
    def _features(seen: Observations, targets: np.ndarray, skip: int) -> np.ndarray:
        from scipy.spatial import KDTree

        points, values = _valid(seen)
        distances, nearest = KDTree(points).query(targets, k=[1 + skip, 2 + skip, 3 + skip])
        residuals = (values - seen.radar_at(points))[nearest]
        return np.column_stack([seen.radar_at(targets), values[nearest], residuals, distances])
