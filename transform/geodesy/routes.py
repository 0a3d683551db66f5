"""EPSG's transformations from ITRF2020 to another frame, as PROJ holds them. Never its rough fallback."""

import re
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import pyproj
from pyproj.crs import CoordinateOperation  # type: ignore[attr-defined]
from pyproj.transformer import TransformerGroup

from transform.geodesy.coordinates import Bounds

_ITRF2020, _ETRF2000, _ETRS89 = 9988, 7930, 4936
_ETRS89_ACCURACY_M = 0.1  # EPSG's, for taking any of its realisations for it
_WORST_ACCURACY_M = 0.3
# Plates turn by over 0.0004" a year, and one ITRF against another by far less.
_PLATE_ARCSEC_YR = 0.0002


class Route(NamedTuple):
    pipelines: tuple[str, ...]
    description: str
    accuracy_m: float
    """As EPSG states it; negative if it does not."""
    area: Bounds
    exact: bool
    """Whether it is made of time-dependent Helmert transformations alone."""

    @property
    def files(self) -> list[str]:
        return re.findall(r"\b(?:grids|model)=(\S+)", " ".join(self.pipelines))

    @property
    def fixed_epoch(self) -> float | None:
        """If the route takes the ground's motion out, the epoch that it goes back to."""
        text = " ".join(self.pipelines)
        if not (start := re.search(r"proj=deformation \+?t_epoch=([\d.]+)", text)):
            return None
        return float(start[1]) + sum(map(float, re.findall(r"proj=deformation \+?dt=([-\d.]+)", text)))


@cache
def find_route(epsg: int) -> Route | None:
    """`epsg` is a geocentric CRS. Failing an exact route, the first one with a stated accuracy."""
    if is_ensemble(pyproj.CRS.from_epsg(epsg)):
        return None
    direct = list(_candidates(_ITRF2020, epsg))
    for route in sorted(direct, key=lambda route: not route.exact):
        if route.exact or (_is_stated(route) and _follows_the_plate(route)):
            return route
    european = find_route(_ETRF2000)
    assert european
    for hub, more_m in ((_ETRF2000, 0.0), (_ETRS89, _ETRS89_ACCURACY_M)):
        for route in _candidates(hub, epsg):
            if _is_stated(route) and "ITRF" not in route.description:
                pipelines = european.pipelines + route.pipelines
                return route._replace(pipelines=pipelines, accuracy_m=route.accuracy_m + more_m, exact=False)
    return None


@cache
def route_through(epsg: int, operation: int) -> Route:
    """To a frame, and on by one of EPSG's transformations."""
    route, last = find_route(epsg), CoordinateOperation.from_epsg(operation)
    assert route
    pipelines = (*route.pipelines, str(last.to_proj4()))
    return route._replace(pipelines=pipelines, description=last.name, accuracy_m=last.accuracy)


def is_dynamic(crs: pyproj.CRS) -> bool:
    return crs.datum is not None and crs.datum.type_name.startswith("Dynamic")


def is_ensemble(crs: pyproj.CRS) -> bool:
    return "datum_ensemble" in crs.to_json_dict()


def _candidates(hub: int, epsg: int) -> Iterator[Route]:
    """Those that PROJ can run as it is come first."""
    crs = pyproj.CRS.from_epsg(epsg)
    with warnings.catch_warnings(action="ignore"):  # About grids that PROJ lacks.
        try:
            group = TransformerGroup(hub, crs, allow_ballpark=False)
        except IndexError:  # How pyproj reports an operation that PROJ cannot run.
            return
    operations: list[tuple[Any, str | None]] = [(one, one.definition) for one in group.transformers]
    operations += [(one, one.to_proj4()) for one in group.unavailable_operations]
    for operation, pipeline in operations:
        whole = operation.to_json_dict()
        steps = [step for step in whole.get("steps", [whole]) if step["type"] != "Conversion"]
        ends = [step[end]["name"] for step in steps for end in ("source_crs", "target_crs")]
        if pipeline and operation.area_of_use and "WGS 84" not in ends:
            west, south, east, north = operation.area_of_use.bounds
            area = Bounds(west, south, east + 360 * (east < west), north)
            exact = all(_is_exact(step, is_dynamic(crs)) for step in steps)
            names = " + ".join(step["name"].removeprefix("Inverse of ") for step in steps)
            yield Route((pipeline,), names, operation.accuracy, area, exact)


def _is_exact(step: dict[str, Any], dynamic: bool) -> bool:
    """Two global frames, such as WGS 84 (G2296) and ITRF2020, may also be tied without rates."""
    ends = (step["source_crs"], step["target_crs"])
    method = step.get("method", {}).get("name", "").removeprefix("Inverse of ")
    if any("datum_ensemble" in end for end in ends):
        return False
    tied = dynamic and "geocentric domain" in method and float(step.get("accuracy", 1)) <= 0.02
    return tied or method.startswith("Time-dependent")


def _is_stated(route: Route) -> bool:
    """Grids that take one realisation to another differ by region, and are not used."""
    return 0 <= route.accuracy_m <= _WORST_ACCURACY_M and "gridshift" not in " ".join(route.pipelines)


def _follows_the_plate(route: Route) -> bool:
    """A tie to an ITRF without the plate's motion holds at one epoch only, whatever accuracy it states."""
    text = " ".join(route.pipelines)
    rates = [abs(float(rate)) for rate in re.findall(r"\bdr[xyz]=(\S+)", text)]
    return max(rates, default=0) > _PLATE_ARCSEC_YR or "proj=defmodel" in text
