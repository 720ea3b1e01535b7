"""One metric on a user's own axes."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from estimators import InputError
from estimators.errors import unknown_name
from synthrain.report.charts import Layout
from synthrain.report.error_bars import CUT_KEY
from synthrain.report.study_figures import panel_of, selected
from synthrain.report.style import estimator_looks, keep_plain
from synthrain.study.definition.questions import Plot, matches
from synthrain.study.results.results import Results


def plot_scores(results: Results, plot: Plot, x: str | None, ax: Axes | None) -> Axes:
    """``Results.plot``, for the rows that ``plot`` selects."""
    rows = selected(results, plot)
    if rows.empty:
        raise InputError(_why_empty(results, plot))
    factors = list(dict.fromkeys(key for scenario in results.manifest.scenarios for key in scenario.levels))
    varying = [key for key in factors if rows[key].nunique(dropna=False) > 1]
    if x is None:
        by_scenario = varying[0] if len(varying) == 1 else "scenario" if varying else "estimator"
        x = "stratum" if rows["stratum"].nunique() > 1 else by_scenario
    if x not in (allowed := ["estimator", "scenario", "stratum", *factors]):
        raise InputError(f"x: {unknown_name('key', x, allowed)}")
    rows = rows.dropna(subset=x)
    if rows.empty or rows.duplicated([x, "estimator"]).any():
        others = {
            key: rows[key].dropna().tolist()[0] for key in varying if key != x and rows[key].notna().any()
        }
        cure = (
            f"Choose one scenario, as with where={others}" if others else "Choose one stratum, or another x"
        )
        raise InputError(f"x={x!r} does not give each method one score at each place. {cure}.")
    if x == "estimator":
        rows = _best_first(results, rows)
    layout = Layout(rows, x, "estimator", estimator_looks(results), results.scenario_words, "truth")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(
            figsize=(7.5, max(layout.height + 0.6, 4 * (x != "estimator"))), layout="constrained"
        )[1]
    _, label, ideal, _ = panel_of(results, "", rows)
    ax.set_axisbelow(True)
    if layout.draw(ax, rows, label, ideal, log=plot.log):
        ax.set_xlabel(f"{ax.get_xlabel()}\n({next(iter(CUT_KEY))})")
    if keys := layout.legend(is_cut=False):
        handles = [Line2D([], [], markersize=5, **look) for look in keys.values()]
        labels = [look.get("label", name) for name, look in keys.items()]
        keep_plain(ax.legend(handles, labels, frameon=False, fontsize="small").get_texts())
    keep_plain([ax.xaxis.label, ax.yaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels()])
    return ax


def _best_first(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    rankings = [ranking for ranking in results.rankings if ranking.scenario == rows["scenario"].iloc[0]]
    place = {score.estimator: index for ranking in rankings for index, score in enumerate(ranking.order)}
    return rows.sort_values("estimator", key=lambda names: names.map(place), kind="stable")


def _why_empty(results: Results, plot: Plot) -> str:
    scenarios, rows = results.manifest.scenarios, results.summary.dropna(subset="value")
    keys = {key for scenario in scenarios for key in scenario.keys}
    if unknown := [key for key in plot.where if not {key, f"{key}.kind"} & keys]:
        return f"where: {unknown_name('key', unknown[0], {key for each in scenarios for key in each.levels})}"
    if not any(plot.takes(scenario.keys) for scenario in scenarios):
        return (
            f"no scenario has {plot.where}. The scenarios are: {'; '.join(s.name for s in scenarios[:12])}."
        )
    wanted = {"metric": plot.metric, "stratum": plot.stratum, "estimator": plot.estimator}
    for column, names in (wanted | ({"baseline": plot.baseline} if plot.baseline else {})).items():
        known = [name for name in rows[column].unique() if name]
        if not (taken := [name for name in known if matches(name, names)]):
            return unknown_name(column, names if isinstance(names, str) else names[0], known)
        rows = rows[rows[column].isin(taken)]
    return f"the chosen scenarios have no {plot.metric} for these estimators and strata. See results.summary."
