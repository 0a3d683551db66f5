"""Uses of a system that are more often a mistake than meant. Each gives a text, and where it holds."""

import numpy as np

from transform.epochs import Epoch, format_epoch
from transform.geodesy.coordinates import Geodetic, Mask
from transform.geodesy.frames import Frame
from transform.kinematics.velocities import KinematicModel, find_datum, same_epoch
from transform.planes.own import OwnPlane
from transform.systems import System


def epoch_on_static_heights(system: System, epoch: Epoch) -> tuple[str, Mask | bool]:
    heights = system.heights
    if not heights or heights.model or not heights.reference_epoch:
        return "", False
    text = (
        f"official {heights.name} heights hold for {format_epoch(heights.reference_epoch)}, whenever they "
        "were surveyed; another epoch moves them with the ground, in the Alps by over 1 mm for each year. "
        f"For official heights, give {system.name} no epoch"
    )
    return text, np.asarray(system.height_at(epoch) != heights.reference_epoch)


def unnamed_heights(system: System, other: System) -> tuple[str, Mask | bool]:
    text = (
        f"the heights in {system.name} are taken as ellipsoidal ones, as in LV95; if they are not, name "
        f"them, as in {system.name}+LN02"
    )
    is_open = isinstance(system.form, OwnPlane) and not (system.heights or system.form.heights)
    return text, is_open and system.height_name != other.height_name


def epochs_in_a_datum(
    source: Frame, target: Frame, start: Epoch, end: Epoch, model: KinematicModel
) -> tuple[str, Mask | bool]:
    if source.epsg != target.epsg or same_epoch(start, end) or not find_datum(source, target, model):
        return "", False
    text = f"coordinates in {source.name} do not change with the epoch; observed ones are in an ITRF"
    return text, np.asarray(start != end)


def outside_the_frame(frame: Frame, point: Geodetic) -> tuple[str, Mask | bool]:
    assert frame.route
    area = frame.route.area
    return f"the position is outside the area of {frame.name} ({area})", ~area.contains(*point[:2])
