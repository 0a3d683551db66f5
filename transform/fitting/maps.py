"""Maps of a field and of values at stations, as PNG."""

import io
import math
from typing import TYPE_CHECKING, cast

import numpy as np

from transform.errors import TransformError
from transform.geodesy.coordinates import Bounds, Floats, degrees_east_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_CITIES = {
    "Basel": (47.56, 7.59),
    "Bern": (46.95, 7.44),
    "Chur": (46.85, 9.53),
    "Genève": (46.20, 6.14),
    "Innsbruck": (47.27, 11.39),
    "Lugano": (46.00, 8.95),
    "Lyon": (45.76, 4.84),
    "Milano": (45.46, 9.19),
    "München": (48.14, 11.58),
    "Sion": (46.23, 7.36),
    "Torino": (45.07, 7.68),
    "Zürich": (47.37, 8.54),
}
_STEPS = (1, 2, 2.5, 5, 10)
_WIDEST_WITH_CITIES_DEG = 12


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
    return Figure(figsize=(7.2, 5.4), dpi=100)


def _axes(title: str, bounds: Bounds) -> "Axes":
    west, south, east, north = bounds
    axes = new_figure().add_axes((0.09, 0.08, 0.76, 0.84))
    axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / math.cos(math.radians((south + north) / 2)))
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.xaxis.set_major_formatter("{x:g}°")
    axes.yaxis.set_major_formatter("{x:g}°")
    for city, (lat_deg, lon_deg) in _CITIES.items():
        if east - west <= _WIDEST_WITH_CITIES_DEG and west < lon_deg < east and south < lat_deg < north:
            axes.plot(lon_deg, lat_deg, "s", color="black", markersize=3.5)
            shift, side = (-3, "right") if east - lon_deg < (east - west) / 8 else (3, "left")
            axes.annotate(city, (lon_deg, lat_deg), (shift, 3), textcoords="offset points", size=8, ha=side)
    return axes


def _png(axes: "Axes", drawn: "ScalarMappable", unit: str, extend: str = "neither") -> bytes:
    figure = cast("Figure", axes.figure)
    figure.colorbar(drawn, axes.inset_axes((1.03, 0, 0.03, 1)), label=unit, extend=extend)
    content = io.BytesIO()
    figure.savefig(content, format="png", bbox_inches="tight", metadata={"Software": None})
    return content.getvalue()
