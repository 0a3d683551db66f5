"""One move of a point between frames and epochs, what it rests on, and its steps in words."""

import hashlib
from typing import NamedTuple

import numpy as np

from transform.basis import Basis
from transform.epochs import Epoch, format_epoch
from transform.forms import Step
from transform.geodesy.coordinates import Ecef
from transform.geodesy.ellipsoid import ecef_to_enu
from transform.geodesy.frames import CHTRS95, FRAMES, Frame, change_frame
from transform.kinematics.velocities import KinematicModel, find_datum, move, needs_model
from transform.swiss.place import Place
from transform.systems import System


class Leg(NamedTuple):
    """The arguments of `needs_model`."""

    source: Frame
    start: Epoch
    target: Frame
    end: Epoch
    height_end: Epoch
    height_start: Epoch

    def settled(self, model: KinematicModel) -> "Leg":
        """Coordinates in a datum hold at any epoch, so that side takes the other's."""
        if not needs_model(*self):
            return self
        leg = self
        if find_datum(leg.source, leg.target, model):
            leg = leg._replace(start=leg.end, height_start=leg.end)
        if find_datum(leg.target, leg.source, model):
            leg = leg._replace(end=leg.start, height_end=leg.start)
        return leg

    def uses(self, model: KinematicModel) -> bool:
        return needs_model(*self) or self.crosses_datum_of(model)

    def apply(self, place: Place, model: KinematicModel) -> Place:
        source, start, target, end, height_end, height_start = self
        if source.epsg == target.epsg and not needs_model(*self):
            return place
        return Place(ecef=move(place.ecef, source, start, target, end, model, height_end, height_start))

    def steps(self, before: Place, after: Place, model: KinematicModel) -> list[Step]:
        source, start, target, end, height_end, height_start = self
        if not self.uses(model):
            return _frame_step(before.ecef, source, target, start)
        datum = model.datum if self.crosses_datum_of(model) else None
        frame = datum.base if datum else model.frame
        if datum and source.epsg == datum.frame.epsg:
            source, what = frame, f"{datum.frame.name} to {frame.name} at {format_epoch(float(end))}"
        elif datum:
            target, what = frame, f"{frame.name} at {format_epoch(float(start))} to {datum.frame.name}"
        else:
            span = f"position {_span(start, end)}, height {_span(height_start, height_end)}"
            what = f"Ground motion in {frame.name}, {span}"
        first, last = (
            change_frame(before.ecef, source, frame, start),
            change_frame(after.ecef, target, frame, end),
        )
        vector = Ecef(*np.subtract(last, first))
        east, north, up = (1000 * float(part) for part in ecef_to_enu(*before.geodetic[:2], vector))
        text = f"{what}: east {east:+z.1f}, north {north:+z.1f}, up {up:+z.1f} mm"
        return [
            *_frame_step(before.ecef, source, frame, start),
            Step(text, float(np.linalg.norm(vector)), model.label),
            *_frame_step(last, frame, target, end),
        ]

    def linked_frames(self, model: KinematicModel) -> list[Frame]:
        """Those that it enters or leaves by a link with a stated accuracy."""
        passed = [self.source, self.target, *([model.frame] if needs_model(*self) else [])]
        frames = {frame.epsg: frame for frame in passed}
        if len(frames) < 2:
            return []
        frames.pop(model.datum.frame.epsg if model.datum else 0, None)
        return [frame for frame in frames.values() if frame.link_accuracy_m is not None]

    def crosses_datum_of(self, model: KinematicModel) -> bool:
        ends = {self.source.epsg, self.target.epsg}
        return model.datum is not None and len(ends) == 2 and model.datum.frame.epsg in ends


def height_leg(system: System, epoch: Epoch, model: KinematicModel) -> Leg:
    """From a point of a system to where its height system wants it."""
    frame, heights, position = system.frame, system.heights, system.position_at(epoch)
    if heights is None:
        return Leg(frame, position, frame, position, position, position)
    there = heights.position_epoch or position
    return Leg(frame, position, heights.frame, there, system.height_at(epoch), epoch).settled(model)


def link_basis(frame: Frame) -> Basis:
    route = frame.route
    assert route
    accuracy = f"stated accuracy {route.accuracy_m:.3g} m"
    return Basis(
        name=frame.name,
        version=f"by EPSG's link ({accuracy})",
        sha256=hashlib.sha256(" ".join(route.pipelines).encode()).hexdigest(),
        label=f"{frame.name} by EPSG's link, {accuracy} ({route.description})",
        accuracy_m=route.accuracy_m,
        warning=f"the link between {frame.name} and other frames is approximate ({accuracy})",
    )


def _frame_step(point: Ecef, source: Frame, target: Frame, epoch: Epoch) -> list[Step]:
    if source.epsg == target.epsg:
        return []
    size_m = float(np.linalg.norm(np.subtract(change_frame(point, source, target, epoch), point)))
    models = [_link_in_words(frame) for frame in (source, target) if frame.name not in FRAMES]
    if not models and {source.name, target.name} != {"CHTRS95", "ETRF2000"}:
        models = ["EPSG's time-dependent Helmert parameters"]
    if CHTRS95 in (source, target):
        models.insert(0, "Zimmerwald's position and velocity in the EPN's solution C2145")
    elif CHTRS95.epsg in (source.epsg, target.epsg):
        models.insert(0, "Zimmerwald's velocity and the configured offset")
    return [
        Step(f"{source.name} to {target.name} at {format_epoch(float(epoch))}", size_m, "; ".join(models))
    ]


def _link_in_words(frame: Frame) -> str:
    route = frame.route
    assert route
    stated = f", stated accuracy {route.accuracy_m:.3g} m" if route.accuracy_m > 0 else ""
    return f"EPSG's {route.description}{stated}"


def _span(start: Epoch, end: Epoch) -> str:
    first, last = format_epoch(float(start)), format_epoch(float(end))
    return f"stays at {first}" if first == last else f"{first} to {last}"
