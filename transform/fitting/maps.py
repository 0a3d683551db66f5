"""Maps of a field and of values at stations, as PNG."""

import io
import json
import math
from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np

from transform.basemap import OUTLINES, TOWNS
from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats, degrees_east_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_STEPS = (1, 2, 2.5, 5, 10)
_MOST_TOWNS = 14
_ROOM_FOR_A_NAME = 0.17, 0.05
"""Its width and height, as shares of the map's longer side."""


def field_map(
    title: str,
    unit: str,
    nodes: tuple[Floats, Floats],
    values: Floats,
    signed: bool = True,
    stations: tuple[Floats, Floats] | None = None,
) -> bytes:
    """`nodes` and `stations` are latitudes and longitudes. A signed field is red above zero, blue below."""
    lat_deg, lon_deg = nodes
    bounds = Bounds(lon_deg.min(), lat_deg.min(), lon_deg.max(), lat_deg.max())
    axes = _axes(title, bounds)
    from matplotlib.ticker import MaxNLocator

    low, high = np.nanmin(values), np.nanmax(values)
    reach = max(-low, high, 0.01)
    # Plate motion is far from zero everywhere, and would fill the map with one colour.
    if signed and min(abs(low), abs(high)) <= high - low:
        levels, colours = MaxNLocator(20, steps=_STEPS, symmetric=True).tick_values(-reach, reach), "RdBu_r"
    else:
        levels, colours = MaxNLocator(12, steps=_STEPS).tick_values(low, max(high, low + 0.01)), "YlGnBu"
    drawn = axes.contourf(lon_deg, lat_deg, values, levels=levels, cmap=colours)
    if stations is not None:
        axes.plot(_unwrapped(stations[1], bounds), stations[0], ".", color="0.3", markersize=2)
    return _png(axes, drawn, unit)


def station_map(
    title: str, unit: str, bounds: Bounds, stations: tuple[Floats, Floats], values: Floats
) -> bytes:
    axes = _axes(title, bounds)
    reach = max(float(np.percentile(abs(values), 98)), 0.01)
    order = np.argsort(abs(values))  # the worst on top
    lat_deg, lon_deg = stations[0][order], _unwrapped(stations[1][order], bounds)
    drawn = axes.scatter(
        lon_deg, lat_deg, 28, values[order], cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="0.4", lw=0.4
    )
    drawn.set_zorder(3)  # above the borders
    return _png(axes, drawn, unit, extend="both")


def _unwrapped(lon_deg: Floats, bounds: Bounds) -> Floats:
    return bounds.west + degrees_east_of(bounds.west, lon_deg)


def new_figure() -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise TransformError(
            'maps need matplotlib; install it with: pip install "epochcaster[plot]"'
        ) from None
    return Figure(figsize=(7.2, 5.4), dpi=130)


def _axes(title: str, bounds: Bounds) -> "Axes":
    west, south, east, north = bounds
    axes = new_figure().add_axes((0.09, 0.08, 0.76, 0.84))
    axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / math.cos(math.radians((south + north) / 2)))
    axes.set_title(title, fontsize=12, parse_math=False)
    axes.xaxis.set_major_formatter("{x:g}°")
    axes.yaxis.set_major_formatter("{x:g}°")
    for ring in _borders():
        axes.plot(*ring.T, color="0.25", linewidth=0.7)
    _name_towns(axes, bounds)
    return axes


@cache
def _borders() -> list[Floats]:
    """Rings of longitude and latitude."""
    polygons: list[list[list[float]]] = []
    for country in json.loads(OUTLINES.read_bytes())["geometries"]:
        polygons += [country["coordinates"]] if country["type"] == "Polygon" else country["coordinates"]
    return [np.array(ring) for polygon in polygons for ring in polygon]


def _name_towns(axes: "Axes", bounds: Bounds) -> None:
    from matplotlib.patheffects import withStroke

    west, south, east, north = bounds
    stretch = float(axes.get_aspect())
    side = max(east - west, (north - south) * stretch)
    wide_deg, high_deg = _ROOM_FOR_A_NAME[0] * side, _ROOM_FOR_A_NAME[1] * side / stretch
    named: list[tuple[float, float]] = []
    for name, lat_deg, lon_deg in TOWNS:
        shift = -4 if east - lon_deg < wide_deg else 4
        middle = lon_deg + math.copysign(wide_deg / 2, shift)
        is_inside = west < lon_deg < east and south < lat_deg < north - high_deg
        is_clear = all(abs(middle - x) > wide_deg or abs(lat_deg - y) > high_deg for x, y in named)
        if is_inside and is_clear and len(named) < _MOST_TOWNS:
            named.append((middle, lat_deg))
            axes.plot(lon_deg, lat_deg, "s", color="black", markeredgecolor="white", markersize=5, zorder=4)
            axes.annotate(
                name,
                (lon_deg, lat_deg),
                (shift, 3),
                textcoords="offset points",
                size=10,
                ha="left" if shift > 0 else "right",
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
                zorder=4,
            )


def _png(axes: "Axes", drawn: "ScalarMappable", unit: str, extend: str = "neither") -> bytes:
    figure = cast("Figure", axes.figure)
    figure.colorbar(drawn, axes.inset_axes((1.03, 0, 0.03, 1)), extend=extend).set_label(unit, size=11)
    content = io.BytesIO()
    figure.savefig(content, format="png", bbox_inches="tight", metadata={"Software": None})
    return content.getvalue()
