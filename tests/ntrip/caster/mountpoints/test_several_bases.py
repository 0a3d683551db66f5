"""A mountpoint over several bases whose coordinates are in different frames and epochs."""

import numpy as np
import pytest
from pyproj import Geod, Transformer

from tests.support import rtcm
from tests.support.feeds import enu, simulated_model
from tests.support.live import running, taken, until
from tests.support.rtcm import epoch, observations


def velocity(lat, lon):
    return 3 + (lon - 7), -2 + (lat - 47), 0.5 + 3 * (47 - lat)


TWO_BASES = """
[sources.A]
type = "push"
password = "secret"
frame = "ETRF2000"
epoch = 2005.0
date = 2026-01-01
[sources.B]
type = "push"
password = "secret"
frame = "ITRF2020"
epoch = "observation"
date = 2026-01-01
[mountpoints.M]
source = ["A", "B"]
public = true
frame = "ETRF2000"
epoch = 1993.0
model = "simulated"
"""
PLACES = {"A": (46.5, 7.0, 600), "B": (46.5, 7.4, 900)}
TO_ITRF = Transformer.from_crs(7930, 9988)


def etrf2000(place, year):
    """Where a point that is at `place` in 2026 was in another year."""
    return rtcm.ecef(*place) + np.array(velocity(*place[:2])) @ enu(*place[:2]) * (year - 2026) / 1000


def base_epoch(name, second):
    xyz = (
        etrf2000(PLACES["A"], 2005)
        if name == "A"
        else TO_ITRF.transform(*rtcm.ecef(*PLACES["B"]), 2026.0)[:3]
    )
    return epoch(second, xyz, ord(name))


def result(frames, place):
    """The broadcast station plus today's baseline, in the frame that the base observes in."""
    message = rtcm.only(frames, 1005)[-1]
    name = chr(rtcm.decode(message).DF003)
    ends = [rtcm.ecef(*one) for one in (place, PLACES[name])]
    ends = [TO_ITRF.transform(*end, 2026.0)[:3] for end in ends] if name == "B" else ends
    return name, rtcm.position(message) + np.subtract(*ends)


async def test_report_19_nearest_base_with_hysteresis_and_a_continuous_result(tmp_path):
    model = simulated_model(tmp_path / "v.tif", velocity, frame="ETRF2000")
    async with running(tmp_path, f'{TWO_BASES}select = "nearest"\ntolerance_mm = 0.1\n{model}') as live:
        bases = {name: await live.base(name) for name in "AB"}
        rover = await live.rover("M")
        (session,) = live.caster.sessions.rovers.values()
        # The middle is at 7.2 degrees east, and 2 km of hysteresis are 0.013 degrees from there.
        for second, (lon, expected) in enumerate(
            [(7.1, "A"), (7.21, "A"), (7.22, "B"), (7.19, "B"), (7.18, "A")]
        ):
            place = (46.5, lon, 700)
            rover.send(rtcm.gga(*place))
            await until(lambda lon=lon: session.gga and abs(session.gga.lon_deg - lon) < 1e-6)
            for name, base in bases.items():
                base.send(base_epoch(name, second))
            await rover.until_frame(observations(second, 1094, station_id=ord(expected)))
            name, position = result(rover.frames, place)
            assert name == expected
            assert position == pytest.approx(etrf2000(place, 1993), abs=0.0005)
    current = None
    for message in map(rtcm.decode, rtcm.only(rover.frames, 1005, 1074, 1094)):
        current = message.DF003 if message.identity == "1005" else current
        assert current == message.DF003


@pytest.mark.parametrize("failure", ["killed", "silent", "no observations"])
async def test_failover(tmp_path, failure):
    model, place = simulated_model(tmp_path / "v.tif", velocity, frame="ETRF2000"), (46.6, 7.1, 700)
    async with running(
        tmp_path, f"{TWO_BASES}failover_s = {100 if failure == 'killed' else 1}\n{model}"
    ) as live:
        rover, first, second = (
            await live.rover("M", rtcm.gga(*place)),
            await live.base("A"),
            await live.base("B"),
        )
        first.send(base_epoch("A", 1))
        _, before = result(await rover.until_count(1005), place)
        if failure == "killed":
            first.writer.transport.abort()
        (session,) = live.caster.sessions.rovers.values()

        def has_moved():
            if failure == "no observations":
                first.send(rtcm.split(base_epoch("A", 2))[0])
            second.send(base_epoch("B", 2))
            return session.stream.name == "B"

        await until(has_moved)
        name, after = result(await rover.until_frame(observations(2, 1094, station_id=ord("B"))), place)
        assert (name, after) == ("B", pytest.approx(before, abs=0.0005))


async def test_new_rovers_avoid_a_base_that_cannot_be_transformed_and_old_ones_a_base_that_was_removed(
    tmp_path,
):
    model = simulated_model(tmp_path / "v.tif", velocity, frame="ETRF2000")
    async with running(tmp_path, f"{TWO_BASES}failover_s = 100\n{model}") as live:
        first, second, streams = await live.base("A"), await live.base("B"), live.caster.sources.streams
        first.send(epoch(1, (0, 0, 0)))
        second.send(base_epoch("B", 1))
        await until(lambda: all(stream.station_message for stream in streams.values()))
        rover = await live.rover("M")
        assert ord("B") == rtcm.decode((await rover.until_count(1005))[0]).DF003
        first.send(base_epoch("A", 2))
        live.config.write_text(live.config.read_text().replace('["A", "B"]', '"B"'))
        assert await live.service.reload() is None
        second.close()
        await until(lambda: not streams["B"].peer)
        (session,) = live.caster.sessions.rovers.values()
        session.mountpoint.tend()
        assert session.stream.name == "B"


async def test_among_many_bases_a_rover_gets_the_nearest_that_works(tmp_path):
    draw = np.random.default_rng(1)
    places = {f"B{n}": tuple(draw.uniform((46, 6), (47.5, 10))) for n in range(20)}
    text = "".join(f'[sources.{name}]\ntype = "push"\npassword = "secret"\n' for name in places)
    text += f'[mountpoints.M]\nsource = {list(places)}\nselect = "nearest"\npublic = true\n'
    text += "hysteresis_m = 0\nfailover_s = 100\n"

    def nearest(lat, lon):
        return min(places, key=lambda name: Geod(ellps="GRS80").inv(lon, lat, *places[name][::-1])[2])

    async with running(tmp_path, text) as live:
        bases = {name: await live.base(name) for name in places}
        for name, base in bases.items():
            await taken(live, base, epoch(0, rtcm.ecef(*places[name], 500)), name)
        rover = await live.rover("M")
        (session,) = live.caster.sessions.rovers.values()
        for _ in range(8):
            lat, lon = draw.uniform((46, 6), (47.5, 10))
            rover.send(rtcm.gga(lat, lon, 700))
            await until(lambda lon=lon: session.gga and abs(session.gga.lon_deg - lon) < 1e-6)
            assert session.stream.name == nearest(lat, lon)
            bases[session.stream.name].close()
            del places[session.stream.name]
            await until(lambda at=(lat, lon): session.stream.name == nearest(*at), "the next nearest")
