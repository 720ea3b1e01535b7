"""Tables for spreadsheets and for LaTeX."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from synthrain.files.text_output import csv_text
from synthrain.storage import Contents
from synthrain.study.results.names import key_words
from synthrain.study.results.results import Results

if TYPE_CHECKING:
    import xarray as xr

_STATISTICS = ["value", "mcse", "lower", "upper"]
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{
        "±": r"$\pm$",
        "−": "$-$",
        "<": "$<$",
        ">": "$>$",
        "∞": r"$\infty$",
        "²": "$^2$",
        "₀": "$_0$",
        "₁": "$_1$",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "`": r"\textasciigrave{}",
        "\n": " ",
        "\r": " ",
    },
}


def summary_files(results: Results, folder: Path) -> Contents:
    table = table_in_words(results)
    return {
        folder / "summary.csv": csv_text(results.summary),
        folder / "table.tex": to_latex(table) if len(table) else None,
    }


def table_in_words(results: Results, *, intervals: bool = True) -> pd.DataFrame:
    """The ranked table for readers, who get its scenarios in words."""
    table = results.table(intervals=intervals)
    if "scenario" in table:
        table["scenario"] = table["scenario"].map(results.scenario_words)
    return table


def to_xarray(results: Results) -> "xr.Dataset":
    """The summary with a variable for each metric."""
    import xarray as xr

    rows, scenarios = results.summary, results.manifest.scenarios
    labels = {
        "scenario": pd.Index([scenario.name for scenario in scenarios]),
        "estimator": pd.Index(dict.fromkeys(name for each in scenarios for name in each.estimators)),
        "stratum": pd.Index(rows["stratum"].unique()),
        "baseline": pd.Index(rows.loc[rows["baseline"] != "", "baseline"].unique()),
    }
    coords: dict[str, Any] = {dim: np.array(index, dtype=str) for dim, index in labels.items() if len(index)}
    data = xr.Dataset(coords=coords | {"statistic": _STATISTICS})
    for name, own in rows.groupby("metric", sort=False):
        dims = [dim for dim in labels if dim != "baseline" or own["baseline"].iloc[0]]
        values = np.full([*(len(labels[dim]) for dim in dims), len(_STATISTICS)], np.nan)
        values[tuple(labels[dim].get_indexer(own[dim]) for dim in dims)] = own[_STATISTICS].to_numpy(float)
        metric = results.metric(name)
        data[name] = [*dims, "statistic"], values, {"long_name": metric.label, "units": metric.unit}
    failures = [
        [results.tallies[each.name].failures[key] for key in labels["estimator"]] for each in scenarios
    ]
    data["failed_replicates"] = ("scenario", "estimator"), failures
    data.coords["method"] = "estimator", [results.methods.name(key) for key in labels["estimator"]]
    for key in dict.fromkeys(key for scenario in scenarios for key in scenario.levels):
        levels = [scenario.levels.get(key) for scenario in scenarios]
        if any(isinstance(level, str) for level in levels):
            column = np.array(["" if level is None else str(level) for level in levels])
        else:
            column = np.array([np.nan if level is None else level for level in levels])
        data.coords[key] = "scenario", column, {"long_name": key_words(key)}
    return data.assign_attrs(title=results.title, seed=results.manifest.seed)


def _latex_text(cell: object) -> str:
    # Two hyphens would be set as a dash.
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in str(cell)))


def to_latex(table: pd.DataFrame, *, intervals: bool = True) -> str:
    """A ``tabular`` for the package booktabs."""
    head, *body = (
        " & ".join(map(_latex_text, row)) + r" \\" for row in [table.columns, *table.itertuples(index=False)]
    )
    columns = "".join("l" if name in ("scenario", "estimator", "method") else "r" for name in table.columns)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    error = "95 % interval" if intervals else "standard error"
    return "\n".join(
        [f"% Needs \\usepackage{{booktabs}}. Each score is followed by its {error}.", *lines, ""]
    )
