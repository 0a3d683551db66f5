import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod
from typer.testing import CliRunner

from ntrip.accounts import Accounts, generate_password
from ntrip.accounts.area import REACH_M, Area, load_area
from ntrip.caster.config import load_config
from ntrip.caster.rovers import fence
from ntrip.caster.status import why_waiting
from ntrip.cli.user import app
from tests.ntrip.sources.test_network import Upstream, at, gets, network_of
from tests.support import rtcm
from tests.support.live import SWISS, running, until, write_config
from tests.support.network import network
from transform.errors import SettingsError, TransformError
from transform.files.polygons import Polygon

GEOD = Geod(ellps="GRS80")
PASSWORD, HASH = generate_password()
CLOSED = SWISS + '[mountpoints.CLOSED]\nsource = "ZIMM"\n[accounts]\npath = "accounts.toml"\n'
BERN, CHUR, HOLE = (46.95, 7.44, 600.0), (46.85, 9.53, 650.0), (46.65, 7.25, 900.0)
EAST_BORDER = 46.9, 7.8


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_area(path, *polygons):
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": polygons}))
    return path


def outside(metres):
    lon_deg, lat_deg, _ = GEOD.fwd(EAST_BORDER[1], EAST_BORDER[0], 90, metres)
    return rtcm.gga(lat_deg, lon_deg, 700.0)


def limited(mountpoint):
    return SWISS.replace(f"[mountpoints.{mountpoint}]", f'[mountpoints.{mountpoint}]\narea = "west.geojson"')


@pytest.fixture(autouse=True)
def _areas(tmp_path, monkeypatch):
    monkeypatch.setattr(fence, "TELL_S", (0.02, 0.02))
    monkeypatch.setattr("ntrip.sources.network.LINGER_S", 0.1)
    write_area(tmp_path / "west.geojson", [box(7.0, 46.5, 7.8, 47.2), box(7.2, 46.6, 7.3, 46.7)])
    write_area(tmp_path / "east.geojson", [box(9.0, 46.5, 10.0, 47.0)])


def test_depth_agrees_with_geodesics_on_a_ragged_border_of_20000_corners():
    random, turn = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    radius_deg = 0.4 + 0.05 * np.sin(37 * turn)
    ring = np.column_stack([7.5 + radius_deg * np.cos(turn), 46.8 + radius_deg * np.sin(turn)])
    area = Area([Polygon("canton", [ring])])
    for lon_deg, lat_deg in random.choice(ring, 40) + random.normal(0, 0.008, (40, 2)):
        east, north = lon_deg - 7.5, lat_deg - 46.8
        is_inside = np.hypot(east, north) < 0.4 + 0.05 * np.sin(37 * np.arctan2(north, east))
        near = ring[abs(ring - (lon_deg, lat_deg)).max(axis=1) < 0.05]
        to_corners_m = GEOD.inv(*near.T, *np.full_like(near, (lon_deg, lat_deg)).T)[2]
        depth_m = area.depth_m(lat_deg, lon_deg)
        assert (depth_m > 0) == is_inside
        # The corners are up to 65 m apart, and the nearest point may lie between two.
        assert abs(depth_m) <= min(to_corners_m.min(), REACH_M) * 1.005
        assert np.hypot(depth_m, 33) >= min(to_corners_m.min(), REACH_M) * 0.995


def test_holes_islands_overlaps_and_lv95(tmp_path):
    holed = [box(7, 46, 8, 47), box(7.2, 46.2, 7.6, 46.6)]
    polygons = holed, [box(7.3, 46.3, 7.4, 46.4)], [box(7.8, 46.8, 8.2, 47.2)], [box(7, 48, 8, 49)]
    area = load_area(write_area(tmp_path / "a.geojson", *polygons))
    inside = {(46.1, 7.1): 1, (46.5, 7.5): 0, (46.35, 7.35): 1, (46.9, 7.9): 1, (47.5, 7.5): 0, (47, 6): 0}
    assert {place: area.depth_m(*place) > 0 for place in inside} == inside
    assert area.depth_m(-46.1, 7.1) == -REACH_M
    area = load_area(write_area(tmp_path / "b.geojson", [box(2_599_500, 1_190_000, 2_610_000, 1_210_000)]))
    assert area.depth_m(46.951083, 7.438632) == pytest.approx(500, abs=3)  # the origin of LV95


@pytest.mark.parametrize("mountpoint", ["PLAIN", "FIXED"])
async def test_a_rover_needs_a_gga_and_does_not_flap_on_the_border(tmp_path, mountpoint):
    async with running(tmp_path, limited(mountpoint)) as live:
        base, free = await live.base(), await live.rover({"PLAIN": "FIXED", "FIXED": "PLAIN"}[mountpoint])
        rover = await live.rover(mountpoint)
        assert [one.fence for one in live.caster.sessions.rovers.values()].count(None) == 1
        base.send(rtcm.epoch(1))
        await free.until_count(1094)
        assert set(rtcm.numbers(await rover.until(lambda frames: len(frames) > 5))) == {1029}
        assert rtcm.text(rover.frames).startswith("No corrections until you send GGA")

        [served] = live.caster.mountpoints.current[mountpoint].rovers
        for second, metres in enumerate((90, 190, -5000, 150), 2):
            rover.send(gga := outside(metres))
            await until(lambda gga=gga: served.gga and served.gga.body in gga)
            base.send(rtcm.epoch(second))
            await rover.until_frame(rtcm.observations(second, 1094))
        assert rtcm.observations(1, 1094) not in rover.frames
        rover.send(outside(210))
        assert rtcm.text(await rover.until_closed()).endswith("you are outside the area of this mountpoint")

        again = await live.rover(mountpoint)
        again.send(outside(190))
        assert set(rtcm.numbers(await again.until_closed())) == {1029}
        assert (await live.rover(mountpoint, rtcm.gga(*HOLE), version=2)).status == 403


async def test_a_rover_that_creeps_out_is_dropped_at_the_margin(tmp_path):
    async with running(tmp_path, limited("PLAIN")) as live:
        await live.rover("PLAIN", outside(-3000))
        [rover] = live.caster.sessions.rovers.values()
        for metres in range(-3005, 400, 10):
            rover.locate(replace(rover.gga, lon_deg=GEOD.fwd(7.8, 46.9, 90, metres)[0]))
            if not rover.is_open:
                break
        assert metres == 205


async def test_a_users_area_replaces_those_of_its_groups(tmp_path):
    users = {
        "both": 'groups = ["w", "e", "none"]',
        "own": 'groups = ["w"]\narea = "east.geojson"',
        "free": "",
    }
    (tmp_path / "accounts.toml").write_text(
        'version = 2\n[groups]\nw.area = "west.geojson"\ne.area = "east.geojson"\nnone = {}\n'
        + "".join(
            f'[users.{n}]\npassword_hash = "{HASH}"\nmountpoints = ["*"]\n{r}\n' for n, r in users.items()
        )
    )
    async with running(tmp_path, CLOSED) as live:
        found = {
            name: [
                (await live.rover("CLOSED", rtcm.gga(*place), 2, (name, PASSWORD))).status
                for place in (BERN, CHUR, HOLE)
            ]
            for name in users
        }
        assert found == {"both": [200, 200, 403], "own": [403, 200, 403], "free": [200, 200, 200]}
        asks_for_gga = {row[1]: row[11] for row in await live.table() if row[0] == "STR"}
        assert (asks_for_gga["CLOSED"], asks_for_gga["PLAIN"]) == ("1", "0")


async def test_connected_rovers_follow_reloads(tmp_path):
    async with running(tmp_path) as live:
        base, silent = await live.base(), await live.rover("FIXED")
        bern, chur = [await live.rover("FIXED", rtcm.gga(*place)) for place in (BERN, CHUR)]
        write_config(tmp_path, limited("FIXED"))
        assert await live.service.reload() is None
        assert "outside the area" in rtcm.text(await chur.until_closed())
        base.send(rtcm.epoch(1))
        await bern.until_count(1094)
        write_area(tmp_path / "west.geojson", [box(6.0, 46.0, 6.5, 46.5)])
        assert await live.service.reload() is None
        assert "outside the area" in rtcm.text(await bern.until_closed())
        write_config(tmp_path, SWISS)
        assert await live.service.reload() is None
        base.send(rtcm.epoch(2))
        assert rtcm.observations(1, 1094) not in await silent.until_frame(rtcm.observations(2, 1094))


async def test_a_networks_virtual_station_is_kept_to_the_area(tmp_path):
    async with running(tmp_path, SWISS, "far.toml") as far:
        text = f"""[sources.NET]\ntype = "vrs"\nurl = "ntrip://127.0.0.1:{far.port}/PLAIN"
            [mountpoints.VRS]\nsource = "NET"\npublic = true\narea = "west.geojson"\n"""
        async with running(tmp_path, text) as live:
            assert (await live.rover("VRS", rtcm.gga(*CHUR), version=2)).status == 403
            assert not far.caster.sessions.begun
            base, rover = await far.base(), await live.rover("VRS")
            [upstream] = far.caster.sessions.rovers.values()
            base.send(rtcm.epoch(1))
            await until(lambda: live.caster.sources.streams["NET"].traffic.frames)
            rover.send(rtcm.gga(*BERN))
            await until(lambda: upstream.gga)
            base.send(rtcm.epoch(2))
            assert rtcm.observations(1, 1094) not in await rover.until_frame(rtcm.observations(2, 1094))
            rover.send(rtcm.gga(*CHUR))
            assert "outside the area" in rtcm.text(await rover.until_closed())


async def test_a_rover_behind_a_slow_network_is_told_what_its_gga_lacks(tmp_path):
    async with network() as upstream:
        upstream.reply = b""
        text = '[mountpoints.VRS]\nsource = "NET"\npublic = true\narea = "west.geojson"\n'
        async with running(tmp_path, upstream.settings + text) as live:
            asking = asyncio.create_task(live.rover("VRS", rtcm.gga(*BERN, fix=0)))
            [session] = await until(lambda: upstream.sessions)
            await asyncio.sleep(3 * fence.TELL_S[0])
            session.write(b"ICY 200 OK\r\n\r\n")
            told = "No corrections until you send GGA (one came, but it has no fix)"
            await (await asking).until(lambda frames: told in rtcm.text(frames))
            [rover] = live.caster.sessions.rovers.values()
            assert why_waiting(rover).endswith("(one came, but it has no fix)")


async def test_a_network_opens_no_base_for_a_rover_outside(tmp_path):
    async with network_of(tmp_path, upstream := Upstream(), mountpoint='area = "west.geojson"') as live:
        assert (await live.rover("NEAR", at("CHUR"), version=2)).status == 403
        late, rover = await live.rover("NEAR"), await live.rover("NEAR")
        late.send(at("CHUR"))
        assert set(rtcm.numbers(await late.until_closed())) == {1029}
        rover.send(at("THUN"))
        await gets(rover, "THUN")
        rover.send(at("SION"))
        assert "outside the area" in rtcm.text(await rover.until_closed())
        assert upstream.bases_asked() == ["THUN"]


async def test_swapped_axes_are_named_to_the_rover(tmp_path):
    write_area(tmp_path / "west.geojson", [box(46.5, 7.0, 47.2, 7.8)])
    async with running(tmp_path, limited("PLAIN")) as live:
        for place, is_named in ((BERN, True), (CHUR, False)):
            rover = await live.rover("PLAIN")
            rover.send(rtcm.gga(*place))
            assert rtcm.text(await rover.until_closed()).endswith("latitude before longitude") == is_named


def test_an_area_across_the_antimeridian_must_be_split(tmp_path):
    with pytest.raises(TransformError, match="split the polygon at longitude 180"):
        load_area(write_area(tmp_path / "whole.geojson", [box(177, -19, -178, -16)]))
    halves = [box(177, -19, 180, -16)], [box(-180, -19, -178, -16)]
    area = load_area(write_area(tmp_path / "split.geojson", *halves))
    assert [area.depth_m(-17, lon_deg) > 0 for lon_deg in (179, -179, 30)] == [True, True, False]
    assert load_area(write_area(tmp_path / "world.geojson", [box(-180, -90, 180, 90)])).depth_m(-17, 30) > 0


@pytest.mark.parametrize(
    ("crs", "is_projected", "refused"),
    [
        ("OGC:1.3:CRS84", False, None),
        ("EPSG::4258", False, None),
        ("EPSG::2056", True, None),
        ("EPSG::4150", False, "CH1903"),
        ("EPSG::3857", True, "Mercator"),
    ],
)
def test_the_system_that_a_file_states_counts(tmp_path, crs, is_projected, refused):
    ring = box(2_590_000, 1_190_000, 2_610_000, 1_210_000) if is_projected else box(7, 46, 8, 47)
    content = {"type": "Polygon", "coordinates": [[[*corner, 500] for corner in ring]]}
    content["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:{crs}"}}
    (path := tmp_path / "qgis.geojson").write_text(json.dumps(content), encoding="utf-8-sig")
    if refused:
        with pytest.raises(TransformError, match=f"it is in .*{refused}.*; export it in"):
            load_area(path)
    else:
        assert load_area(path).depth_m(*BERN[:2]) == REACH_M


@pytest.mark.parametrize("option", [["--area", "west.geojson"], ["--lock"]])
def test_a_limit_raises_the_files_version(tmp_path, option):
    config, path = str(write_config(tmp_path, CLOSED)), tmp_path / "accounts.toml"
    CliRunner().invoke(app, ["add", config, "anna"], input="secret\n")
    refused = CliRunner().invoke(app, ["set", config, "anna", "--area", "none.geojson"])
    assert "users.anna.area" in str(refused.exception)
    assert path.read_text().startswith("version = 1")
    CliRunner().invoke(app, ["set", config, "anna", *option])
    assert path.read_text().startswith("version = 2")
    assert CliRunner().invoke(app, ["list", config]).output.splitlines()[0].endswith("locked")
    CliRunner().invoke(app, ["group", "set", config, "east", "--area", "east.geojson"])
    CliRunner().invoke(app, ["set", config, "anna", "--unlock", "--area", "", "--group", "east"])
    [anna] = Accounts.load(path)
    assert (anna.locked, anna.areas) == (False, (load_area(tmp_path.resolve() / "east.geojson"),))


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ('{"type": "LineString", "coordinates": [[7, 46], [8, 47]]}', "draw a Polygon"),
        ('{"type": "Polygon", "coordinates": []}', "empty"),
        (
            '{"type": "Polygon", "coordinates": [[[6e5, 2e5], [7e5, 2e5], [7e5, 1e5]]]}',
            "neither in longitude",
        ),
    ],
)
def test_a_file_without_an_area_is_refused(tmp_path, content, told):
    (tmp_path / "west.geojson").write_text(content)
    with pytest.raises(SettingsError, match=f"mountpoints.PLAIN.area: .*{told}"):
        load_config(write_config(tmp_path, limited("PLAIN")))
