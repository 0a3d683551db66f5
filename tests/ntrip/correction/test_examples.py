"""The examples, used as each make's manual describes, give a simulated rover its official coordinate."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pyproj import Transformer

from ntrip.caster.cautions import all_cautions
from ntrip.caster.config import load_config
from tests.support import rtcm
from tests.support.feeds import Bench, enu
from tests.support.live import SWISS, write_config
from tests.support.needs import shared
from tests.support.receiver import receiver_height, receiver_in_catalogue_lv95, receiver_plane
from transform.catalog import Catalog
from transform.errors import SettingsError

ROOT = Path(__file__).parents[3]
VISP, ROVER = (2634000, 1127000, 650), (2632300, 1124300, 1200)
TO_LV95 = (
    "+proj=pipeline +step +proj=helmert +x=-674.374 +y=-15.056 +z=-405.346"
    " +step +inv +proj=cart +ellps=bessel +step +proj=somerc +lat_0=46.9524055555556 +lon_0=7.43958333333333"
    " +x_0=2600000 +y_0=1200000 +ellps=bessel"
)


def separation_m(heights, lat, lon):
    grid = shared(f"grids/ch_swisstopo_chgeo2004_ETRS89_{heights}.tif")
    return Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=1").transform(lon, lat, 0)[
        2
    ]


def at_1993(east, north, ln02):
    """By PROJ alone."""
    xyz = Transformer.from_pipeline(TO_LV95).transform(east, north, ln02, direction="INVERSE")
    lat, lon, _ = rtcm.geodetic(xyz)
    return rtcm.ecef(lat, lon, ln02 + separation_m("LN02", lat, lon))


def in_2026(xyz):
    lat, lon, _ = rtcm.geodetic(xyz)
    return xyz + np.array(Catalog().model("swiss").displacement_m(lat, lon, 1993.0, 2026.0)) @ enu(lat, lon)


def keys(table, *left_out):
    return "\n".join(f"{key} = {value!r}" for key, value in table.items() if key not in left_out)


def survey(source, mountpoint):
    """The stream, and the position that RTK gives with a base that sends its official coordinate."""
    base, rover = at_1993(*VISP), at_1993(*ROVER)
    mount = Bench(keys(mountpoint, "source", "public"), keys(source, "type", "password"))
    mount.push(rtcm.epoch(1, base))
    listener = mount.rover(*rtcm.geodetic(rover), fix=4)
    return listener.frames, rtcm.geodetic(listener.station + in_2026(rover) - in_2026(base)), mount.correction


def with_its_own_chgeo2004(frames, lat, lon, height):
    east, north, _ = Transformer.from_pipeline(TO_LV95).transform(*rtcm.ecef(lat, lon, height))
    return east, north, height - separation_m("LHN95", lat, lon)


def as_trimble(frames, *place):
    assert not rtcm.only(frames, 1024, 1025, 1026, 1027)
    assert rtcm.decode(rtcm.only(frames, 1021)[-1]).DF148 == 1, (
        "it waits for every message that 1021 announces"
    )
    return receiver_in_catalogue_lv95(frames, *place)


@pytest.mark.parametrize(
    ("make", "receiver", "listed_as"),
    [
        ("Trimble", as_trimble, "for Trimble"),
        ("Spectra", as_trimble, "for Trimble, Spectra"),
        ("Topcon", receiver_in_catalogue_lv95, "and Topcon"),
        ("Leica", receiver_plane, "for Leica"),
        ("Septentrio", receiver_plane, "and Septentrio"),
        ("u-blox", with_its_own_chgeo2004, "subtracts CHGeo2004"),
        ("Emlid", with_its_own_chgeo2004, "subtracts CHGeo2004"),
    ],
)
def test_each_make_is_led_to_a_mountpoint_that_gives_it_lv95_and_ln02(proj_grids, make, receiver, listed_as):
    makes = (ROOT / "docs/rovers.md").read_text().partition("## Makes of receiver")[2]
    name = re.search(rf"^\|[^|]*{make}[^|]*\| `(\w+)`", makes, re.MULTILINE)[1]
    example = tomllib.loads((ROOT / "config/caster.toml").read_text())
    frames, place, correction = survey(example["sources"]["BASE"], example["mountpoints"][name])
    assert receiver(frames, *place) == pytest.approx(ROVER, abs=0.001)
    assert listed_as in correction.summary()
    assert not rtcm.only(frames, 1029)


def test_the_readme_is_right_and_check_names_the_cost_of_observation(proj_grids, tmp_path):
    text = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    source, mountpoint = (next(iter(tomllib.loads(text)[key].values())) for key in ("sources", "mountpoints"))
    frames, place, _ = survey(source, mountpoint)
    assert as_trimble(frames, *place) == pytest.approx(ROVER, abs=0.001)

    text = text.replace("epoch = 1993.0", f"surveyed = {list(VISP)}\nepoch = 1993.0", 1)
    loaded = load_config(write_config(tmp_path, text))
    assert loaded.settings.sources["BASE"].surveyed_m == pytest.approx(at_1993(*VISP), abs=0.0002)
    assert not list(all_cautions(loaded))

    frames, place, _ = survey(source | {"epoch": "observation"}, mountpoint)
    east_mm, north_mm, up_mm = 1000 * np.subtract(as_trimble(frames, *place), ROVER)
    assert (up_mm, np.hypot(east_mm, north_mm)) == pytest.approx((-45, 11), abs=1.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ntrip.caster.cautions.year_of", lambda _: 2026.0)
        [said] = all_cautions(load_config(write_config(tmp_path, text.replace("1993.0", '"observation"', 1))))
    assert re.search(r"sources.BASE.epoch: .*cannot be true.* 45 mm too low and 11 mm sideways", said)


def test_without_a_datum_the_list_warns_trimble_off(proj_grids):
    frames, place, correction = survey({"frame": "CHTRS95", "epoch": 1993.0}, {"heights": "LN02"})
    assert receiver_height(frames, *place) == pytest.approx(ROVER[2], abs=0.001)
    assert np.hypot(*np.subtract(as_trimble(frames, *place), ROVER)[:2]) > 150
    assert "not for LV95 on Trimble" in correction.summary()


@pytest.mark.parametrize("zero", ["0", "0.0", "-0.000"])
@pytest.mark.parametrize("method", ["messages", "station"])
def test_a_separation_of_zero_is_no_separation(grids, method, zero):
    mount, streams = Bench(f'heights = "LN02"\nheight_method = "{method}"'), []
    mount.push(rtcm.epoch(1))
    for separation in (zero, ""):
        rover = mount.rover()
        rover.say(rtcm.nmea(f"GPGGA,120000.00,4648.10,N,00950.00,E,1,15,1,1560.0,M,{separation},M,,0"))
        streams.append(rtcm.only(rover.frames, 1005, 1023))
    assert streams[0] == streams[1] != []


@pytest.mark.parametrize("asked", ['heights = "NAVIGATION"', 'datum = "CH1903+"', 'projection = "LV95"'])
def test_what_is_swiss_is_in_chtrs95_by_default(asked):
    offset_m = (0.02, -0.01, 0.03)
    mount = Bench(
        asked, 'frame = "ETRF2000"\nepoch = 1993.0', f"[frames.CHTRS95]\noffset_m = {list(offset_m)}"
    )
    mount.push(rtcm.epoch(1))
    rover = mount.rover(*rtcm.geodetic(rtcm.ZIMMERWALD))
    assert rover.station - rtcm.ZIMMERWALD == pytest.approx(offset_m, abs=1e-4)
    assert mount.correction.summary().startswith("CHTRS95 at 1993.0")


@pytest.mark.parametrize(
    ("mountpoint", "passes"),
    [
        ('frame = "CHTRS95"', False),
        ("epoch = 2020.0", False),
        ('frame = "ITRF2020"', True),
        ("", True),
    ],
)
def test_ssr_passes_only_where_it_gives_the_mountpoints_frame(mountpoint, passes):
    ssr = [rtcm.frame((number, 12), size=20) for number in (1057, 1060, 1068, 1240, 1264, 4076)]
    mount = Bench(mountpoint, 'frame = "ITRF2020"\nepoch = "observation"')
    rover = mount.rover()
    mount.push(*ssr)
    mount.push(rtcm.epoch(1), *ssr)
    got = rover.frames
    assert [one for one in got if one in ssr] == 2 * ssr * passes


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SWISS, 'ZIMM.epoch: "observation" cannot be true'),
        (SWISS.replace('"push"', '"vrs"\nurl = "ntrip://127.0.0.1/LV95LHN95"'), None),
        (SWISS.replace('"observation"', "2016.0"), None),
        (
            SWISS.replace('"observation"', "2016.0").replace("epoch = 1993.0", 'frame = "CHTRS95"'),
            "FIXED.epoch: by default the source's, but LV95 is at 1993.0",
        ),
        (
            SWISS.replace('"CHTRS95"', f'"ITRF2020"\nsurveyed_m = {list(rtcm.ZIMMERWALD)}'),
            r"for each year since its survey, rovers are .* and 2[456]\.\d mm sideways",
        ),
        (
            SWISS.replace('"push"', '"vrs"\nurl = "ntrip://127.0.0.1/MSM_LV95LN02"') + 'heights = "LN02"',
            "ZIMM.url: an LN02 stream may have its heights in the station",
        ),
        (
            SWISS.replace('"observation"', "1993.0") + 'heights = "LN02"\nheight_epoch = "observation"',
            "FIXED.height_epoch: official LN02 heights hold for 1993.0",
        ),
    ],
)
def test_cautions(proj_grids, tmp_path, text, said):
    found = list(all_cautions(load_config(write_config(tmp_path, text))))
    assert [bool(re.search(said, one)) for one in found] == [True] if said else not found


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SWISS + 'datum = "CH1903+"\nprojection = "UTM32"', "not on the datum"),
        (SWISS + 'datum = "CH1903+"\nframe = "ITRF2020"', "FIXED.datum: LV95 is defined on"),
        (SWISS + 'datum = "CH1903+"\nheights = "LN02"\nheight_method = "station"', "FIXED.datum: goes with"),
        (SWISS.replace('"secret"', '"x"\nsurveyed = [1127000, 2634000, 650]'), "ZIMM.surveyed: "),
        (SWISS.replace('"secret"', '"x"\nsurveyed = [634000, 127000, 650]'), "ZIMM.surveyed: "),
        (SWISS.replace('"secret"', '"x"\nsurveyed = [46, 8, 650]\nsurveyed_system = "ITRF2020"'), "no epoch"),
    ],
)
def test_mistakes(proj_grids, tmp_path, text, said):
    with pytest.raises(SettingsError, match=said):
        load_config(write_config(tmp_path, text))
