"""The total of an event, and members that are summed over time."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from estimators import Estimate, InputError
from estimators.blend.method import Blend
from estimators.simulation import Lasting
from synthrain import realdata

pytestmark = pytest.mark.filterwarnings("ignore::synthrain.realdata.DataWarning")
KRIGING = {"kind": "ok", "correlation": {"scale_km": 10}, "sill": 1.0}
SITES = pd.DataFrame({"id": ["p", "q"], "x_km": [12.0, 33.0], "y_km": [9.0, 28.0]})


def hourly(steps):
    rng = np.random.default_rng(3)
    places = {"x_km": ("gauge", rng.uniform(0, 40, 12)), "y_km": ("gauge", rng.uniform(0, 40, 12))}
    coords = {"time": pd.date_range("2024-06-01 01:00", periods=steps, freq="h"), **places}
    return xr.DataArray(rng.uniform(20, 24, (steps, 12)), coords, ("time", "gauge"), "rain", {"units": "mm"})


class OwnBlend(Blend):
    pass


@pytest.mark.parametrize(("method", "share"), [(KRIGING, 0.1), (OwnBlend(), 0.4)])
def test_members_keep_their_spread_and_a_share_of_their_error(method, share):
    steps, members = 8, 500
    found = realdata.estimate(hourly(steps), method=method, at=SITES, members=members, lasting_share=share)
    errors = ((found["members"] - found["rain"]) / np.sqrt(found["variance"])).values
    # The sum of n steps whose errors correlate by ρ has the variance n(1 + (n − 1)ρ).
    chance = 3.5 * np.sqrt(2 / members)
    np.testing.assert_allclose(errors.var(axis=1).mean(axis=0), 1, rtol=chance)
    np.testing.assert_allclose(errors.sum(axis=0).var(axis=0), steps * (1 + (steps - 1) * share), rtol=chance)


def test_own_and_lasting_errors_are_weighted_by_the_roots_of_their_shares():
    own = np.array([[1.0, 0.0, -2.0]])
    Lasting(np.array([[0.0, 1.0, 1.0]]), share=0.36).mix_into(own)
    np.testing.assert_allclose(own, [[0.8, 0.6, -1.0]])


def test_by_default_a_tenth_of_the_error_variance_lasts():
    def errors(**options):
        found = realdata.estimate(hourly(2), method=KRIGING, at=SITES, members=5, **options)
        return (found["members"] - found["rain"]).values

    own, lasting = errors(lasting_share=0), errors(lasting_share=1)
    np.testing.assert_allclose(errors(), np.sqrt(0.9) * own + np.sqrt(0.1) * lasting, atol=1e-4)


def test_the_lasting_errors_are_the_same_when_members_come_in_batches(monkeypatch):
    monkeypatch.setattr("synthrain.engine._MOST_VALUES", 6)
    steady = xr.zeros_like(hourly(2)) + hourly(2)[0].values
    found = realdata.estimate(steady, units="mm", method=KRIGING, at=SITES, members=7, lasting_share=1)
    np.testing.assert_array_equal(*found["members"].values)
    assert len(np.unique(found["members"][0, :, 0])) == 7


def test_members_that_cannot_last_come_with_a_warning():
    def own(seen, targets):
        return Estimate(np.ones(len(targets)), members=np.ones((3, len(targets))))

    for method, share in ((own, 0.1), (KRIGING, 0)):
        with pytest.warns(realdata.DataWarning, match="a sum of members over time has too little spread"):
            realdata.estimate(hourly(2), method=method, at=SITES, members=3, lasting_share=share)


def test_too_many_members_are_refused_before_any_file_is_read():
    with pytest.raises(InputError, match="limited to 100,000"):
        realdata.estimate("absent.csv", regions="absent.gpkg", members=100_000_000)


def test_separate_gauges_are_scored_on_the_same_total():
    data = hourly(30).assign_coords(gauge=[f"g{n}" for n in range(12)])
    summary = realdata.validate(data[3:28, :1], against=data[:, 1:2], methods=["nearest"], accumulate="total")
    rmse = summary.query("metric == 'rmse' and stratum == 'all'")["value"].item()
    assert rmse == pytest.approx(abs(float((data[3:28, 0] - data[3:28, 1]).sum())))


def test_separate_gauges_may_lack_the_first_step_of_a_nearly_whole_total():
    data = hourly(30).assign_coords(gauge=[f"g{n}" for n in range(12)])
    options = {"methods": ["nearest"], "accumulate": "total", "min_complete": 0.9}
    summary = realdata.validate(data[:, :1], against=data[1:, 1:2], **options)
    rmse = summary.query("metric == 'rmse' and stratum == 'all'")["value"].item()
    assert rmse == pytest.approx(abs(float(data[:, 0].sum() - data[1:, 1].sum())))


def test_the_two_day_total_of_a_real_catchment(data, tmp_path):
    files = data / "nrw_2018-07" / "gauges_hourly.csv", data / "nrw_2018-07" / "ry_5min.nc"
    basin = {"regions": shapely.box(7.2, 51.4, 8.2, 51.9), "regions_crs": "EPSG:4326"}
    realdata.estimate(*files, method="blend", accumulate="total", out=tmp_path / "total.csv", **basin)
    (row,) = pd.read_csv(tmp_path / "total.csv").itertuples()
    table = pd.read_csv(files[0])
    inside = table[table["lon"].between(7.2, 8.2) & table["lat"].between(51.4, 51.9)]
    totals = inside.groupby(inside.columns[0]).sum(numeric_only=True).iloc[:, -1]
    assert (row.start, row.time) == ("2018-07-11T00:50:00Z", "2018-07-12T23:50:00Z")
    assert row.lower_mm < row.rain_mm < row.upper_mm
    assert abs(row.rain_mm - totals.mean()) < 3 * totals.sem()
    with pytest.warns(realdata.DataWarning, match=r"2018-07-11 23:50 UTC is left out.*6.4 mm on average"):
        realdata.estimate(*files, method="radar", accumulate="1d", ending="23:50", **basin)


def test_advice_about_a_table_of_places_names_no_option_of_the_gauges():
    with pytest.raises(InputError, match=r"^--at: .*no coordinates.*columns id, and lon and lat") as refusal:
        realdata.estimate(hourly(1), at=SITES.rename(columns={"x_km": "a", "y_km": "b"}))
    assert "--x-column" not in str(refusal.value)
