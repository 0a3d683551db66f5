"""Random histories, played to a caster over sockets. Each simulated observation says where it was made."""

import asyncio
import logging
import random
import re
import time
from contextlib import ExitStack
from itertools import count
from unittest.mock import patch

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from ntrip.rtcm.framing import seal
from tests.support import rtcm
from tests.support.feeds import simulated_model
from tests.support.live import LISTEN, running, until
from tests.support.network import network

PLACES = [rtcm.ecef(46.4 + n % 8 / 10, 7 + n // 8 / 10, 600) for n in range(64)]
QUICKER = {
    "ntrip.caster.periodic._GATHER_S": 0.01,
    "ntrip.caster.caster._TEND_S": 0.02,
    "ntrip.sources.stream.stream.GATHER_S": 0.01,
    "ntrip.sources.stream.stream.STRAY_S": 0.02,
    "ntrip.sources.stream.distributor.RESUME_AFTER_S": 0.01,
}
MODEL = 'epoch = 1993.0\nmodel = "simulated"\n'
MOUNTPOINTS = {
    "PLAIN": 'source = ["A", "B"]\n',
    "EPOCH": f'source = "A"\n{MODEL}',
    "THINNED": f'source = "A"\n{MODEL}drop_messages = [1094]\nmessage_period_s = {{ 1005 = 10 }}\n',
    "NEAREST": f'source = ["A", "B"]\n{MODEL}select = "nearest"\nheights = "NAVIGATION"\n',
    "VRS": f'source = "NET"\n{MODEL}',
}


class Base:
    """Its numbers begin with `hundred`. It changes only in ways that its stream gives away."""

    def __init__(self, draw, hundred):
        self.draw, self.hundred, self.seconds = draw, hundred, count(1)
        self.number, self.place = hundred, draw.randrange(len(PLACES))
        self.places = {self.number: self.place}
        self.connect(None)

    def connect(self, writer):
        self.writer, self.is_named, self.has_observed = writer, False, False

    def station(self, number=1005):
        self.is_named = True
        return rtcm.station(PLACES[self.place], self.number, number)

    def observations(self, kinds=(1074, 1094)):
        self.has_observed, time_ms = True, 1000 * next(self.seconds)
        # Number, station, time, "more follow", and in the next nine bits the place.
        heads = (((kind << 12 | self.number) << 30 | time_ms) << 1 | (kind != kinds[-1]) for kind in kinds)
        return [seal((head << 9 | self.place).to_bytes(8) + bytes(9)) for head in heads]

    def burst(self):
        frames = self.observations(self.draw.choice([(1074, 1094)] * 4 + [(1074,), (1077, 1097)]))
        if self.draw.random() < 0.4:
            frames.insert(
                self.draw.randint(0, len(frames)), self.station(self.draw.choice([1005, 1005, 1006]))
            )
        return b"".join(frames)

    def change(self):
        draw = self.draw
        if self.has_observed or not self.writer:
            self.number, self.is_named = self.hundred + draw.choice([0, 1, 2, 3]), False
            self.place = self.places.setdefault(self.number, draw.randrange(len(PLACES)))
        return b""

    def move(self):
        """Under its old number, so it says so first."""
        if not (self.is_named and self.has_observed):
            return b""
        self.place = self.places[self.number] = self.draw.randrange(len(PLACES))
        return self.station()

    def noise(self):
        draw = self.draw
        torn = rtcm.frame((1019, 12), (draw.getrandbits(32), 32), size=20)[: draw.randint(1, 20)]
        return draw.choice(
            [b"\r\n", rtcm.gga(47, 8, 500), draw.randbytes(60), b"\xd3" * 9, torn, bytes(9000)]
        )


class History:
    def __init__(self, draw, live, net, text):
        self.draw, self.live, self.net, self.text = draw, live, net, text
        self.bases = {"A": Base(draw, 100), "B": Base(draw, 200)}
        self.virtual, self.rovers, self.ahead_s = {}, [], 0

    async def step(self):
        draw = self.draw
        steps = {
            self.base_acts: 12,
            self.rover_comes: 2,
            self.rover_acts: 3,
            self.reload: 0.4,
            self.clock_steps: 0.3,
        }
        await draw.choices(list(steps), list(steps.values()))[0]()
        await asyncio.sleep(draw.choice([0, 0, 0, 0.001, 0.001, 0.015]))

    async def connect(self, name):
        base = self.bases[name]
        await until(lambda: not self.live.caster.sources.streams[name].peer)
        base.connect((await self.live.base(name)).writer)

    def connected(self):
        for writer in self.net.sessions:
            if writer not in self.virtual:
                self.virtual[writer] = Base(self.draw, 300)
                self.virtual[writer].connect(writer)
        return [base for base in self.virtual.values() if base.writer and not base.writer.is_closing()]

    async def base_acts(self):
        draw, name = self.draw, self.draw.choice("AAABV")
        if not (base := self.bases.get(name) or draw.choice(self.connected() or [None])):
            return
        if not base.writer:
            if draw.random() < 0.4:
                base.change()
            await self.connect(name)
            return
        acts = {base.burst: 12, base.noise: 2, base.change: 2, base.move: 0.5, base.station: 1, None: 1.5}
        act = draw.choices(list(acts), list(acts.values()))[0]
        data, writer = (act or base.burst)(), base.writer
        cut = draw.randint(0, len(data)) if not act or draw.random() < 0.3 else len(data)
        writer.write(data[:cut])
        await asyncio.sleep(draw.choice([0, 0.001]))
        if act:
            writer.write(data[cut:])
        else:
            writer.close()
            base.connect(None)

    def gga(self):
        draw = self.draw
        place = (46.3 + draw.random(), 7 + draw.random()) if draw.random() < 0.93 else (60, 25)
        return rtcm.gga(*place, 700, fix=draw.choice([1, 4]))

    async def rover_comes(self):
        name = self.draw.choice(list(MOUNTPOINTS))
        rover = await self.live.rover(name, self.gga() if self.draw.random() < 0.6 else b"")
        if rover.status == 200:
            rover.mountpoint, rover.has_left = name, False
            rover.reading = asyncio.create_task(rover.until_closed())
            self.rovers.append(rover)

    async def rover_acts(self):
        if present := [one for one in self.rovers if not (one.has_left or one.reading.done())]:
            rover = self.draw.choice(present)
            rover.has_left = self.draw.random() < 0.15
            rover.close() if rover.has_left else rover.send(self.gga())

    async def reload(self):
        old, new = self.draw.choice(
            [
                ("public = true", "public = true\ntolerance_mm = 1"),
                ("public = true", "public = true\nrepeat_s = 0.05"),
                ("1993.0", "2000.0"),
                ('["A", "B"]', '["B", "A"]'),
                ('"secret"', '"secret"\nmax_stray_mm = 30'),
                ("[sources.A]", "[sources.A"),
            ]
        )
        self.live.config.write_text(self.text.replace(old, new))
        await self.live.service.reload()

    async def clock_steps(self):
        self.ahead_s += self.draw.choice([-1, 1]) * self.draw.choice([3600, 4 * 3600, 1024 * 604_800])

    async def recover(self):
        """Once all is well again, every rover that is still there gets observations."""
        for name, base in self.bases.items():
            if not base.writer:
                await self.connect(name)
        marks = {rover: len(rover.frames) for rover in self.rovers}

        async def are_all_served():
            for base in (*self.bases.values(), *self.connected()):
                base.writer.write(base.station() + b"".join(base.observations()))
            await asyncio.sleep(0.03)
            return all(one.reading.done() or rtcm.only(one.frames[at:], 1074) for one, at in marks.items())

        await until(are_all_served, "observations for all rovers")


def check(rover, log):
    assert rover.has_left or b"".join(rover.frames) == rover.raw, "whole frames only"
    station = None
    for frame in rover.frames:
        number, station_id = rtcm.number(frame), int.from_bytes(frame[4:6]) & 0xFFF
        if number in (1005, 1006):
            station = station_id, rtcm.position(frame)
        elif 1070 < number < 1100 and rover.mountpoint == "PLAIN":
            # It holds nothing back, so it answers only for its own changes of source.
            assert not station or station[0] // 100 == station_id // 100
        elif 1070 < number < 1100:
            assert station, "an observation before any station"
            assert station[0] == station_id, "an observation under another station"
            assert np.linalg.norm(station[1] - PLACES[int.from_bytes(frame[9:11]) & 511]) < 0.5
    if not rover.has_left:
        assert rtcm.numbers(rover.frames[-1:]) == [1029], "dropped without a word"
        reasons = re.findall(rf"on {rover.mountpoint} left after [^:]*: (.*)", log)
        reasons += re.findall(rf"(?m)^dropped \S+ /{rover.mountpoint}: (.*?)(?: \(\d+ times\))?$", log)
        assert any(rtcm.text(rover.frames).endswith(reason) for reason in reasons), (
            rtcm.text(rover.frames),
            reasons,
        )


async def play(seed, folder, steps=150):
    draw = random.Random(seed)
    async with network() as net:
        text = (
            LISTEN + net.settings + simulated_model(folder / "v.tif", lambda lat, lon: (1, lon - 7, 47 - lat))
        )
        for name in "AB":
            text += f'[sources.{name}]\ntype = "push"\npassword = "secret"\n'
            text += 'frame = "CHTRS95"\nepoch = "observation"\n'
        text += "".join(f"[mountpoints.{name}]\npublic = true\n{keys}" for name, keys in MOUNTPOINTS.items())
        async with running(folder, text) as live:
            history = History(draw, live, net, text)
            with patch("time.time", lambda true_time=time.time: true_time() + history.ahead_s):
                for _ in range(steps):
                    await history.step()
                await history.recover()
            clients, live.clients = live.clients, []  # so that the rovers see the caster stop
        await asyncio.gather(*(rover.reading for rover in history.rovers))
        for client in clients:
            client.close()
    return history.rovers


def holds(seed, folder, caplog):
    caplog.clear()
    caplog.set_level(logging.INFO)
    with ExitStack() as stack:
        for name, value in QUICKER.items():
            if random.Random(f"{seed}{name}").random() < 0.7:
                stack.enter_context(patch(name, value))
        rovers = asyncio.run(play(seed, folder))
    assert not [record for record in caplog.records if record.exc_info], caplog.text
    for rover in rovers:
        check(rover, "\n".join(caplog.messages))


@settings(
    max_examples=settings().max_examples // 10,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(seed=st.integers(0, 2**32))
def test_rovers_get_whole_frames_under_the_right_station_or_a_reason(tmp_path, caplog, seed):
    holds(seed, tmp_path, caplog)
