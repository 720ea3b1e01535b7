"""One map of rain, as storms, observations, estimates and reports all draw it."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats
from estimators.grid import Grid
from estimators.networks import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

DRY, MISSING, GAUGE = "white", "#b0b0b0", "#d7191c"
RAIN = "rain (mm)"
_CLASSES = 9
# The rims and markers of the networks, in turn. No class of rain has one of these colors.
_NETWORK_COLORS, _NETWORK_MARKERS = ("#222222", "#e66101", "#b5179e", "#8c510a"), "^sDvP"


def _steps(*steps: float) -> Floats:
    return np.array([step * 10.0**power for power in range(-4, 6) for step in steps])


def rain_scale(arrays: Iterable[Floats]) -> "ScalarMappable":
    """Classes of depth at round numbers that suit all these arrays. Dry is white and missing is gray."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm, ListedColormap

    wet = np.concatenate([array[array > 0] for array in arrays])
    low, high = np.quantile(wet, [0.02, 0.999]) if wet.size else (0.1, 1.0)
    steps = _steps(1, 2, 5)
    top = int(np.clip(np.searchsorted(steps, high), _CLASSES, len(steps) - 1))
    levels = steps[top - _CLASSES + 1 : top + 1]
    if low > levels[3]:
        # Rain that spans less than two decades would use few classes, so they are halved.
        steps = _steps(1, 1.5, 2, 3, 5, 7)
        top = int(np.clip(np.searchsorted(steps, high), _CLASSES, len(steps) - 1))
        levels = steps[top - _CLASSES : top + 1]
    colors = ListedColormap(colormaps["YlGnBu"](np.linspace(0.1, 0.93, len(levels))))
    # Kriging leaves rounding error where it means 0.
    norm = BoundaryNorm([1e-9, *levels], len(levels))
    return ScalarMappable(norm, colors.with_extremes(under=DRY, bad=MISSING, over="#050c2b"))


def draw_map(
    ax: "Axes",
    scale: "ScalarMappable",
    bounds: tuple[float, ...] | None,
    field: Floats | None = None,
    points: Floats | None = None,
    values: Floats | None = None,
    *,
    networks: Mapping[str, Network] | None = None,
    legend: bool = True,
) -> None:
    """A field ``[y, x]`` within west, east, south, north; and gauges, colored if they have ``values``.

    The ``networks`` are colored if the gauges are. Their ``legend`` stands below the map; a figure of several
    maps may make one for all from ``ax.get_legend_handles_labels()``.
    """
    if field is not None:
        keys: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm, "extent": bounds}
        ax.imshow(field, origin="lower", interpolation="none", **keys)
    looks = zip((networks or {}).items(), cycle(_NETWORK_COLORS), cycle(_NETWORK_MARKERS))
    for (name, network), color, marker in looks:
        _draw_network(ax, None if values is None else scale, name, network, color, marker)
    if points is not None and len(points):
        if values is None:
            size = np.clip(900 / len(points), 0.4, 5)
            look: dict[str, Any] = {"c": GAUGE, "linewidths": 0, "rasterized": len(points) > 500}
        else:
            size = np.clip(3500 / len(points), 4, 34)
            colors = scale.cmap(scale.norm(np.ma.masked_invalid(values)))
            # Over a field or links of the same colors, a gauge needs a rim that stands out.
            rim, width = ("0.2", 0.4) if field is None and not networks else (GAUGE, 0.8)
            look = {"c": colors, "edgecolors": rim, "linewidths": width}
        ax.scatter(points[:, 0], points[:, 1], s=size, zorder=2 if networks else 1, **look)
        if networks:
            fill, edge = (GAUGE, GAUGE) if values is None else (DRY, rim)
            ax.plot([], [], "o", markerfacecolor=fill, markeredgecolor=edge, markersize=5, label="gauges")
    if networks and legend:
        _add_legend(ax)
    if bounds is not None:
        ax.set(xlim=bounds[:2], ylim=bounds[2:])
    ax.set_aspect("equal")
    ax.spines[:].set_visible(True)


def _draw_network(
    ax: "Axes", scale: "ScalarMappable | None", name: str, network: Network, color: str, marker: str
) -> None:
    """Links as lines and other sensors as markers. With a scale, they are filled as the rain is."""
    from matplotlib.collections import LineCollection

    count = max(len(network.points), 1)
    fills: Any = color if scale is None else scale.cmap(scale.norm(np.ma.masked_invalid(network.values)))
    if network.ends is None:
        size, rim = (np.clip(900 / count, 1, 6), 0) if scale is None else (np.clip(3000 / count, 5, 26), 0.7)
        x, y = network.points.T
        ax.scatter(x, y, s=size, c=fills, marker=marker, edgecolors=color, linewidths=rim, zorder=1.5)
        fill = color if scale is None else DRY
        ax.plot([], [], marker, markerfacecolor=fill, markeredgecolor=color, markersize=5, label=name)
        return
    width = np.clip(300 / count, 1.0, 2.0)
    layers = [(color, width / 3)] if scale is None else [(color, width + 0.7), (fills, width)]
    for colors, points_wide in layers:
        ax.add_collection(
            LineCollection(
                list(network.ends), colors=colors, linewidths=points_wide, capstyle="round", zorder=1
            )
        )
    ax.autoscale_view()
    ax.plot([], [], color=color, linewidth=1.2, label=name)


def _add_legend(ax: "Axes") -> None:
    from matplotlib.transforms import ScaledTranslation

    # Half an inch clears the ticks and the label of the x axis, whatever the size of the map.
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    anchor: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(ncols=3, frameon=False, borderaxespad=0, handlelength=1.2, columnspacing=1.2, **anchor)


def add_color_bar(figure: "Figure", scale: "ScalarMappable", label: str = RAIN, **placing: Any) -> None:
    bar = figure.colorbar(scale, label=label, extend="max", **placing)
    levels = list(scale.norm.boundaries)  # type: ignore[attr-defined]
    bar.set_ticks(levels, labels=[">0", *(f"{level:g}" for level in levels[1:])])


def plot_rain(
    ax: "Axes | None",
    grid: Grid | None,
    field: Floats | None = None,
    points: Floats | None = None,
    values: Floats | None = None,
    networks: Mapping[str, Network] | None = None,
) -> "Axes":
    """A map with its own color bar, on those axes or in a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    others = [network.values for network in (networks or {}).values()]
    scale = rain_scale(array for array in (field, values, *others) if array is not None)
    draw_map(ax, scale, grid.bounds if grid else None, field, points, values, networks=networks)
    ax.set(xlabel="x (km)", ylabel="y (km)")
    # An inset keeps to the height of the map, which its aspect sets.
    add_color_bar(ax.figure, scale, cax=ax.inset_axes((1.03, 0, 0.04, 1)))  # type: ignore[arg-type]
    return ax
