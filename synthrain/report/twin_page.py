"""A twin beside its data: the comparison, and the report."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from synthrain.files import Record
from synthrain.files.text_output import csv_text
from synthrain.report.error_bars import CUT_KEY, draw_bars, view_without_wild
from synthrain.report.exports import summary_files
from synthrain.report.page import Block, Page, Picture, Section, Table, page_files
from synthrain.report.study_page import (
    provenance_section,
    score_tables,
    setup_section,
    study_pictures,
    trouble_section,
)
from synthrain.report.style import Looks, legend_below, panels
from synthrain.report.validation_page import reading_section
from synthrain.report.wording import opening
from synthrain.scores.digits import with_limits
from synthrain.scores.sums import ALL, LEAVE_ONE_OUT
from synthrain.storage import Contents
from synthrain.study.results.results import Results

_CLOSE_PERCENT = 10
_LOOKS: Looks = {"real": {"color": "#000000", "marker": "o"}, "twin": {"color": "#D55E00", "marker": "s"}}
# Each statistic's label, and whether the fit aims at it.
_STATISTICS = {
    "wet_share": ("share of gauge values that are wet", True),
    "mean_mm": ("mean gauge depth (mm)", True),
    "rms_mm": ("root mean square gauge depth (mm)", True),
    "missing_share": ("share of gauge values that are missing", True),
    "near_likeness": ("likeness of neighboring gauges", True),
    "wet_median_mm": ("median wet depth (mm)", False),
    "wet_99_mm": ("99th percentile of wet depths (mm)", False),
    "step_wet_share_sd": ("standard deviation of a step's wet share", False),
    "step_mean_sd_mm": ("standard deviation of a step's mean (mm)", False),
    "radar_total": ("radar over gauges, total", True),
    "radar_rms": ("radar over gauges, root mean square", True),
    "radar_likeness": ("likeness of radar and gauge at one place", True),
    "step_likeness": ("likeness of their means over a step", True),
    "near_contrast": ("differences between neighbors: size, radar over gauges", True),
    "near_agreement": ("differences between neighbors: correlation of radar and gauges", True),
    "radar_wet_share": ("share of radar values at gauges that are wet", True),
    "either_wet_share": ("share of pairs in which either is wet", True),
    "area_wet_share": ("share of the network's rectangle where the radar is wet", False),
    "radar_wet": ("radar over gauges, values of 0.1 mm or more", False),
}
_CURVES = {
    "depth": "depth at two gauges",
    "wet": "rain or none at two gauges",
    "error": "radar error at two gauges",
    "contrast": "differences: radar over gauges",
    "agreement": "differences: correlation",
    "radar": "radar at two places",
    "radar_wet": "radar wet or dry at two places",
    "cross": "gauge, and radar at a distance",
}


class Side(NamedTuple):
    """The data or their twin."""

    statistics: Any
    """Its ``values``, ``curves`` and ``steps``, as the twin's fit measures them."""
    results: Results


def compare(sides: Mapping[str, Side], names: list[str]) -> xr.Dataset:
    """The statistics and scores of both sides. The first name is the baseline."""

    def scores(source: str, metric: str, stratum: str) -> pd.DataFrame:
        rows = sides[source].results.summary
        rows = rows[(rows["metric"] == metric) & (rows["stratum"] == stratum)]
        return rows.set_index("estimator").reindex(index=names, columns=["value", "mcse", "lower", "upper"])

    strata = {"real": ALL, "twin": LEAVE_ONE_OUT}
    rmse = np.array([scores(source, "rmse", stratum) for source, stratum in strata.items()])
    reduction = (
        np.array([scores(source, "rmse_reduction", stratum) for source, stratum in strata.items()]) / 100
    )
    reduction[:, 0] = 0
    summary = sides["twin"].results.summary
    mapped = [
        name for name in summary.loc[summary["metric"] == "rmse", "stratum"].unique() if name != LEAVE_ONE_OUT
    ]
    maps = np.array([scores("twin", "rmse", stratum) for stratum in mapped])
    statistics = pd.DataFrame({source: side.statistics.values for source, side in sides.items()})
    if sides["real"].statistics.steps < 2:
        statistics = statistics.drop(["step_wet_share_sd", "step_mean_sd_mm"])
    pair, place = ("source", "estimator"), ("stratum", "estimator")
    found = xr.Dataset(
        {
            "statistics": (("source", "statistic"), statistics.to_numpy().T),
            "rmse": (pair, rmse[..., 0]),
            "rmse_mcse": (pair, rmse[..., 1]),
            "rmse_lower": (pair, rmse[..., 2]),
            "rmse_upper": (pair, rmse[..., 3]),
            "relative_rmse": (pair, 1 - reduction[..., 0]),
            "relative_rmse_mcse": (pair, reduction[..., 1]),
            "relative_rmse_lower": (pair, 1 - reduction[..., 3]),
            "relative_rmse_upper": (pair, 1 - reduction[..., 2]),
            "map_rmse": (place, maps[..., 0]),
            "map_rmse_mcse": (place, maps[..., 1]),
            "map_rmse_lower": (place, maps[..., 2]),
            "map_rmse_upper": (place, maps[..., 3]),
        },
        {"source": list(strata), "estimator": names, "statistic": list(statistics.index), "stratum": mapped},
    )
    real, twin = found["relative_rmse"].values
    found["miss_percent"] = "estimator", 100 * (twin / real - 1)
    real_error = 100 * found["relative_rmse_mcse"].values[0] / real
    found["allowed_percent"] = "estimator", np.fmax(real_error, _CLOSE_PERCENT)
    ranks = pd.DataFrame(rmse[..., 0].T).dropna().rank()
    correlation = ranks[0].corr(ranks[1]) if len(ranks) > 2 and (ranks.nunique() > 1).all() else np.nan
    found.attrs = {"baseline": names[0], "rank_correlation": float(correlation)}
    found.attrs["answer"] = " ".join(_answer(found))
    return found


def _answer(found: xr.Dataset) -> list[str]:
    misses = found["miss_percent"].to_series().iloc[1:]
    sentences = []
    if len(misses):
        far = misses[~(misses.abs() <= found["allowed_percent"].values[1:])]
        listed = ", ".join(f"{name} ({_percent(miss)})" for name, miss in far.items())
        sentences.append(
            f"The twin predicts the leave-one-out RMSE relative to {found.attrs['baseline']} within "
            f"{_CLOSE_PERCENT} %, or the real ratio's standard error where that is larger, for "
            f"{len(misses) - len(far)} of the {len(misses)} other methods"
            + (f"; it misses {listed}." if len(far) else ".")
        )
        real = found["relative_rmse"].sel(source="real")
        chance = 100 * found["relative_rmse_mcse"].sel(source="twin") / real
        if unsure := found["estimator"].values[(2 * chance > found["allowed_percent"]).values].tolist():
            sentences.append(
                f"For {', '.join(unsure)}, chance in the twin's own storms is as large as that margin; "
                "try more --replicates."
            )
    if np.isfinite(correlation := found.attrs["rank_correlation"]):
        sentences.append(f"The rank correlation of real and twin scores is {correlation:.2f}.")
    return sentences


def _percent(miss: float) -> str:
    return f"{miss:+z.1f} %".replace("-", "−") if np.isfinite(miss) else "no score"


def _cells(found: xr.Dataset, name: str, **where: str) -> list[str]:
    columns = (found[name + suffix].sel(where).values for suffix in ("", "_mcse", "_lower", "_upper"))
    return [with_limits(*numbers) for numbers in zip(*columns, strict=True)]


def _labels(found: xr.Dataset) -> list[str]:
    return list(found.coords.get("label", found["estimator"]).values.tolist())


def scores_table(found: xr.Dataset) -> pd.DataFrame:
    columns = {"estimator": _labels(found)}
    for name, label in (("rmse", "RMSE (mm)"), ("relative_rmse", f"/ {found.attrs['baseline']}")):
        columns |= {f"{source} {label}": _cells(found, name, source=source) for source in _LOOKS}
    columns["miss"] = ["", *map(_percent, found["miss_percent"].values[1:])]
    columns["allowed"] = ["", *(f"{percent:.0f} %" for percent in found["allowed_percent"].values[1:])]
    return pd.DataFrame(columns)


def maps_table(found: xr.Dataset, kind: str) -> pd.DataFrame:
    """The twin's RMSE against the truth, by ``distance``, by ``area`` or by ``region``."""
    if kind == "region":
        names = [name for name in found["stratum"].values.tolist() if name.startswith("region")]
        rows = [[name.partition(" ")[2] or "all", *_cells(found, "map_rmse", stratum=name)] for name in names]
        return pd.DataFrame(rows, columns=["region", *found["estimator"].values])
    extra = ALL if kind == "distance" else "domain"
    strata = [name for name in found["stratum"].values.tolist() if name.startswith(kind)] + [extra]
    columns = {
        name.removeprefix(f"{kind} ").replace("km2", "km²"): _cells(found, "map_rmse", stratum=name)
        for name in strata
        if name in found["stratum"]
    }
    return pd.DataFrame({"estimator": _labels(found), **columns})


def twin_files(found: xr.Dataset, sides: Mapping[str, Side], record: Record, folder: Path) -> Contents:
    real, twin = sides["real"].results, sides["twin"].results
    files = summary_files(twin, folder)
    files[folder / "real-summary.csv"] = csv_text(real.summary)
    names = ["rmse", "rmse_mcse", "relative_rmse", "relative_rmse_mcse"]
    names += ["rmse_lower", "rmse_upper", "relative_rmse_lower", "relative_rmse_upper"]
    scores = found[names].to_dataframe()
    files[folder / "comparison.csv"] = csv_text(scores.reset_index())
    found = found.assign_coords(label=("estimator", [*map(twin.methods.label, found["estimator"].values)]))

    rows = [
        [
            label,
            *(f"{value:.3g}" for value in found["statistics"].sel(statistic=name).values),
            "yes" if aim else "no",
        ]
        for name, (label, aim) in _STATISTICS.items()
        if name in found["statistic"]
    ]
    statistics: list[Block] = [
        Table(
            pd.DataFrame(rows, columns=["statistic", "real", "twin", "fitted to"]),
            "The twin's values are measured on its simulated storms, so they scatter about the fit.",
        ),
        Picture(
            "Likeness by distance, 2·Σab / Σ(a² + b²). The two panels of differences compare the difference "
            "between two gauges with that of the radar above them, its bias taken out. The twin is fitted to "
            "these curves; with a radar, not to rain or none at gauges.",
            partial(_curves, sides),
        ),
    ]
    scored: list[Block] = [
        Table(scores_table(found), "Leave-one-out scores, with their 95 % intervals."),
        Picture("Leave-one-out RMSE relative to the baseline, with 95 % intervals.", partial(_ratios, found)),
        "No estimator took part in the fit. But the radar's own RMSE nearly follows from the fitted "
        "statistics, so the other methods are the test.",
        *(f"Real data: {note}" for note in real.notes),
    ]
    regions = maps_table(found, "region")
    beyond: list[Block] = [
        Table(maps_table(found, "distance"), "RMSE of cell means (mm), by distance to the nearest gauge."),
        Table(maps_table(found, "area"), "RMSE of means over areas (mm)."),
        *[Table(regions, "RMSE of your regions' means (mm).")] * bool(len(regions)),
        "These errors are against the twin's truth, over the rectangle around the gauges. Their "
        "intervals leave out how far the twin is from the real rain: it has no terrain and no preferred "
        "direction. Gauge error cannot be told from variation over less than the distance between the "
        "closest gauges.",
    ]
    answer = [
        *(f"Warning: {line}" for line in record.warnings),
        *_answer(found),
        " ".join(["On the twin's whole map:", *reversed(opening(twin))]),
    ]
    sections = [
        Section("Statistics, real and twin", statistics),
        Section("Scores at withheld gauges, real and twin", scored),
        Section("Between the gauges and over areas", beyond),
        setup_section(twin),
        Section("Figures of the twin study", list(study_pictures(twin))),
        Section("Scores of the twin study", list(score_tables(twin))),
        trouble_section(twin),
        reading_section(record),
        provenance_section(twin, found.attrs["study"]),
    ]
    return files | page_files(Page(twin.title, answer, sections), folder)


def _curves(sides: Mapping[str, Side]) -> Figure:
    curves = {source: side.statistics.curves for source, side in sides.items()}
    figure, axes = panels(len(curves["real"]), height=2.4)
    for name, panel in zip(curves["real"], axes, strict=True):
        for source, own in curves.items():
            if name in own:
                panel.plot(
                    own[name].lag_km, own[name].likeness, markersize=3.5, linewidth=1, **_LOOKS[source]
                )
        panel.set(title=_CURVES[name], xlabel="distance (km)", xscale="log")
        panel.set_ylim(min(panel.get_ylim()[0], 0), 2 if name == "contrast" else 1.03)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        few = np.ptp(np.log10(panel.get_xlim())) < 1.5
        labels = FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
        panel.xaxis.set_minor_formatter(labels if few else NullFormatter())
    axes[0].set_ylabel("likeness")
    legend_below(figure, _LOOKS)
    return figure


def _ratios(found: xr.Dataset) -> Figure:
    found = found.sortby(found["relative_rmse"].sel(source="real", drop=True))
    rows = np.arange(found.sizes["estimator"], dtype=np.float64)
    figure, (panel,) = panels(1, height=1.2 + 0.3 * len(rows))
    columns = {"relative_rmse": "value", "relative_rmse_lower": "lower", "relative_rmse_upper": "upper"}
    table = found[list(columns)].to_dataframe().rename(columns=columns)
    view = view_without_wild(table[table["lower"] != table["upper"]].dropna(), 1)
    for shift, (source, look) in zip((-0.14, 0.14), _LOOKS.items(), strict=True):
        look = look | {"linestyle": "", "markersize": 4}
        draw_bars(panel, rows + shift, table.xs(source, level="source"), look, view, sideways=True)
    panel.axvline(1, color="#999999", linewidth=0.8)
    panel.set_yticks(rows, _labels(found))
    panel.set(xlabel=f"RMSE / RMSE of {found.attrs['baseline']}", ylim=(len(rows) - 0.5, -0.5))
    legend_below(figure, _LOOKS | (CUT_KEY if view else {}))
    return figure
