"""A mountpoint's RTCM on a topic, for listeners that come at any time and may miss any message."""

from collections.abc import Callable

from ntrip.caster.mountpoints.mountpoint import Mountpoint
from ntrip.caster.outlet import Outlet
from ntrip.recordings.records import Kind
from ntrip.rtcm.epochs import OBSERVATIONS
from ntrip.rtcm.framing import number_of
from ntrip.rtcm.station import REFERENCE_POINTS
from ntrip.sources.stream.stream import Stream


class Publication(Outlet):
    def __init__(
        self, mountpoint: Mountpoint, publish: Callable[[bytes], None], alarm: Callable[[str], None]
    ) -> None:
        super().__init__(mountpoint, mountpoint.settings.publish_at, publish, alarm)
        self._station = b""

    def send(self, frames: list[bytes]) -> None:
        assert self._plugged
        super().send(frames if self._plugged[0].is_other_format else self._self_contained(frames))

    def dismiss(self, reason: str) -> None:
        super().dismiss(f"mountpoint {self.mountpoint.name} is not published: {reason}")

    def warn(self, problem: str) -> None:
        super().warn(f"published mountpoint {self.mountpoint.name}: {problem}")

    def _self_contained(self, frames: list[bytes]) -> list[bytes]:
        """No observation goes out without its station coordinate before it in the same message."""
        passed, has_station = [], False
        for frame in frames:
            number = number_of(frame)
            if number in REFERENCE_POINTS:
                self._station, has_station = frame, True
            elif number in OBSERVATIONS and not has_station:
                if not self._station:
                    continue
                passed.append(self._station)
                has_station = True
            passed.append(frame)
        return passed

    def _attach(self, stream: Stream) -> None:
        stream.add_tap(self._watch)
        super()._attach(stream)

    def _detach(self) -> None:
        if self._plugged:
            self._plugged[0].remove_tap(self._watch)
        super()._detach()
        self._station = b""

    def _watch(self, kind: Kind, _data: bytes) -> None:
        if kind is Kind.RESTART:
            self._station = b""
