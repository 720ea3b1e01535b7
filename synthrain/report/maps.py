"""Maps of rain, all on one scale."""

import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from estimators import Network, Observations
from estimators.arrays import Bools, Floats
from estimators.maps import DRY, GAUGE, MISSING, RAIN, add_color_bar, draw_map, rain_scale
from synthrain.report.style import WIDTH_INCHES, legend_below, panels, wrapped

OUTLINE: dict[str, Any] = {"color": "black", "linewidth": 0.7}
_HATCH = "#555555"


def rain_maps(
    fields: Mapping[str, Floats],
    bounds: tuple[float, ...],
    *,
    points: Floats | None = None,
    values: Floats | None = None,
    networks: Mapping[str, Network] | None = None,
    hatched: tuple[Bools, str] | None = None,
    regions: Mapping[str, Any] | None = None,
    label: str = RAIN,
    axes: list[Axes] | None = None,
    new_figure: Callable[..., Figure] = Figure,
) -> Figure:
    """A panel for each ``[y, x]`` field within west, east, south, north.

    Gauges at ``points`` are marked on each; their ``values`` get a panel of their own, after the first two.
    So does each of the ``networks``.
    ``hatched`` marks cells of the last field, and says what they are. ``regions`` are polygons to outline.
    ``label`` is that of the color bar. Given ``axes``, it draws on those and adds no legend.
    """
    if points is None or not len(points):
        points = values = None
    titles = list(fields)
    if values is not None:
        titles.insert(sum(title in ("truth", "radar") for title in titles), "gauges")
    networks, before = networks or {}, sum(title in ("truth", "radar", "gauges") for title in titles)
    of_network = {f"network {name}": {name: own} for name, own in networks.items()}
    titles[before:before] = of_network
    west, east, south, north = bounds
    columns, is_ours = 2 if len(titles) in (2, 4) else 3, axes is None
    if axes is None:
        height = np.clip((north - south) / (east - west), 0.4, 1.5) * 0.88 * WIDTH_INCHES / columns + 0.6
        height += 0.7 / math.ceil(len(titles) / columns)  # For the color bar.
        axes = panels(len(titles), most_columns=columns, height=height, new_figure=new_figure)[1]
        columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    figure = cast(Figure, axes[0].figure)
    # A wild sensor of another network must not set the colors of all the maps.
    scale = rain_scale([*fields.values(), *([] if values is None else [values])])
    for index, (title, panel) in enumerate(zip(titles, axes, strict=True)):
        if title in of_network:
            draw_map(panel, scale, bounds, values=np.empty(0), networks=of_network[title], legend=False)
        else:
            draw_map(panel, scale, bounds, fields.get(title), points, None if title in fields else values)
        outline(panel, regions or {})
        panel.set_title(wrapped(title, 38), fontsize=9)
        panel.locator_params(nbins=4)
        if index % columns == 0 or not is_ours:
            panel.set_ylabel("y (km)")
        else:
            panel.tick_params(labelleft=False)
        if index >= len(titles) - columns or not is_ours:
            panel.set_xlabel("x (km)")
    add_color_bar(figure, scale, label, ax=axes, location="bottom", shrink=0.6, aspect=40, pad=0.01)
    swatch = {"marker": "s", "linestyle": "", "markeredgecolor": "0.3", "markeredgewidth": 0.5}
    keys = {"dry": swatch | {"color": DRY}, "missing": swatch | {"color": MISSING}}
    if points is not None:
        keys["gauge"] = {"marker": ".", "linestyle": "", "color": GAUGE}
    if hatched and hatched[0].any():
        _hatch(axes[titles.index(list(fields)[-1])], hatched[0], bounds)
        keys[f"hatched: {hatched[1]}"] = {"marker": (2, 2, -45), "linestyle": "", "color": _HATCH}
    if is_ours:
        legend_below(figure, keys | ({"region": OUTLINE} if regions else {}))
    return figure


def add_networks(panel: Axes, seen: Observations, scale: ScalarMappable) -> None:
    """Draw the networks under the panel's points, in the same colors, and name them in the legend."""
    figure, bounds = panel.figure, (*panel.get_xlim(), *panel.get_ylim())
    for points in panel.collections:
        points.set(zorder=2, edgecolor=GAUGE, linewidth=0.8)
    draw_map(panel, scale, bounds, values=seen.values, networks=seen.networks, legend=False)
    panel.set_title(f"{panel.get_title()}, and other networks", fontsize=9)
    before, (handles, names) = figure.legends.pop(), panel.get_legend_handles_labels()
    handles[:0] = filter(None, before.legend_handles)
    names[:0] = (text.get_text() for text in before.get_texts())
    figure.legend(handles, names, loc="outside lower center", ncols=min(len(names), 5))


def elevation_map(elevation_m: Floats, bounds: tuple[float, ...], points: Floats) -> Figure:
    """The height of the ground ``[y, x]``, with the gauges."""
    figure, (panel,) = panels(1, height=3.4)
    keys: dict[str, Any] = {"extent": bounds, "origin": "lower", "interpolation": "none"}
    figure.colorbar(panel.imshow(elevation_m, cmap="pink", **keys), label="elevation (m)", pad=0.02)
    draw_map(panel, rain_scale([np.empty(0)]), bounds, points=points)
    panel.set(xlabel="x (km)", ylabel="y (km)")
    return figure


def outline(panel: Axes, regions: Mapping[str, Any]) -> None:
    """Draw the edges of shapely polygons."""
    if regions:
        import shapely
        from matplotlib.collections import LineCollection

        rings = shapely.get_rings(shapely.get_parts(list(regions.values())))
        panel.add_collection(LineCollection([shapely.get_coordinates(ring) for ring in rings], **OUTLINE))


def _hatch(panel: Axes, cells: Bools, bounds: tuple[float, ...]) -> None:
    thin = -(-max(cells.shape) // 300)
    # The rim carries the hatching out to the edge of the map.
    marked = np.pad(cells[::thin, ::thin], 1, "edge") * 1.0
    x, y = (
        np.clip(low + (np.arange(count) - 0.5) * (high - low) / (count - 2), low, high)
        for (low, high), count in zip((bounds[:2], bounds[2:]), marked.shape[::-1], strict=True)
    )
    with rc_context({"hatch.color": _HATCH, "hatch.linewidth": 0.5}):
        panel.contourf(x, y, marked, [0.5, 1.5], colors=[(1, 1, 1, 0.35)], hatches=["////"])
