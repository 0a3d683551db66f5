"""`msm = 4`: a stream's observations as MSM4, each of them once."""

import logging
import math
from dataclasses import dataclass

from ntrip.rtcm.epochs import Message, station_id_of
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.msm import MSM4_OF, as_msm4

log = logging.getLogger(__name__)

_LOG_S = 60.0


@dataclass
class FilterCounts:
    """Of all the feeds that one mountpoint has on one source; a `vrs` source has one for each rover."""

    name: str = "a mountpoint"
    bytes_in: int = 0
    bytes_out: int = 0
    unconverted: int = 0
    logged_s: float = -math.inf

    @property
    def share(self) -> float:
        """How much of the source's bytes goes out."""
        return self.bytes_out / self.bytes_in if self.bytes_in else 1.0


class Msm4Converter:
    def __init__(self, counts: FilterCounts) -> None:
        self._counts = counts
        self._last: dict[int, tuple[int | None, int]] = {}
        """By MSM4 number: the time that last went out, and the number that it came under."""

    def convert(self, message: Message, steady_s: float) -> Message | None:
        """None for what must not go out. Of several kinds for one constellation and epoch, the first does."""
        number, frame, time_ms, after_epoch, epoch_open = message
        if (msm4 := MSM4_OF.get(number)) is None:
            return message
        last_ms, last_number = self._last.get(msm4, (None, number))
        if last_ms == time_ms and last_number != number:
            return None
        try:
            frame = frame if number == msm4 else as_msm4(frame)
        except FieldError as error:
            self._count(message, error, steady_s)
            return None
        self._last[msm4] = time_ms, number
        return Message(msm4, frame, time_ms, after_epoch, epoch_open)

    def _count(self, message: Message, error: FieldError, steady_s: float) -> None:
        counts = self._counts
        counts.unconverted += 1
        if steady_s - counts.logged_s >= _LOG_S:
            counts.logged_s = steady_s
            log.warning(
                "%s: a %d of station %d cannot be converted to MSM4, and is left out: %s (%d so far)",
                *(counts.name, message.number, station_id_of(message.frame), error, counts.unconverted),
            )
