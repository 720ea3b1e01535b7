"""Maps of rain, all on one scale."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.figure import Figure

from estimators.arrays import Floats
from synthrain.report.style import WIDTH_INCHES, legend_below, panels, wrapped

_DRY, _MISSING = "white", "#b0b0b0"
_STEPS = np.array([step * 10.0**power for power in range(-4, 6) for step in (1, 2, 5)])
_CLASSES = 9


def rain_maps(
    fields: Mapping[str, Floats],
    bounds: tuple[float, ...],
    *,
    points: Floats | None = None,
    values: Floats | None = None,
) -> Figure:
    """A panel for each ``[y, x]`` field within west, east, south, north.

    Gauges at ``points`` are marked on each; their ``values`` get a panel of their own, after the first two.
    """
    titles = list(fields)
    if values is not None:
        titles.insert(sum(title in ("truth", "radar") for title in titles), "gauges")
    west, east, south, north = bounds
    columns = 4 if len(titles) > 6 or len(titles) == 4 else 3
    height = np.clip((north - south) / (east - west), 0.4, 1.5) * 0.84 * WIDTH_INCHES / columns + 0.45
    figure, axes = panels(len(titles), most_columns=columns, height=height)
    colors, norm = _scale([*fields.values(), *([] if values is None else [values])])
    for title, panel in zip(titles, axes, strict=True):
        if title in fields:
            panel.imshow(
                fields[title],
                cmap=colors,
                norm=norm,
                origin="lower",
                extent=(west, east, south, north),
                interpolation="none",
            )
            if points is not None:
                size = np.clip(600 / max(len(points), 1), 0.4, 4)
                panel.scatter(
                    points[:, 0],
                    points[:, 1],
                    s=size,
                    c="#d7191c",
                    linewidths=0,
                    rasterized=len(points) > 500,
                )
        elif points is not None and values is not None:
            size = np.clip(2500 / max(len(points), 1), 4, 26)
            panel.scatter(
                points[:, 0],
                points[:, 1],
                s=size,
                c=colors(norm(np.ma.masked_invalid(values))),
                edgecolors="0.2",
                linewidths=0.4,
            )
        panel.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=wrapped(title, 28))
        panel.spines[:].set_visible(True)
        panel.locator_params(nbins=4)
        panel.tick_params(labelleft=panel.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel("y (km)")
    for panel in axes[-axes[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        panel.set_xlabel("x (km)")
    bar = figure.colorbar(
        ScalarMappable(norm, colors), ax=axes, label="rain (mm)", extend="max", fraction=0.03, shrink=0.8
    )
    bar.set_ticks(list(norm.boundaries), labels=[">0", *(f"{level:g}" for level in norm.boundaries[1:])])
    swatch = {"marker": "s", "linestyle": "", "markeredgecolor": "0.3", "markeredgewidth": 0.5}
    keys = {"dry": swatch | {"color": _DRY}, "missing": swatch | {"color": _MISSING}}
    legend_below(
        figure,
        keys | ({} if points is None else {"gauge": {"marker": ".", "linestyle": "", "color": "#d7191c"}}),
    )
    return figure


def _scale(arrays: list[Floats]) -> tuple[Colormap, BoundaryNorm]:
    wet = np.concatenate([array[array > 0] for array in arrays])
    low, high = np.quantile(wet, [0.02, 0.999]) if wet.size else (0.1, 1.0)
    top = int(np.clip(np.searchsorted(_STEPS, high), _CLASSES, len(_STEPS) - 1))
    levels = _STEPS[top - _CLASSES + 1 : top + 1]
    if low > levels[3]:
        # Rain that spans less than two decades would use few classes, so they are halved.
        finer = np.array([step * 10.0**power for power in range(-4, 6) for step in (1, 1.5, 2, 3, 5, 7)])
        top = int(np.clip(np.searchsorted(finer, high), _CLASSES, len(finer) - 1))
        levels = finer[top - _CLASSES : top + 1]
    colors = ListedColormap(colormaps["YlGnBu"](np.linspace(0.1, 0.93, len(levels))))
    # Kriging leaves rounding error where it means 0.
    return colors.with_extremes(under=_DRY, bad=_MISSING, over="#050c2b"), BoundaryNorm(
        [1e-9, *levels], len(levels)
    )
