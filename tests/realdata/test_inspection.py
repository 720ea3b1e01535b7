import json

import pytest
from typer.testing import CliRunner

from estimators import InputError
from synthrain.cli import app, reading
from synthrain.files import GaugeOptions, GridOptions, ReadOptions
from synthrain.files.gauges_and_radar import SIDED
from synthrain.realdata import inspect


def synthrain(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_every_reading_option_is_on_the_command_line():
    assert reading.COMMON.keys() == ReadOptions.model_fields.keys()
    assert reading.COMMON.keys() | reading.GRIDS == GridOptions.model_fields.keys()
    assert reading.COMMON.keys() | reading.GAUGES == GaugeOptions.model_fields.keys()
    assert reading.SIDES.keys() == {f"{side}_{key}" for side in ("gauge", "radar") for key in SIDED}


@pytest.mark.parametrize(
    ("name", "kind", "figures"),
    [
        ("openrainer/openrainer_RAD.nc", "grid", [1188668, 541561, 573063.29, 11.54]),
        ("openrainer/openrainer_AWS.nc", "gauges", [3067, 2349, 2891.60, 29.60]),
    ],
)
def test_json(data, name, kind, figures):
    found = json.loads(synthrain("inspect", data / name, "--json").stdout)
    assert [found[key] for key in ("valid", "wet", "sum_mm", "max_mm")] == pytest.approx(figures, abs=0.01)
    assert (found["kind"], found["interval"], found["last_end"]) == (kind, "15min", "2022-09-17T10:30:00Z")


def test_a_list_of_stations(data):
    assert (
        "1,439 places"
        in synthrain("inspect", data / "gauge_tables/RR_Stundenwerte_Beschreibung_Stationen.txt").stdout
    )


def test_gauges_and_radar_together(data):
    table = inspect(sorted((data / "dwd_2021-08-23").iterdir()), units="mm", accumulate="1h")
    assert table["steps"].to_dict() == {"grid": 12, "gauges": 1, "pair": 1}
    assert table.loc["gauges", "sum_mm"] == pytest.approx(331.62)
    assert "--radar-stamps" in table.loc["pair", "warnings"][0]


def test_from_simulated_storms_to_a_map_and_a_fit(tmp_path):
    storms, rain = tmp_path / "storms.nc", tmp_path / "rain.nc"
    synthrain("simulate", "first-look", "--replicates", 4, "--set", "grid.nx=30", "--out", storms)
    files = "--gauges", storms, "--radar", storms, "--accumulate", "2h"
    result = synthrain("estimate", *files, "--method", "radar", "--gauge-units", "cm", "--out", rain)
    assert (
        "Warning: gauges: storms.nc: read in 10 mm" in result.stderr and "2 steps on 30 × 60" in result.stdout
    )
    radar, mapped = (
        json.loads(synthrain("inspect", *words, "--json").stdout)
        for words in ((storms, "--variable", "radar"), (rain,))
    )
    assert mapped["sum_mm"] == pytest.approx(radar["sum_mm"])
    assert "band/cell model" in synthrain("fit", *files).stdout


def test_a_bad_value_is_reported_under_its_flag():
    with pytest.raises(InputError, match=r"^--cell-km: should be greater"):
        synthrain("estimate", "--gauges", "gauges.csv", "--cell-km", 0)


def test_warnings_come_first_and_notes_only_when_asked_for(tmp_path):
    (tmp_path / "g.csv").write_text("id,x_km,y_km,rain_mm\nA,0,0,1\nB,5,0,2\nC,0,5,3\n")
    words = "estimate", "--gauges", tmp_path / "g.csv", "--method", "idw", "--cell-km", 2, "--out", tmp_path
    assert "gauge ids in" not in synthrain(*words).output
    assert "gauge ids in" in synthrain(*words, "--verbose").output
    lines = synthrain("inspect", tmp_path / "g.csv", "--units", "cm").output.splitlines()
    assert lines[0].startswith("Warning:") and any("gauge ids in" in line for line in lines)
