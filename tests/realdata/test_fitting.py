import json

import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from synthrain.realdata import DataWarning, fit, simulate

TRUE = {"band_rate": 0.005, "cell_rate": 0.3, "band_radius_km": 5.0, "mean_depth_mm": 0.4}


@pytest.fixture(scope="module")
def storms():
    study = {
        "grid": {"nx": 60, "ny": 50, "cell_km": 1},
        "truth": {"kind": "band-cell", "cell_radius_km": 1, **TRUE},
        "gauges": {"count": 100},
        "estimators": ["idw"],
    }
    return simulate(study, replicates=400, seed=0)


def test_the_parameters_of_simulated_storms_are_recovered(storms, tmp_path):
    table = fit(storms, storms, block=1, out=tmp_path)
    for name, value in TRUE.items():
        assert table.loc[name, "se"] < 0.05 * value
        assert table.loc[name, "value"] == pytest.approx(value, abs=3 * table.loc[name, "se"])
    assert table.loc["cell_radius_km", "value"] == pytest.approx(1, abs=3 * table.loc["cell_radius_km", "se"])
    assert table.attrs["feasible"] and "suits" in table.attrs["verdict"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "fit.csv")["high"], table["high"])
    assert json.loads((tmp_path / "fit.json").read_text())["parameters"] == table.to_dict("index")
    bands_alone = fit(None, storms, block=1, out=tmp_path)
    assert bands_alone.loc["band_radius_km", "value"] == pytest.approx(table.loc["band_radius_km", "value"])
    assert json.loads((tmp_path / "fit.json").read_text())["parameters"]["mean_depth_mm"]["value"] is None


def test_rain_that_is_too_variable_does_not_suit(storms):
    factor = np.random.default_rng(0).choice([0.02, 5], (400, 1), p=[0.8, 0.2])
    gauges = storms.assign(gauge_rain=storms["gauge_rain"].copy(data=factor * storms["gauge_rain"].values))
    table = fit(gauges, storms)
    assert not table.attrs["feasible"]
    assert "does not suit this rain: the index of variability" in table.attrs["verdict"]


def test_a_wrong_cell_radius_does_not_suit(storms):
    about = fit(storms, storms, cell_radius_km=1.1, block=1).attrs
    assert about["feasible"] and about["model_p_value"] < 0.001 and "does not suit" in about["verdict"]
    assert any("smaller cell radius" in line for line in about["cautions"])


def test_refusals(storms, tmp_path):
    few = storms.isel(time=slice(3))
    with pytest.raises(InputError, match="--min-wet"):
        fit(few, few, dry_mm=1000)
    with pytest.warns(DataWarning, match=r"1 km is assumed.*cannot show the radius.*--cell-radius-km"):
        assumed = fit(few, few, block=3)
    assert assumed.equals(fit(few, few, block=3, cell_radius_km=1))
    (tmp_path / "gauges.csv").write_text("id,rain\n")
    with pytest.raises(InputError, match="did not make it"):
        fit(few, few, out=tmp_path / "gauges.csv")


def test_depths_at_odds_with_the_dry_areas_are_doubtful(storms):
    # Raising the depths to a power leaves the masks as they are, and moves the index within (1, 2).
    flatter = storms.assign(gauge_rain=storms["gauge_rain"] ** 0.8)
    about = fit(flatter, storms, cell_radius_km=1, block=1).attrs
    assert 1 < about["index"] < 2 and "doubtful here: the gauges give" in about["verdict"]
