import asyncio
import time

import numpy as np
import pytest
import tifffile
from pyproj import Transformer

from ntrip.web.operator import routes, rover_list
from tests.support import rtcm
from tests.support.live import SWISS, until
from tests.support.needs import shared
from tests.support.web import CHUR, operated, served_rover

HEIGHTS = (
    SWISS + '[mountpoints.NAV]\nsource = "ZIMM"\npublic = true\nepoch = 1993.0\nheights = "NAVIGATION"\n'
)


async def test_a_rover_shows_the_shift_and_the_grid_that_it_received(tmp_path):
    async with operated(tmp_path, HEIGHTS) as (live, operator):
        rover = await served_rover(live, await live.base(), "NAV")
        grid = rtcm.decode((await rover.until_count(1023))[-1])
        shift_m = rtcm.position(rtcm.only(rover.frames, 1005)[-1]) - rtcm.ZIMMERWALD
        [row] = (await operator.state())["rovers"]["rows"]
        assert (await operator.state(rover=row["id"]))["rover"]["shift_m"] == pytest.approx(shift_m, abs=1e-6)

    assert (row["fix"], row["waiting"], row["position"]["epoch"]) == ("RTK fixed", None, 1993.0)
    local = Transformer.from_pipeline(
        f"+proj=topocentric +ellps=GRS80 +lat_0={CHUR[0]} +lon_0={CHUR[1]} +h_0=0"
    )
    enu_m = local.transform(*(rtcm.ecef(*CHUR[:2], 0) + shift_m))
    assert abs(enu_m[2]) > 0.01
    assert row["shift_enu_m"] == pytest.approx(enu_m, abs=1e-6)
    received_m = [grid.DF198 + getattr(grid, f"DF201_{node:02d}") for node in range(1, 17)]
    assert row["height_grid"]["separations_m"] == pytest.approx(received_m, abs=0.0011)


async def test_reasons_for_no_data_and_the_state_of_a_source(tmp_path):
    async with operated(tmp_path, HEIGHTS) as (live, operator):
        await live.rover("NAV")
        state = await operator.state()
        assert state["rovers"]["rows"][0]["waiting"] == "source ZIMM is not connected"
        assert (state["sources"][0]["state"], state["alarms"]) == ("not connected", [])

        base = await live.base()
        good = rtcm.observations(2)
        base.send(rtcm.epoch(1) + good[:-1] + bytes([good[-1] ^ 1]) + rtcm.epoch(3))
        state = await operator.state_when(lambda state: state["sources"][0]["frames"] == 6, search="WAITING")
        [source] = state["sources"]
        assert (source["crc_errors"], list(source["periods_s"])) == (1, ["1005", "1074", "1094"])
        assert state["counts"] == {"rovers": 1, "fixed": 0, "waiting": 1}
        assert state["rovers"]["rows"][0]["waiting"] == "waiting for GGA"

        live.caster.sources.streams["ZIMM"].heard_s = time.monotonic() - 6
        assert (await operator.state())["alarms"] == ["Source ZIMM is connected but silent"]
        base.close()
        state = await operator.state_when(lambda state: state["sources"][0]["state"] == "not connected")
        assert state["alarms"] == ["Source ZIMM: the connection was closed"]


async def test_recordings_that_fail_raise_an_alarm(tmp_path):
    text = SWISS.replace('password = "secret"', 'password = "secret"\nrecord = "recorded"')
    async with operated(tmp_path, text) as (live, operator):
        (tmp_path / "recorded").write_text("a file in the folder's place")
        (await live.base()).send(rtcm.epoch(1))
        state = await operator.state_when(lambda state: state["alarms"])
        assert state["alarms"][0].startswith("Recordings have a gap: ")


async def test_many_rovers_are_paged_searched_and_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(rover_list, "MAX_DOTS", 20)
    monkeypatch.setattr(rover_list, "PAGE_ROWS", 25)
    async with operated(tmp_path) as (live, operator):
        for index in range(60):
            await live.rover("PLAIN", rtcm.gga(46.5, 7 + index / 100, 900, fix=4 + index % 2))
        await until(lambda: all(rover.gga for rover in live.caster.sessions.rovers.values()))
        pages = [(await operator.state(page=page))["rovers"] for page in (1, 2, 99)]
        assert [(len(one["rows"]), one["page"]) for one in pages] == [(25, 1), (25, 2), (10, 3)]
        assert [row["id"] for one in pages for row in one["rows"]] == list(live.caster.sessions.rovers)
        assert (len(pages[0]["dots"]), pages[0]["in_view"]) == (20, 60)

        near = (await operator.state(west=6.995, east=7.095))["rovers"]
        assert (len(near["dots"]), near["found"]) == (10, 60)
        assert (await operator.state(search="plain float"))["rovers"]["found"] == 30
        assert (await operator.state(search="nobody"))["rovers"]["rows"] == []


async def test_viewers_share_one_rover_list_and_without_them_there_is_none(tmp_path, monkeypatch):
    looked_at = []
    monkeypatch.setattr(rover_list, "why_waiting", looked_at.append)
    monkeypatch.setattr(routes, "_LIST_S_PER_ROVER", 60)
    async with operated(tmp_path) as (live, operator):
        await served_rover(live, await live.base())
        await operator.call("GET", "/metrics")
        assert not looked_at
        await asyncio.gather(*(operator.state() for _ in range(5)))
        assert len(looked_at) == 1


async def field_of(operator):
    [model] = (await operator.state())["models"]
    return await (await operator.call("GET", f"/operator/uplift/{model}")).json()


def rate_at(field, lat_deg, lon_deg):
    """Reads the raster as the map lays it out: evenly in Web Mercator."""
    mercator = Transformer.from_crs(4326, 3857).transform
    (west, south), (east, north) = (mercator(*corner) for corner in field["bounds_deg"])
    x, y = mercator(lat_deg, lon_deg)
    row, column = (
        int(share * field["cells"]) for share in ((north - y) / (north - south), (x - west) / (east - west))
    )
    return field["rates_mm_yr"][row * field["cells"] + column]


async def test_the_swiss_field_is_provisional_and_the_alps_rise(tmp_path):
    async with operated(tmp_path) as (_, operator):
        field = await field_of(operator)
    assert field["provisional"]
    assert rate_at(field, *CHUR[:2]) > rate_at(field, 47.56, 7.59) + 1


async def test_a_nordic_service_sees_its_own_field(tmp_path):
    path = shared("grids/eur_nkg_nkgrf17vel.tif")
    text = SWISS.replace("CHTRS95", "ETRF2014") + 'model = "nordic"\n'
    async with operated(tmp_path, f'{text}[models.nordic]\npath = "{path}"\nframe = "ETRF2014"') as (
        _,
        operator,
    ):
        field = await field_of(operator)
    assert not field["provisional"]
    with tifffile.TiffFile(path) as file:
        tags, up_mm_yr = file.geotiff_metadata, file.asarray()[2]
    (step_lon, step_lat, _), (west, north) = tags["ModelPixelScale"], tags["ModelTiepoint"][3:5]
    for lat_deg, lon_deg in ((63.8, 20.3), (59.3, 18.1), (55.7, 12.6)):
        node = np.rint([(north - lat_deg) / step_lat, (lon_deg - west) / step_lon]).astype(int)
        assert rate_at(field, lat_deg, lon_deg) == pytest.approx(up_mm_yr[tuple(node)], abs=0.2)
