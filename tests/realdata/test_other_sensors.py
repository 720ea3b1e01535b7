"""Networks and covariates in the calls and the commands."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimators import InputError
from estimators.methods.kriging import OrdinaryKriging
from synthrain import realdata
from synthrain.cli import app
from synthrain.files import open_record

GAUGES = pd.DataFrame(
    {"id": list("abcd"), "x_km": [0, 8, 3, 9], "y_km": [0, 5, 9, 1], "rain": [1.0, 4, 2, 3]}
).assign(height=[100, 400, 200, 300])
OTHERS = pd.DataFrame(
    {"id": ["p", "q"], "x_km": [1, 7], "y_km": [0, 5], "rain": [1.5, 5], "height": [150, 500]}
)


def by_height(seen, points):
    return seen.covariates["height"].at(points) / 100


def by_network(seen, points):
    return np.full(len(points), seen.networks["n"].values.mean())


class Telling(OrdinaryKriging):
    def explain(self, seen):
        return [f"The wettest gauge has {seen.values.max():g} mm."]


def rmse(summary):
    return summary.query("metric == 'rmse' and stratum == 'all'").set_index("estimator")["value"].to_dict()


@pytest.mark.parametrize("against", [None, OTHERS.assign(x_km=[2, 6])])
def test_validate_hands_them_on(against):
    summary = realdata.validate(
        GAUGES, methods=[by_height, by_network], against=against, networks={"n": OTHERS}, covariates="height"
    )
    truth = (GAUGES if against is None else against)["rain"]
    assert rmse(summary) == pytest.approx(
        {"by_height": 0, "by_network": np.sqrt(((truth - 3.25) ** 2).mean())}
    )


def test_a_network_changes_only_the_methods_that_use_it(tmp_path):
    methods = {"nearest": "nearest", "pooled": {"kind": "nearest", "pool": True}, "telling": Telling()}
    plain = realdata.validate(GAUGES, methods=methods)
    summary = realdata.validate(GAUGES, methods=methods, networks={"n": OTHERS}, out=tmp_path)
    assert (
        rmse(summary)["nearest"] == rmse(plain)["nearest"] and summary.attrs["pairs"] == plain.attrs["pairs"]
    )
    assert rmse(summary)["pooled"] == pytest.approx(np.sqrt(np.mean(np.square([0.5, 1, 3, 1]))))
    for text in ("\n".join(summary.attrs["notes"]), (tmp_path / "report.html").read_text(encoding="utf-8")):
        for words in ("n (2 sensors)", "nearest does not use n", "nearest.pool=true", "gauge has 4 mm"):
            assert words in text
        assert "pooled does not use" not in text
    assert "also had these networks: n (2 sensors)." in text
    assert list(tmp_path.glob("figures/*the-gauges-and-the-other*"))


def test_a_test_set_within_the_network_is_noticed():
    with pytest.warns(realdata.DataWarning, match=r"--against: network n: it repeats 2 gauges"):
        realdata.validate(GAUGES, methods=[by_network], against=OTHERS, networks={"n": OTHERS})


def test_places_bring_their_own_column():
    found = realdata.estimate(GAUGES, method=by_height, at=OTHERS, covariates="height")
    assert found["rain"].values.tolist() == [[1.5, 5]] and found.attrs["covariates"] == "height"
    with pytest.raises(InputError, match=r"--at: none of its places has a value of the covariate height"):
        realdata.estimate(GAUGES, method=by_height, at=OTHERS.drop(columns="height"), covariates="height")
    with pytest.raises(InputError, match=r"a map needs one in each cell.*height=FILE"):
        realdata.estimate(GAUGES, method=by_height, covariates="height")


def test_a_grid_that_leaves_out_part_of_the_map():
    axes = {axis: (axis, np.arange(10.0), {"units": "km"}) for axis in "yx"}
    dem = xr.DataArray(np.ones((10, 10)), axes).where(lambda field: field["y"] != 3)
    with pytest.warns(realdata.DataWarning, match=r"no value in .* of the map"):
        realdata.estimate(GAUGES, method=by_height, covariates={"height": dem}, cell_km=1)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(OrdinaryKriging, "explain", Telling.explain)
    GAUGES.to_csv("g.csv", index=False)
    OTHERS.assign(rain=[15, 50]).to_csv("n.csv", index=False)
    given = "estimate --gauges g.csv --network n=n.csv --network-option n.units=0.1mm --at n.csv"
    app(f"{given} --set pool=true".split(), standalone_mode=False)
    np.testing.assert_allclose(xr.load_dataset("estimate.nc")["rain"], [[1.5, 5]], atol=1e-5)
    assert "n (2 sensors).\nok: The wettest gauge has 4 mm." in capsys.readouterr().out
    with pytest.warns(realdata.DataWarning, match=r"ok does not use n.*--set pool=true"):
        realdata.estimate("g.csv", networks={"n": OTHERS}, at=OTHERS)


@pytest.mark.parametrize("flag", ["--network", "--covariate"])
@pytest.mark.parametrize(
    "command",
    [
        "twin --gauges g",
        "fit --gauges g --radar r",
        "motion --radar r",
        "design s",
        "inspect g",
        "run s",
        "simulate s",
    ],
)
def test_other_commands_say_that_they_cannot(command, flag):
    with pytest.raises(InputError, match=f"{command.split()[0]} cannot use .* Leave out {flag}"):
        app([*command.split(), flag, "n=n.csv"], standalone_mode=False)


@pytest.mark.parametrize(
    "call",
    [
        realdata.twin,
        realdata.design,
        realdata.inspect,
        realdata.fit_motion,
        lambda g, **k: realdata.fit(g, "r", **k),
    ],
)
def test_other_calls_say_that_they_cannot(call):
    with pytest.raises(InputError, match=r"cannot use other networks.*Leave out networks"):
        call(GAUGES, networks={"n": OTHERS})
    with pytest.raises(InputError, match=r"cannot use other networks.*Leave out height"):
        call(open_record(GAUGES, covariates="height"))


def test_two_heights_at_one_place_are_not_merged_in_silence():
    places = OTHERS.assign(x_km=1, y_km=0)
    with pytest.warns(realdata.DataWarning, match="q gets 150 from another at its position, not 500"):
        realdata.estimate(GAUGES, method=by_height, at=places, covariates="height")


def test_ked_without_radar_is_pointed_to_a_covariate():
    with pytest.raises(InputError, match="To use a covariate instead, give --set 'covariates="):
        realdata.estimate(GAUGES, method="ked", covariates="height")


def test_a_bad_option_of_the_method_is_not_named_as_a_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GAUGES.to_csv("g.csv", index=False)
    given = "estimate --gauges g.csv --covariate height --method ked --set covariates=height"
    with pytest.raises(InputError, match=r"^covariates: should be a list"):
        app(given.split(), standalone_mode=False)
