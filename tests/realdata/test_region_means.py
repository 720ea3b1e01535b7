import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from estimators import Estimate, InputError
from synthrain import engine
from synthrain.realdata import DataWarning, estimate
from tests.realdata.test_mapping import TIMES, gauges, radar

UTM = pyproj.Proj("EPSG:32632")


def in_degrees(**boxes):
    """GeoJSON of boxes that are given in km of UTM."""

    def feature(name, box):
        fine = shapely.segmentize(shapely.box(*box), 0.5)
        shape = shapely.transform(fine, lambda km: np.column_stack(UTM(*(1000 * km.T), inverse=True)))
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}

    return {"type": "FeatureCollection", "features": [feature(*item) for item in boxes.items()]}


# The first holds all of one cell and a quarter of the next to the east.
REGIONS = in_degrees(small=(501.5, 6002.5, 502.75, 6003.5), large=(502, 6001, 510, 6006))


def test_a_table_has_a_row_for_each_region_and_step(tmp_path):
    (path := tmp_path / "basins.geojson").write_text(json.dumps(REGIONS))
    for _ in range(2):
        with pytest.warns(DataWarning, match="draws no members"):
            estimate(gauges(), radar(), method="radar", regions=path, out=tmp_path / "rain.csv")
    rows = pd.read_csv(tmp_path / "rain.csv")
    assert rows["region"].tolist() == ["small", "large"] * 3 and rows["lower_mm"].isna().all()
    # On its central meridian, UTM shortens distances by the factor 0.9996.
    np.testing.assert_allclose(rows["area_km2"][:2], np.array([1.25, 40]) / 0.9996**2, rtol=1e-5)
    own = radar().sel(y=6003e3)
    expected = 0.8 * own.sel(x=502e3) + 0.2 * own.sel(x=503e3)
    np.testing.assert_allclose(rows["rain_mm"][::2], expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["blend", "ked"])
def test_the_mean_is_that_of_the_whole_map_and_lies_in_its_interval(method, tmp_path):
    whole = estimate(gauges(), radar(), method=method, support="cell")["rain"].sel(y=6003e3)
    found = estimate(gauges(), radar(), method=method, regions=REGIONS, members=39, out=tmp_path / "rain.nc")
    expected = 0.8 * whole.sel(x=502e3) + 0.2 * whole.sel(x=503e3)
    np.testing.assert_allclose(found["rain"].sel(region="small"), expected, rtol=1e-5)
    # Of 39 members, the second and the second last leave 2 / 40 on either side.
    ends = np.sort(found["members"], axis=1)[:, [1, -2]]
    np.testing.assert_allclose(np.stack([found["lower"], found["upper"]], axis=1), ends, rtol=1e-6)
    assert ((found["lower"] < found["rain"]) & (found["rain"] < found["upper"])).all()


def test_members_come_in_batches_and_from_a_users_estimate(monkeypatch):
    class Counting:
        def predict(self, seen, targets):
            return np.ones(len(targets))

        def sample(self, seen, targets, rng, members):
            return rng.integers(1, 10**6, (members, 1)) * np.ones(len(targets))

    def own(seen, targets, support):
        members = np.arange(1.0, 20)[:, None] * np.ones(targets.size)
        return Estimate(members.mean(axis=0), members=members)

    monkeypatch.setattr(engine, "_MOST_VALUES", 500)
    drawn = estimate(gauges(), radar(), method=Counting(), regions=REGIONS, members=25)["members"]
    assert len(np.unique(drawn[:, :, 0].round())) == 75
    found = estimate(gauges(), radar(), method=own, regions=REGIONS, members=19)
    np.testing.assert_allclose(found[["lower", "rain", "upper"]].to_array()[:, 0, 0], [1, 10, 19])


def test_a_region_off_the_grid_or_under_missing_radar_is_named():
    holed, regions = radar(), in_degrees(west=(499.5, 6000, 504.5, 6007), away=(510, 6000, 516, 6004))
    holed[1, :, :3], holed[2, 3, 2] = np.nan, np.nan
    with pytest.warns(DataWarning) as caught:
        found = estimate(gauges(), holed, method="radar", regions=regions, members=0)
    told = "\n".join(str(warning.message) for warning in caught)
    assert "75% of 'away' lies off the grid" in told
    assert (
        "in 1 of 3 steps, there is no estimate for up to 60% of 'west', so such a region is left empty"
        in told
    )
    assert "up to 3% of 'west', so the mean is that of the rest" in told
    np.testing.assert_array_equal(found["rain"].notnull(), [[True, False], [False, False], [True, False]])
    with pytest.warns(DataWarning, match="radar is missing over up to 60% of 'west'"):
        estimate(
            gauges(), holed, method="ked", regions=in_degrees(west=(499.5, 6000, 504.5, 6007)), members=0
        )
    with pytest.raises(InputError, match="no region has a mean: 100% of 'sea' lies off the grid"):
        estimate(gauges(), radar(), regions=in_degrees(sea=(400, 6000, 410, 6010)))


def test_without_radar_the_grid_reaches_out_to_the_regions():
    table = gauges(TIMES[:1]).assign(rain=2.0)
    found = estimate(table, method="idw", regions=in_degrees(east=(508, 6001, 515, 6004)), members=0)
    assert (float(found["rain"][0, 0]), float(found["valid_share"][0, 0])) == pytest.approx((2, 1))


def test_intervals_of_plain_kriging_come_with_a_warning():
    with pytest.warns(DataWarning, match="too high. Use --method blend"):
        estimate(gauges(), radar(), regions=REGIONS)
