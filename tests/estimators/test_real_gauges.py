import netCDF4
import numpy as np
import pandas as pd
import pytest

from estimators import Grid, Observations, create


@pytest.fixture(scope="module")
def germany(data):
    folder = data / "dwd_2021-08-23"
    gauges = pd.read_csv(folder / "radolan_rain_gauge_data.csv", encoding="latin-1")
    with netCDF4.Dataset(folder / "radolan_ry_data_compressed.nc") as file:
        # The file gives the cells' lower left corners.
        grid, radar = Grid(file["x"][:] + 0.5, file["y"][:] + 0.5), file["RY"][:].filled(np.nan).sum(axis=0)
    return Observations(gauges[["x", "y"]], gauges["rainfall_amount"], radar=radar, grid=grid)


@pytest.mark.parametrize(
    ("kind", "options", "with_round_parameters"),
    [
        ("radar", {}, 0.412),
        ("mfb", {}, 0.453),
        ("idw", {}, 0.451),
        ("ok", {}, 0.440),
        ("ok", {"neighbors": 5000}, 0.440),
        ("soe", {}, 0.442),
        ("doe", {}, 0.441),
        ("conditional-merge", {}, 0.336),
        ("ock", {"radar_bins": "target"}, 0.355),
        ("ock", {}, 0.329),
        ("cbpck", {"alpha": 2}, 0.353),
    ],
    ids=str,
)
def test_leave_one_out_in_germany(germany, kind, options, with_round_parameters):
    errors = create(kind, **options).leave_one_out(germany).mean - germany.values
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(with_round_parameters, rel=0.05)


def test_the_sic97_benchmark(data):
    train, test = (pd.read_csv(data / "sic97" / f"sic97_{part}.csv") for part in ("train", "test"))
    seen, targets = Observations(train[["X", "Y"]] / 1000, train["rainfall"]), test[["X", "Y"]] / 1000
    spherical = {"scale_km": 80, "model": "spherical"}
    for method, rmse, bias in (
        (create("nearest"), 84.166, -4.627),
        (create("idw", neighbors=1000), 68.729, 0.010),
        (create("ok", neighbors=1000, correlation=spherical, sill=15000, clip=False), 55.224, -3.714),
    ):
        result = method.predict(seen, targets)
        errors = result.mean - test["rainfall"].to_numpy()
        assert [np.sqrt(np.mean(errors**2)), errors.mean()] == pytest.approx([rmse, bias], abs=5e-4)
    first = test["ID"] == 1
    assert result.mean[first] == pytest.approx(155.3142, abs=5e-5)
    assert result.variance[first] == pytest.approx(9208.188, abs=5e-4)
    fitted = create("ok").predict(seen, targets).mean
    assert np.sqrt(np.mean((fitted - test["rainfall"]) ** 2)) < 1.05 * 55.224
