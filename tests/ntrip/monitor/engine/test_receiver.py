"""The monitor's receiver in Switzerland, on a simulated zero baseline, and on another caster's messages."""

import math

import pytest
from pyproj import Transformer

from ntrip.caster.config import load_config
from ntrip.caster.offline import OfflineRover
from ntrip.monitor.engine.messages import Job
from ntrip.monitor.engine.receiver import Receiver, Unusable
from ntrip.monitor.known import Known
from ntrip.recordings.records import Kind, Record
from ntrip.settings.monitors import StationSettings
from tests.support import rtcm
from tests.support.live import write_config
from tests.support.needs import shared
from tests.support.rtcm import number

ZIMMERWALD = (2602030.770, 1191775.062, 897.906)  # swisstopo's, in LV95 and LHN95
LHN95 = 'heights = "LHN95"\n'
LV95 = f'{LHN95}projection = "LV95"\n'
DATUM = f'{LHN95}datum = "CH1903+"\n'


def served(folder, mountpoint):
    """The known coordinate, and the frames for a rover that stands on the base."""
    source = '[sources.Z]\ntype = "push"\npassword = "x"\nframe = "CHTRS95"\nepoch = 1993.0\n'
    loaded = load_config(write_config(folder, f'{source}[mountpoints.M]\nsource = "Z"\n{mountpoint}'))
    correction, sent = loaded.corrections["M"]["Z"], []
    station = StationSettings(mountpoint="M", system="LV95+LHN95", known=ZIMMERWALD, antenna_offset_mm=0)
    known = Known(station, correction, loaded.catalog, "")
    gga = known.at(2026.0).gga
    rover = OfflineRover(sent.append, lambda _: (loaded.settings.sources["Z"], correction), "Z", gga)
    rover.play([Record(1_767_225_600.0, Kind.SOURCE, rtcm.epoch(1))])
    return known, rtcm.split(b"".join(sent))


def misfit_mm(known, frames):
    receiver, station = Receiver(known.job), rtcm.decode(rtcm.only(frames, 1005)[-1])
    for frame in frames:
        receiver.take(number(frame), frame)
    return known.at(2026.0).misfit_mm(receiver.show((station.DF025, station.DF026, station.DF027)))


@pytest.mark.parametrize(
    "mountpoint",
    [
        LHN95,
        LV95,
        DATUM,
        f'{DATUM}residual_grid_in = "target"',
        f'{DATUM}projection = "LV95"',
        'datum = "CH1903+"',
        f'{LV95}residual_grid_in = "target"\ncompanion_flags = "high"',
        f'{LHN95}projection = "UTM32"',
        'projection = "LV95"',
        'heights = "LN02"\nheight_method = "station"',
        'heights = "CHVRF2030"\nprojection = "LV95"',
        'heights = "LN02"\nheight_epoch = "observation"',
        'frame = "ITRF2020"\nepoch = "observation"',
    ],
)
def test_swisstopos_coordinate_of_zimmerwald(tmp_path, grids, mountpoint):
    assert misfit_mm(*served(tmp_path, mountpoint)) == pytest.approx([0, 0, 0], abs=1.5)


def test_a_zero_helmert_where_the_datum_belongs_is_seen(tmp_path, grids):
    east_mm, north_mm, _ = misfit_mm(served(tmp_path, DATUM)[0], served(tmp_path, LHN95)[1])
    assert math.hypot(east_mm, north_mm) == pytest.approx(164_000, abs=2000)


def test_only_a_known_coordinate_in_the_mountpoints_own_system_checks_all(tmp_path, grids):
    assert served(tmp_path, LV95)[0].at(2026.0).warnings == ()
    [warning] = served(tmp_path, 'heights = "LN02"')[0].at(2026.0).warnings
    assert "from LHN95 to the mountpoint's LN02" in warning
    assert "choice of frame" in served(tmp_path, 'frame = "ITRF2020"')[0].at(2026.0).warnings[0]


@pytest.mark.parametrize("lost", [1021, 1023, 1027])
def test_an_incomplete_set_gives_no_result(tmp_path, grids, lost):
    known, frames = served(tmp_path, LV95)
    with pytest.raises(Unusable, match=r"no 102\d has come"):
        misfit_mm(known, [frame for frame in frames if number(frame) != lost])


def test_austrias_seven_parameters_and_height_grid():
    """BEV's grids put the height 0.819 m below the one on Bessel's ellipsoid there."""
    receiver, frames = Receiver(Job(heights=True)), rtcm.split(shared("rtcm/rtcm3_102x135.log").read_bytes())
    for frame in frames:
        receiver.take(number(frame), frame)
    grid = rtcm.decode(rtcm.only(frames, 1023)[-1])
    position = rtcm.ecef(grid.DF192 / 3600, grid.DF193 / 3600, 500)
    from_mgi = Transformer.from_pipeline(  # EPSG:1618
        "+proj=pipeline +step +proj=cart +ellps=bessel +step +proj=helmert +x=577.326 +y=90.129 +z=463.919"
        " +rx=5.137 +ry=1.474 +rz=5.297 +s=2.4232 +convention=position_vector"
    )
    lon, lat, height = from_mgi.transform(*position, direction="INVERSE")
    shown = receiver.show(position)
    assert shown[:2] == pytest.approx((lon + 0.0084 / 3600, lat + 0.0092 / 3600), abs=0.001 / 3600)
    assert shown[2] == pytest.approx(height - 0.819, abs=0.02)
