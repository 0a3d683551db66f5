"""A mountpoint's choice of messages and their rates."""

import math

from ntrip.correction.correction import Correction
from ntrip.correction.msm4 import FilterCounts, Msm4Converter
from ntrip.rtcm.bursts import FRAME_DESCRIPTIONS, STATE_SPACE
from ntrip.rtcm.epochs import Message, as_last_of_epoch, station_id_of
from ntrip.rtcm.msm import MSM4_OF
from ntrip.rtcm.notices import null_antenna_frame
from ntrip.rtcm.station import REFERENCE_POINTS, STATION_MESSAGES
from ntrip.settings.mountpoints import MountpointSettings

_UBLOX = 4072
_JITTER_S = 0.1
_JITTER_MS = 20  # some receivers stamp their epochs a few milliseconds off the second
_OWN_1008_WAIT_S = 60


def contradicts_our_frame(message: Message, correction: Correction) -> bool:
    if message.number == _UBLOX:
        # Sub-type 0 is the position of a moving base, in a layout that is not published.
        return not int.from_bytes(message.frame[4:6]) & 0xFFF
    return is_always_dropped(message.number, correction)


def is_always_dropped(number: int, correction: Correction) -> bool:
    if number in STATE_SPACE:
        return not correction.suits_ppp
    return correction.settings.transforms and number in FRAME_DESCRIPTIONS


class MessageFilter:
    def __init__(self, settings: MountpointSettings, counts: FilterCounts | None = None) -> None:
        self._settings, self._counts = settings, counts or FilterCounts()
        self._msm4 = Msm4Converter(self._counts) if settings.msm else None
        self.is_idle = settings.only_messages is None and not (
            settings.dropped or settings.message_period_s or settings.add_1008 or settings.msm
        )
        self._passed_s: dict[int, float] = {}
        self._station_frames: dict[int, bytes] = {}
        self._antenna_s = -math.inf
        self._held: list[Message] = []
        self._epoch_open = False

    def sent_as(self, number: int) -> int:
        return MSM4_OF.get(number, number) if self._msm4 else number

    def allows(self, number: int) -> bool:
        """A converted message goes by the source's number and by its new one."""
        only, dropped, sent = self._settings.only_messages, self._settings.dropped, self.sent_as(number)
        return not (number in dropped or sent in dropped) and (only is None or number in only or sent in only)

    def period_s(self, number: int) -> float | None:
        periods_s = self._settings.message_period_s
        return periods_s.get(number) or periods_s.get(self.sent_as(number))

    def apply(self, messages: list[Message], steady_s: float) -> list[Message]:
        if self.is_idle:
            return messages
        passed: list[Message] = []
        for message in messages:
            wanted = self.allows(message.number) and self._is_due(message, steady_s)
            self._counts.bytes_in += len(message.frame)
            if wanted and self._msm4:
                converted = self._msm4.convert(message, steady_s)
                wanted, message = converted is not None, converted or message
            is_observation = message.time_ms is not None
            if self._held and is_observation and (wanted or message.after_epoch or not message.epoch_open):
                passed += self._release(ends_epoch=message.after_epoch or not wanted)
            if wanted and is_observation and message.epoch_open:
                # Receivers wait for an epoch's last message, and the rest of this one may be dropped.
                self._held = [message]
            elif wanted:
                (self._held or passed).extend([message, *self._extras(message, steady_s)])
        self._counts.bytes_out += sum(len(message.frame) for message in passed)
        return [self._remarked(message) for message in passed]

    def restart(self) -> None:
        self._held, self._epoch_open, self._antenna_s = [], False, -math.inf
        self._station_frames.clear()
        self._msm4 = self._msm4 and Msm4Converter(self._counts)

    def finish(self) -> list[Message]:
        return self._release(ends_epoch=False) if self._held else []

    def _release(self, ends_epoch: bool) -> list[Message]:
        (observation, *others), self._held = self._held, []
        return [as_last_of_epoch(observation) if ends_epoch else observation, *others]

    def _remarked(self, message: Message) -> Message:
        was_open = self._epoch_open
        if message.time_ms is not None:
            self._epoch_open = message.epoch_open
        return message._replace(after_epoch=not was_open, epoch_open=self._epoch_open)

    def _is_due(self, message: Message, steady_s: float) -> bool:
        period_s = self.period_s(message.number)
        if period_s is None:
            return True
        if message.time_ms is not None:
            # By the observations' own time, so that all constellations keep the same epochs.
            return (message.time_ms + _JITTER_MS) % max(1, round(period_s * 1000)) <= 2 * _JITTER_MS
        is_new_station = False
        if message.number in STATION_MESSAGES:
            is_new_station = self._station_frames.get(message.number) != message.frame
            self._station_frames[message.number] = message.frame
        if is_new_station or steady_s - self._passed_s.get(message.number, -math.inf) >= period_s - _JITTER_S:
            self._passed_s[message.number] = steady_s
            return True
        return False

    def _extras(self, message: Message, steady_s: float) -> list[Message]:
        """A null antenna behind each station message, unless the base names its own."""
        if message.number in (1007, 1008):
            self._antenna_s = steady_s
        if not self._settings.add_1008 or message.number not in REFERENCE_POINTS:
            return []
        if steady_s - self._antenna_s < _OWN_1008_WAIT_S:
            return []
        return [message._replace(number=1008, frame=null_antenna_frame(station_id_of(message.frame)))]


_IDLE = MessageFilter(MountpointSettings(source=["any"]))


def filter_for(correction: Correction) -> MessageFilter:
    """One that passes everything keeps no state, so thousands of virtual stations share it."""
    own = MessageFilter(correction.settings, correction.counts)
    return _IDLE if own.is_idle else own
