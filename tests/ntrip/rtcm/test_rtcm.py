import pytest

from ntrip.rtcm.epochs import EpochTracker
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import Framer, payload_of, seal
from ntrip.rtcm.notices import SERVICE_FRAME, text_frames
from ntrip.rtcm.transformation import HELMERT, OBLIQUE_PROJECTION, PROJECTION, RESIDUALS
from tests.support import rtcm
from tests.support.needs import shared
from tests.support.rtcm import observations, only

GOOD = rtcm.split(rtcm.epoch(1))


def test_the_austrian_frames_decode_and_encode_to_the_same_bytes():
    frames = rtcm.split(
        shared("rtcm/rtcm3_102x135.log").read_bytes() + shared("rtcm/pygpsdata-MT1023.log").read_bytes()
    )
    for layout, count in ((HELMERT, 4), (RESIDUALS, 5)):
        own = only(frames, layout.number)
        assert len(own) == count
        assert [layout.encode(layout.decode(frame)) for frame in own] == own
    helmert = HELMERT.decode(frames[0])
    # EPSG:1618, from ETRS89 to MGI.
    assert [helmert[key] for key in ("dx_m", "rx_arcsec", "scale_ppm")] == pytest.approx(
        [-577.326, 5.137, -2.4232]
    )
    short = only(frames, 1025)[0]
    with pytest.raises(FieldError, match="ends before"):
        PROJECTION.decode(short)
    whole = PROJECTION.encode(PROJECTION.decode(seal(payload_of(short) + b"\0")))
    assert seal(payload_of(whole)[:-1]) == short


@pytest.mark.parametrize("layout", [HELMERT, RESIDUALS, PROJECTION, OBLIQUE_PROJECTION, SERVICE_FRAME])
def test_random_frames_of_another_encoder(layout):
    for index in (0, 1):
        frame = shared(f"rtcm/synthetic/msg{layout.number}_{index}.rtcm").read_bytes()
        assert layout.encode(layout.decode(frame)) == frame


@pytest.mark.parametrize(
    ("field", "value"), [("height_3_m", 0.256), ("height_3_m", -0.257), ("mjd", -1), ("mean_height_m", 164)]
)
def test_a_value_that_does_not_fit_is_an_error(field, value):
    with pytest.raises(FieldError, match=field):
        RESIDUALS.encode({one.name: 0 for one in RESIDUALS.fields} | {field: value})


def test_a_long_text_is_split_and_pyrtcm_reads_it():
    frames = text_frames("Zürich " + "x" * 150, 1641556800)
    first, second = map(rtcm.decode, frames)
    assert (first.DF051, first.DF052, first.DF138, second.DF138) == (59586, 43200, 127, 30)
    assert rtcm.text(frames).startswith("Z?rich x")


@pytest.mark.parametrize(
    ("junk", "crc_errors"),
    [(b"$GPGGA,noise\r\n", 0), (GOOD[1][:-1] + b"\0", 1), (GOOD[1][:10], 1), (b"\xd3", 0)],
)
def test_junk_is_counted_and_the_next_frame_is_kept(junk, crc_errors):
    framer = Framer()
    assert framer.feed(GOOD[0] + junk + GOOD[2]) == [GOOD[0], GOOD[2]]
    assert (framer.crc_errors, framer.skipped_bytes) == (crc_errors, len(junk))


def test_a_stray_start_gives_way_but_a_slow_frame_does_not():
    framer = Framer()
    assert framer.feed(b"\xd3\x03\xff" + GOOD[0] + GOOD[1][:9]) == []
    assert framer.recover() == [GOOD[0]]
    assert framer.recover() == []
    assert framer.feed(GOOD[1][9:]) == [GOOD[1]]


def test_an_epoch_ends_with_its_flag_or_with_a_new_time():
    frames = [
        observations(1, more=True),
        rtcm.station(),
        observations(1, 1094),
        observations(2, more=True),
        observations(3, more=True),
    ]
    marks = [(message.after_epoch, message.epoch_open) for message in EpochTracker().mark(frames)]
    assert marks == [(True, True), (False, True), (False, False), (True, True), (True, True)]


@pytest.mark.parametrize("name", ["aamakinen.rtcm3", "leica.rtcm", "trimble.rtcm"])
def test_all_constellations_of_an_epoch_have_one_time(name):
    messages = EpochTracker().mark(rtcm.split(shared(f"rtcm/{name}").read_bytes()))
    timed = [message for message in messages if message.time_ms is not None]
    assert len({message.time_ms for message in timed}) == sum(message.after_epoch for message in timed) > 20
