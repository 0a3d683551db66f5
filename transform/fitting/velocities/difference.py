"""How far coordinates at a reference epoch would move if one model replaced another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from transform.errors import OutsideAreaError, TransformError
from transform.geodesy.coordinates import Bounds, Ecef, Floats, Geodetic, Mask
from transform.geodesy.ellipsoid import ecef_to_enu, to_ecef
from transform.kinematics.velocities import KinematicModel, move

_NODES_ACROSS = 301


def mesh(bounds: Bounds) -> tuple[Floats, Floats]:
    """Latitudes and longitudes that fill an area, a hair inside its edges."""
    lats = np.linspace(bounds.north - 1e-6, bounds.south + 1e-6, _NODES_ACROSS)
    lons = np.linspace(bounds.west + 1e-6, bounds.east - 1e-6, _NODES_ACROSS)
    lat_deg, lon_deg = np.meshgrid(lats, lons, indexing="ij")
    return lat_deg, lon_deg


def overlap(one: Bounds, other: Bounds) -> Bounds:
    turns = round((one.west + one.east - other.west - other.east) / 720)
    west, east = max(one.west, other.west + 360 * turns), min(one.east, other.east + 360 * turns)
    south, north = max(one.south, other.south), min(one.north, other.north)
    if west >= east or south >= north:
        raise TransformError(f"the areas do not overlap: {one}, and {other}")
    return Bounds(west, south, east, north)


def where_defined(values: Callable[[Floats, Floats], Floats], lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The rows of `values` at the places, with NaN at those that it refuses. It must take at least one."""
    inside: Mask = np.ones(lat_deg.shape, dtype=bool)
    while True:
        try:
            found = values(lat_deg[inside], lon_deg[inside])
            break
        except OutsideAreaError as error:
            inside[inside.copy()] = ~error.mask
            if not inside.any():
                raise
    result = np.full((len(found), *lat_deg.shape), np.nan)
    result[:, inside] = found
    return result


@dataclass(frozen=True)
class Difference:
    lat_deg: Floats
    lon_deg: Floats
    shifts_mm: Floats
    """East, north and up, new minus old; NaN where either model has no value."""
    lost_share: float
    """Of the places that the old model covers, those that the new one does not."""


def compare_models(
    old: KinematicModel, new: KinematicModel, from_epoch: float, to_epoch: float, area: Bounds | None
) -> Difference:
    """Both models carry the same points within the old one's frame, so their own frames may differ."""

    def carried_m(model: KinematicModel, lat_deg: Floats, lon_deg: Floats) -> Floats:
        def carry(lat_deg: Floats, lon_deg: Floats) -> Floats:
            point = to_ecef(Geodetic(lat_deg, lon_deg, np.zeros_like(lat_deg)))
            return np.array(move(point, old.frame, from_epoch, old.frame, to_epoch, model))

        return where_defined(carry, lat_deg, lon_deg)

    served = Bounds(*old.bounds) if area is None else overlap(area, Bounds(*old.bounds))
    nodes = mesh(overlap(served, Bounds(*new.bounds)))
    shifts_m = carried_m(new, *nodes) - carried_m(old, *nodes)
    if np.isnan(shifts_m).all():
        raise TransformError("there is no place for which both models have a value")
    everywhere = mesh(served)
    had = np.isfinite(carried_m(old, *everywhere)[0])
    try:
        lost_share = float(np.isnan(carried_m(new, *everywhere)[0])[had].mean())
    except OutsideAreaError:  # The new model is so small that it falls between the nodes.
        lost_share = 1.0
    return Difference(*nodes, 1000 * np.array(ecef_to_enu(*nodes, Ecef(*shifts_m))), lost_share)
