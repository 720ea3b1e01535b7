"""Maps over dry probability and index of variability, the plane of Krajewski & Smith (1989)."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from synthrain.report.style import panels
from synthrain.scores.digits import with_error
from synthrain.scores.sums import ALL
from synthrain.study.results.names import level_words

DRY, INDEX = "truth.dry_probability", "truth.index"
MOST_INFEASIBLE_PERCENT = 5

_SHORT_NAMES = {
    "band_rate": "λ",
    "cell_rate": "γ",
    "band_radius_km": "a",
    "mean_depth_mm": "1/β",
    "cell_radius_km": "r",
}


def feasibility_region(rows: pd.DataFrame) -> Figure:
    """The paper's Fig. 2, with each scenario's share of records outside the region."""
    figure, (panel,) = panels(1, height=5.2)
    dry = np.linspace(0.03, 0.98, 300)
    lowest = np.sqrt(-1 / np.log(dry))
    panel.fill_between(dry, lowest, np.sqrt(2) * lowest, color="#cfe3f2", linewidth=0)
    panel.text(0.02, 0.97, "shaded: index from 1 to 2", transform=panel.transAxes, va="top", color="0.35")
    for row in rows.to_dict("records"):
        place = row[DRY], np.sqrt(row[INDEX] / -np.log(row[DRY]))
        panel.plot(*place, "o", color="#0072B2", markersize=3)
        panel.annotate(
            with_error(row["value"], row["mcse"]),
            place,
            (5, -1),
            textcoords="offset points",
            va="center",
            fontsize=7.5,
        )
    panel.set(yscale="log", xlim=(0, 1.1), xlabel="dry probability", ylabel="coefficient of variation")
    panel.set_yticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
    panel.minorticks_off()
    return figure


def trust_squares(rows: pd.DataFrame, across: list[str], precision: float) -> pd.DataFrame:
    """One estimator's worst parameter at each place. Scenarios at one place must be independent."""
    squares, keys = [], [*across, DRY, INDEX]
    for place, own in rows[rows["metric"].isin(["rmse", "infeasible"])].groupby(keys):
        shares = own[own["metric"] == "infeasible"]
        square = {"infeasible": np.average(shares["value"], weights=shares["replicates"]), "rmse": np.nan}
        errors = own[(own["metric"] == "rmse") & ~own["stratum"].isin([ALL, "index"])].dropna(subset="value")
        for name, each in errors.groupby("stratum"):
            counts = each["replicates"] - each["undefined"]
            rmse = np.sqrt(np.average(each["value"] ** 2, weights=counts))
            if not rmse <= square["rmse"]:
                slopes = counts / counts.sum() * each["value"] / rmse
                square |= {
                    "rmse": rmse,
                    "mcse": np.hypot.reduce((slopes * each["mcse"]).to_numpy()),
                    "worst": name,
                }
        trusted = square["rmse"] <= precision and square["infeasible"] <= MOST_INFEASIBLE_PERCENT
        squares.append(dict(zip(keys, place, strict=True)) | square | {"trusted": trusted})
    return pd.DataFrame(squares)


def trust_map(squares: pd.DataFrame, across: list[str]) -> Figure:
    """A panel for each combination of the other swept keys."""
    groups = list(squares.groupby(across)) if across else [((), squares)]
    figure, axes = panels(len(groups), most_columns=2, height=2.7)
    scale = LogNorm(2, 200, clip=True)
    for (levels, own), panel in zip(groups, axes, strict=True):
        table = own.pivot(index=INDEX, columns=DRY, values="rmse")
        image = panel.imshow(table.to_numpy(float), origin="lower", aspect="auto", cmap="YlOrRd", norm=scale)
        for square in own.to_dict("records"):
            x, y = table.columns.get_loc(square[DRY]), table.index.get_loc(square[INDEX])
            lines = []
            if np.isfinite(square["rmse"]):
                worst = _SHORT_NAMES.get(square["worst"], square["worst"])
                lines = [with_error(square["rmse"], square["mcse"]), worst]
            lines += [f"{square['infeasible']:.0f} % infeas."] * (square["infeasible"] > 0)
            color = "white" if square["rmse"] > 50 else "black"
            panel.text(x, y, "\n".join(lines), ha="center", va="center", fontsize=7, color=color)
            if square["trusted"]:
                panel.add_patch(
                    Rectangle((x - 0.47, y - 0.47), 0.94, 0.94, fill=False, color="#0072B2", linewidth=1.5)
                )
        panel.set_xticks(range(table.shape[1]), [f"{level:g}" for level in table.columns])
        panel.set_yticks(range(table.shape[0]), [f"{level:g}" for level in table.index])
        title = ", ".join(level_words(*pair) for pair in zip(across, levels, strict=True))
        panel.set(xlabel="dry probability", ylabel="index of variability", title=title)
    bar = figure.colorbar(
        image, ax=axes, label="RMSE of the worst parameter (%)", shrink=0.6, extend="both", format="%g"
    )
    bar.set_ticks([2, 5, 10, 20, 50, 100, 200])
    return figure
