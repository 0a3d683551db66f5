"""A source's messages on their way to its feeds, each under the station message that holds for it."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from ntrip.correction.feed import Feed
from ntrip.rtcm.bursts import KnownBursts
from ntrip.rtcm.epochs import Message
from ntrip.rtcm.station import STATION_MESSAGES
from ntrip.settings.sources import RelaySettings, SourceSettings, VrsSettings
from ntrip.sources.stream.clock import Clock
from ntrip.sources.stream.reconnection import LastConnection, Reconnection
from ntrip.sources.stream.state import SourceState
from ntrip.sources.stream.station_watch import MOST_CHANGES_PER_S, StationWatch

RESUME_AFTER_S = 1.2
"""How long a base that has come back gets to name its station, before the one from before is taken."""
CONFIRM_S = 65.0
"""How long that is served without the base's word. Some name their station once a minute."""
_CALM_S = 1.05
_MOST_CHECKED = 32


class Distributor(SourceState, ABC):
    __slots__ = ("_reconnection", "_station", "_timers", "on_unfit")

    def __init__(
        self, name: str, settings: SourceSettings, source: SourceState | None, clock: Clock | None
    ) -> None:
        super().__init__(name, settings, source, clock)
        self.feeds: tuple[Feed, ...] = ()
        """A tuple, since one may leave while a burst goes round."""
        self.on_unfit: Callable[[str], None] | None = None
        self._station = StationWatch()
        self._reconnection = None if isinstance(settings, VrsSettings) else Reconnection()
        self._known = KnownBursts()
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}

    @abstractmethod
    def _send_gathered(self) -> None:
        """Distribute the messages that wait for the end of their epoch."""

    @property
    def _is_calm(self) -> bool:
        return self._calm not in self._timers

    @property
    def station_message(self) -> Message | None:
        """The 1005 or 1006 that holds for the observations of this moment."""
        return self._station.message

    def attach(self, feed: Feed) -> None:
        self.feeds += (feed,)
        self.forget_bursts()
        settings = feed.correction.settings
        is_barred = self.refusal(settings) or (settings.transforms and not self._is_calm)
        if self.station_message and not is_barred:
            feed.process([self.station_message._replace(after_epoch=True, epoch_open=False)])
        feed.expect(self._station.numbers.observers)

    def detach(self, feed: Feed) -> None:
        self.feeds = tuple(one for one in self.feeds if one is not feed)

    def forget_bursts(self) -> None:
        """Have the next ones read frame by frame, for a feed or a guard that has not seen them."""
        self._known.forget()

    def _distribute(self, messages: list[Message]) -> bool:
        """Whether every feed got them."""
        outdated = self._station.see(messages, now_s := time.monotonic())
        reconnection = self._reconnection
        if (
            reconnection
            and (reconnection.former or reconnection.assumed)
            and (news := reconnection.see(messages, now_s))
        ):
            self._say(logging.ERROR, news)
            for feed in self.feeds:
                feed.tell_all(f"Source {self.name} {news}")
        if self._station.is_restless(now_s) or (self.complaint and not self._is_calm):
            self._withhold(messages, outdated)
            return False
        self.guard.check(_thinned(messages), self.now)
        unfit = self.unfit
        for feed in self.feeds:
            if (unfit or self.guard.doubt) and (refusal := self.refusal(feed.correction.settings)):
                unfit = refusal
                feed.restart()
            else:
                feed.process(messages)
        if unfit and self.on_unfit:
            self.on_unfit(unfit)
        if not self.station_message:
            self._lack_station(now_s)
        return not unfit

    def _lose_station(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._timers.clear()
        if reconnection := self._reconnection:
            message, heard_s = self.station_message, self.unframed_s or self.heard_s or 0.0
            reconnection.connection_ended(
                message and LastConnection(self.peer, message, self._station.numbers.observers, heard_s)
            )
            if self.guard.doubt:
                reconnection.former = None  # what it says of itself comes with its station
        self._station.restart()

    def _lack_station(self, now_s: float) -> None:
        for feed in self.feeds:
            feed.forget_station(next(iter(self._station.numbers.observers.values()), feed.station_id))
        if self._may_resume(now_s):
            self._after(RESUME_AFTER_S, self._resume)

    def _may_resume(self, now_s: float) -> bool:
        settings, reconnection = self.settings, self._reconnection
        if isinstance(settings, RelaySettings) and settings.gga:
            return False  # a network makes a new virtual station for each session
        is_likely = reconnection is not None and reconnection.is_likely(self.peer, now_s - settings.resume_s)
        return is_likely and bool(self._station.numbers.observers) and self._station.is_settled(now_s)

    def _resume(self) -> None:
        self._send_gathered()
        reconnection, now_s = self._reconnection, time.monotonic()
        if self.station_message or not (reconnection and self._may_resume(now_s - RESUME_AFTER_S)):
            return
        message, is_proved = reconnection.judge()
        if not reconnection.former:
            self._say(logging.INFO, "has other carrier phases than before, so it must name its station")
        if not message:
            return
        self._say(logging.INFO, "seems the same base as before, so its last coordinate holds")
        reconnection.assumed = reconnection.assumed or (message, now_s)
        self._station.see([message], now_s)
        if not is_proved:
            self._tell_transforming(f"Source {self.name} is back; its last coordinate is assumed to hold")
        self._repeat_station()
        self._after(CONFIRM_S, self._lapse)

    def _lapse(self) -> None:
        if self._reconnection and self._reconnection.assumed:
            self._say(logging.WARNING, "has sent no station message since it came back")
            self._send_gathered()
            self._reconnection.former = self._station.numbers.station_id = None
            self.forget_bursts()
            for feed in self.feeds:
                if feed.correction.settings.transforms:
                    feed.restart()

    def _tell_transforming(self, text: str) -> None:
        for feed in self.feeds:
            if feed.correction.settings.transforms:
                feed.tell_all(text)

    def _withhold(self, messages: list[Message], outdated: int) -> None:
        """Transforming feeds get no station, so they hold back the observations of the latest."""
        if self._is_calm:
            self.complaint = f"changes its station message more than {MOST_CHANGES_PER_S} times a second"
            self._say(logging.WARNING, f"{self.complaint}; transforming mountpoints wait for that to end")
            self._after(_CALM_S, self._calm)
            self.forget_bursts()
            self._tell_transforming(f"No data: source {self.name} keeps changing its station")
        latest = [message for message in messages[outdated:] if message.number not in STATION_MESSAGES]
        self.guard.check(_thinned(latest), self.now)
        for feed in self.feeds:
            if not feed.correction.settings.transforms:
                feed.process(messages)
                continue
            if outdated:
                feed.restart()
            feed.process(latest)

    def _calm(self) -> None:
        if self._station.is_restless(time.monotonic()):
            self._after(_CALM_S, self._calm)
        else:
            self.complaint = None
            self._repeat_station()

    def _repeat_station(self) -> None:
        """For the feeds that have not been given it."""
        if message := self.station_message:
            self.guard.check([message], self.now)
            for feed in self.feeds:
                if not self.refusal(feed.correction.settings):
                    feed.resume(message._replace(after_epoch=True, epoch_open=False))
                    feed.expect(self._station.numbers.observers)

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        def run() -> None:
            del self._timers[action]
            action()

        if action not in self._timers:
            self._timers[action] = asyncio.get_running_loop().call_later(delay_s, run)


def _thinned(messages: list[Message]) -> list[Message]:
    """Of a flood, its station messages and the last of each other kind, since those are dear to decode."""
    if len(messages) < _MOST_CHECKED:
        return messages
    others = {one.number: one for one in messages if one.number not in STATION_MESSAGES}
    return [*(one for one in messages if one.number in STATION_MESSAGES), *others.values()]
