"""The figures and tables of a study that recovers the parameters of band/cell storms."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from synthrain.report.charts import score_chart
from synthrain.report.page import Picture, Table
from synthrain.report.recovery_maps import (
    DRY,
    INDEX,
    MOST_INFEASIBLE_PERCENT,
    feasibility_region,
    trust_map,
    trust_squares,
)
from synthrain.report.style import estimator_looks, with_unit
from synthrain.scores.digits import with_limits
from synthrain.scores.sums import ALL
from synthrain.study.experiments.base import OBSERVATIONS
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.names import level_words
from synthrain.study.results.results import Results

_MOST_SCENARIOS_TO_PLOT = 40
_MOST_FIGURES_A_CASE = 4
_TABLE_METRICS = (
    "infeasible",
    "rejected",
    "bias",
    "spread",
    "rmse",
    "coverage",
    "skewness",
    "kurtosis",
    "storms_needed",
)


def recovery_pictures(results: Results) -> Iterator[Picture]:
    """Maps of each case that sweeps dry probability and index, and bias and spread in the others."""
    cases = _cases(results)
    for case, scenarios in cases.items():
        where = f" ({case})" if len(cases) > 1 else ""
        swept = [key for key in scenarios[0].levels if len({each.levels[key] for each in scenarios}) > 1]
        if {DRY, INDEX} <= set(swept):
            yield from _maps(results, scenarios, swept, where)
        elif swept and len(scenarios) <= _MOST_SCENARIOS_TO_PLOT:
            yield from _curves(results, scenarios, swept, where)
    lone = [scenarios[0] for scenarios in cases.values() if len(scenarios) == 1]
    rows = _rows(results, lone)
    rows = rows[(rows["estimator"] != OBSERVATIONS) & (rows["stratum"] != ALL)]
    for metric in ("bias", "rmse", "coverage"):
        label, ideal = _label(results, metric), results.metric(metric).ideal
        groups = rows[rows["metric"] == metric].groupby("scenario", sort=False)
        if panels := [
            (results.scenario_words[name] * (len(cases) > 1), label, ideal, own) for name, own in groups
        ]:
            yield Picture(
                f"{label[0].upper()}{label[1:]} of each estimate. Bars are 95 % intervals.",
                partial(score_chart, panels, x="stratum", known=estimator_looks(results)),
            )


def recovery_tables(results: Results) -> Iterator[Table]:
    """A row for each scenario, estimator and parameter."""
    rows = _rows(results, [scenario for scenarios in _cases(results).values() for scenario in scenarios])
    rows = rows[rows["metric"].isin(_TABLE_METRICS)]
    if rows.empty or rows["scenario"].nunique() > 2 * _MOST_SCENARIOS_TO_PLOT:
        return
    records: dict[tuple[str, str, str], dict[str, str]] = {}
    for row in rows.itertuples():
        cell = with_limits(row.value, row.mcse, row.lower, row.upper) if pd.notna(row.value) else "undefined"
        place = results.scenario_words[row.scenario], results.methods.label(row.estimator)
        records.setdefault((*place, level_words("stratum", row.stratum)), {})[row.metric] = cell
    table = pd.DataFrame(records.values(), pd.MultiIndex.from_tuples(records))
    table = table[[name for name in _TABLE_METRICS if name in table]].fillna("")
    table = table.rename(columns=partial(_label, results)).reset_index(
        names=["scenario", "estimator", "quantity"]
    )
    yield Table(
        table,
        "Brackets hold 95 % intervals. A normal estimate has no skewness or excess kurtosis.",
    )


def _cases(results: Results) -> dict[str, list[StoredScenario]]:
    cases: dict[str, list[StoredScenario]] = {}
    for scenario in results.manifest.scenarios:
        if scenario.experiment == "recovery":
            cases.setdefault(scenario.levels["case"], []).append(scenario)
    return cases


def _rows(results: Results, scenarios: list[StoredScenario]) -> pd.DataFrame:
    return results.summary[results.summary["scenario"].isin([scenario.name for scenario in scenarios])]


def _label(results: Results, metric: str) -> str:
    return with_unit(results.metric(metric).label, results.metric(metric).unit)


def _maps(
    results: Results, scenarios: list[StoredScenario], swept: list[str], where: str
) -> Iterator[Picture]:
    rows, settings = _rows(results, scenarios), scenarios[0].resolved
    if rows.empty:
        return
    if settings["generator"] == "point" and len(swept) == 2:
        yield Picture(
            f"The feasibility region{where}. Numbers are the percent of records (of {settings['storms']:,} "
            "storms) whose index falls outside it although the model is true, ± the standard error.",
            partial(
                feasibility_region, rows[(rows["estimator"] == OBSERVATIONS) & (rows["metric"] == "outside")]
            ),
        )
        return
    # The mean only scales the depths, so independent storms of different means tell of the same errors.
    across = [
        key
        for key in swept
        if key not in (DRY, INDEX) and (key != "truth.mean_mm" or settings["shared_storms"])
    ]
    if across and rows.groupby(across).ngroups > 12:
        return
    precision = settings["precision_percent"]
    for name, own in rows[rows["estimator"] != OBSERVATIONS].groupby("estimator", sort=False):
        squares, label = trust_squares(own, across, precision), results.methods.label(name)
        yield Picture(
            f"Where {label} can be trusted{where}. Each square has the RMSE (%) of its worst parameter, ± "
            "the standard error, then that parameter and any share of infeasible records. Outlined squares, "
            f"{squares['trusted'].sum()} of {len(squares)}, are within {precision:g} % with at most "
            f"{MOST_INFEASIBLE_PERCENT} % infeasible.",
            partial(trust_map, squares, across),
        )


def _curves(
    results: Results, scenarios: list[StoredScenario], swept: list[str], where: str
) -> Iterator[Picture]:
    """The last swept key runs along x; what else is swept makes the series, or a figure each."""
    *others, x = swept
    rows = _rows(results, scenarios)
    fits = rows[(rows["estimator"] != OBSERVATIONS) & (rows["stratum"] != "index")]
    by_level = len(others) == 1 and fits["estimator"].nunique() == 1
    parts = (
        [("", fits)]
        if by_level or not others
        else [
            (", " + ", ".join(level_words(*pair) for pair in zip(others, levels, strict=True)), own)
            for levels, own in fits.groupby(others, sort=False)
        ]
    )
    for label, own in parts[:_MOST_FIGURES_A_CASE]:
        yield from _bands(results, own, x, others[0] if by_level else "estimator", f"Estimates{where}{label}")
    if len(others) <= 1 and scenarios[0].resolved["generator"] == "point":
        moments = rows[rows["estimator"] == OBSERVATIONS]
        yield from _bands(results, moments, x, others[0] if others else "estimator", f"Sample moments{where}")


def _bands(results: Results, rows: pd.DataFrame, x: str, series: str, caption: str) -> Iterator[Picture]:
    """As in the paper's figures, the bars show the spread of single estimates."""
    keys = ["scenario", "estimator", "stratum"]
    spreads = rows.loc[rows["metric"] == "spread", [*keys, "value"]].rename(columns={"value": "spread"})
    means = rows[rows["metric"] == "bias"].merge(spreads, on=keys).dropna(subset="value")
    means = means.assign(lower=means["value"] - means["spread"], upper=means["value"] + means["spread"])
    groups = [
        (level_words("stratum", name), "error (%)", 0.0, own)
        for name, own in means.groupby("stratum", sort=False)
    ]
    infeasible = rows[rows["metric"] == "infeasible"]
    panels = [*groups, *([("infeasible", "records (%)", None, infeasible)] if len(infeasible) else [])]
    if panels:
        yield Picture(
            f"{caption}. Mean error ± one standard deviation of the estimates"
            + ("; the share infeasible has its 95 % interval." if len(infeasible) else "."),
            partial(
                score_chart, panels, x=x, series=series, known=estimator_looks(results), linear_within=10
            ),
        )
