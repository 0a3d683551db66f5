"""Frames such as NZGD2000 and SWEREF99, whose coordinates have the motion of the ground taken out.

A point keeps its coordinates in such a datum for ever. At each epoch, a model takes them to a rigid frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from transform.epochs import Epoch
from transform.geodesy.coordinates import Ecef
from transform.geodesy.frames import FRAMES, ITRF2014, ITRF2020, Frame, change_frame
from transform.geodesy.routes import route_through

# New Zealand reached ITRF96 from later ITRFs by the IGS's parameters, not the IERS's: 11 cm apart in 2026.
# EPSG has them as a transformation from ITRF2014.
_TO_THE_BASE = {("NZGD2000", "ITRF96"): 9083}


@dataclass(frozen=True)
class Datum:
    frame: Frame
    epoch: float
    """The one that it is named after. Results do not depend on it."""
    base: Frame
    to_base: Callable[[Ecef, Epoch], Ecef]
    from_base: Callable[[Ecef, Epoch], Ecef]


def national_base(frame: Frame, base: Frame) -> Frame:
    """`base`, linked to the other frames in the way that belongs to this datum."""
    operation = _TO_THE_BASE.get((frame.name, base.name))
    return replace(base, own_route=route_through(ITRF2014.epsg, operation)) if operation else base


def epsg_datum(frame: Frame) -> Datum | None:
    """If EPSG links the frame through a velocity grid."""
    if frame.name in FRAMES or not (frame.route and frame.route.fixed_epoch):
        return None
    return Datum(
        frame,
        frame.route.fixed_epoch,
        ITRF2020,
        lambda point, epoch: change_frame(point, frame, ITRF2020, epoch),
        lambda point, epoch: change_frame(point, ITRF2020, frame, epoch),
    )
