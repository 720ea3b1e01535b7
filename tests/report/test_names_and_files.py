"""Users' names in figures and LaTeX, and the files of a report as one set."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import synthrain
from synthrain.report import page
from synthrain.report.exports import to_latex

# As a formula, this would not parse.
NAME = r"_a$\x_<b>$"


def test_names_stay_text_on_the_users_own_axes(small_study, tmp_path):
    study = small_study | {"estimators": {NAME: {"kind": "idw"}, "nearest": {}}}
    results = synthrain.run(study, replicates=3, workers=0, quiet=True)
    figure = Figure()
    axes = figure.subplots(2, 3).ravel()
    results.plot(ax=axes[0])
    results.plot(x="scenario", ax=axes[1])
    synthrain.rebuild(study, 0).plot([NAME], axes=axes[2:])
    figure.draw_without_rendering()
    assert any(NAME in text.get_text() for text in axes[1].get_legend().get_texts())


def test_names_stay_text_in_latex():
    rows = to_latex(pd.DataFrame({"estimator": [NAME, "*a--b"]})).splitlines()[5:7]
    assert rows == [r"\_a\$\textbackslash{}x\_$<$b$>$\$ \\", r"{*}a-{}-b \\"]


def test_a_summary_never_stands_beside_the_report_of_another(small_study, tmp_path, monkeypatch):
    def run(replicates, report=False):
        synthrain.run(small_study, out=tmp_path, replicates=replicates, workers=0, quiet=True, report=report)

    def fail(*_):
        raise OSError("no room")

    run(2)
    (tmp_path / "report.html").write_text("of two replicates")
    summary = (tmp_path / "summary.csv").read_bytes()
    run(2)
    monkeypatch.setattr(page, "page_files", fail)
    with pytest.raises(OSError, match="no room"):
        run(3, report=True)
    assert (tmp_path / "summary.csv").read_bytes() == summary and (tmp_path / "report.html").exists()
    run(3)
    assert not (tmp_path / "report.html").exists()
