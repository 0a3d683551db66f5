"""Whatever bytes arrive, in whatever blocks, our parsers give the same answer or their own error."""

import base64
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ntrip.protocol.chunks import Dechunker
from ntrip.protocol.client import Refused, ReplyReader, StreamUrl
from ntrip.protocol.gga import GgaReader, make_gga
from ntrip.protocol.reply import refusal
from ntrip.protocol.request import BadRequest, parse_request
from ntrip.protocol.sourcetable import format_row, join_rows
from ntrip.protocol.table_query import QueryError, TableQuery
from ntrip.recordings.playback import play
from ntrip.recordings.records import MAGIC, Kind, Record, pack_header, pack_record
from ntrip.rtcm.epochs import EpochTracker
from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import Framer, seal
from ntrip.rtcm.in_words import in_words
from ntrip.rtcm.station import Station
from ntrip.rtcm.transformation import HELMERT, OBLIQUE_PROJECTION, PROJECTION, RESIDUALS
from tests.support import rtcm
from tests.support.feeds import Bench
from transform.errors import TransformError

NUMBERS = st.sampled_from(
    [1004, 1005, 1006, 1012, 1021, 1023, 1025, 1027, 1029, 1032, 1074, 1084, 1124, 1300, 1302, 4072]
)
FRAMES = st.builds(
    lambda n, low, rest: seal((n << 4 | low).to_bytes(2) + rest),
    NUMBERS,
    st.integers(0, 15),
    st.binary(max_size=90),
)
CUTS = st.lists(st.integers(0, 600), max_size=8)


def pieces(*words, max_size=25):
    return st.lists(st.sampled_from(words) | st.binary(max_size=6), max_size=max_size).map(b"".join)


def blocks(data, cuts):
    edges = [0, *sorted(cuts), len(data)]
    return [data[begin:end] for begin, end in pairwise(edges)]


@given(
    st.lists(
        st.tuples(pieces(b"\xd3", b"\xd3\x00", b"\xd3\x03\xff", max_size=3), st.integers(0, 9999)), max_size=8
    ),
    CUTS,
)
def test_no_good_frame_is_lost_in_noise(parts, cuts):
    frames = [rtcm.observations(second) for _, second in parts]
    data, framer = b"".join(noise + frame for (noise, _), frame in zip(parts, frames, strict=True)), Framer()
    assert [frame for block in blocks(data, cuts) for frame in framer.feed(block)] + framer.finish() == frames
    assert framer.skipped_bytes == sum(len(noise) for noise, _ in parts)


@given(
    st.sampled_from([HELMERT, RESIDUALS, PROJECTION, OBLIQUE_PROJECTION]),
    st.binary(min_size=120, max_size=120),
)
def test_fields_encode_to_the_bits_that_they_came_from(layout, noise):
    payload = (layout.number << 4 | noise[0] & 15).to_bytes(2) + noise[1:]
    again = layout.encode(layout.decode(seal(payload)))[3:-3]
    assert again[:-1] == payload[: len(again) - 1]


@given(FRAMES, st.tuples(*[st.floats(-10, 10)] * 3))
def test_moving_a_station_there_and_back_restores_every_bit(frame, shift):
    if rtcm.number(frame) in rtcm.STATIONS:
        with suppress(FieldError):
            assert Station(Station(frame).moved(shift)).moved(tuple(-axis for axis in shift)) == frame
    assert all(line.isprintable() for line in in_words(frame))
    assert [message.frame for message in EpochTracker().mark([frame])] == [frame]


@given(
    st.lists(
        FRAMES | st.just(rtcm.station()) | st.none() | st.tuples(st.floats(44, 51), st.floats(3, 13)),
        max_size=12,
    ),
    st.booleans(),
)
def test_no_stream_gets_an_unshifted_station_or_early_observations_to_a_rover(events, filtered):
    keys = (
        'frame = "CHTRS95"\nheights = "NAVIGATION"\n' + "drop_messages = [1124]\nadd_1008 = true" * filtered
    )
    mount = Bench(keys, source='frame = "ITRF2020"\nepoch = "observation"')
    rover = mount.rover()
    for event in events:
        mount.steady_s += 2
        if event is None:
            mount.feed.restart()
        elif isinstance(event, tuple):
            rover.go(*event, 500)
        else:
            mount.push(event)
    messages = EpochTracker().mark(rover.frames)
    assert not set(rtcm.only(rover.frames, *rtcm.STATIONS)) & set(events)
    assert next((m.number for m in messages if m.time_ms is not None or m.number in (1005, 1006)), 1005) in (
        1005,
        1006,
    )


@given(
    pieces(
        b"GET ",
        b"SOURCE ",
        b"POST ",
        b"/M",
        b"?a",
        b"%0d%0a",
        b" HTTP/1.1",
        b"\r\n",
        b"\r\n\r\n",
        b"Authorization: Basic ",
        b"dTpw",
        b" ",
    )
)
def test_a_request_is_read_or_refused_and_never_shapes_our_headers(data):
    with suppress(BadRequest):
        if request := parse_request(data):
            assert data.endswith(request.body)
            assert request.agent.isprintable()
            head = refusal(request, 401, request.mountpoint).partition(b"\r\n\r\n")[0]
            assert head.isascii()
            assert head.count(b"\n") <= 7


@given(st.text(st.characters(exclude_characters=":", exclude_categories=["Cs"])), st.text(), st.binary())
def test_any_login_arrives_as_it_was_typed(user, password, body):
    token = base64.b64encode(f"{user}:{password}".encode())
    request = parse_request(
        b"GET /M HTTP/1.0\r\nauthorization: basic %b\r\n\r\n%b" % (token.rstrip(b"="), body)
    )
    assert (request.login, request.body) == ((user, password), body)


@given(st.lists(st.binary(min_size=1, max_size=80), max_size=6), CUTS)
def test_chunks_in_any_blocks(parts, cuts):
    data = b"".join(b"%x;x\r\n%b\r\n" % (len(part), part) for part in [*parts, b""])
    dechunker = Dechunker()
    assert b"".join(map(dechunker.feed, blocks(data, cuts))) == b"".join(parts)
    assert (dechunker.ended, dechunker.error) == (True, None)


@given(pieces(b"\r\n", b"5", b"0", b"ffffffffff", b";", b"\xd3"), CUTS)
def test_broken_chunks_do_not_depend_on_the_blocks(data, cuts):
    assert b"".join(map(Dechunker().feed, blocks(data, cuts))) == Dechunker().feed(data)


@given(
    st.sampled_from(
        [
            b"ICY 200 OK\r\n",
            b"ICY 200 OK\r\n\r\n",
            b"ICY 200 OK\r\nServer: x\r\nDate: y\r\n\r\n",
            b"HTTP/1.1 200 OK\r\nA: b\r\n\r\n",
        ]
    ),
    FRAMES,
    st.lists(st.integers(0, 60), max_size=8),
)
def test_every_form_of_a_casters_reply(head, frame, cuts):
    assert b"".join(map(ReplyReader().feed, blocks(head + frame, cuts))) == frame


@given(
    pieces(b"ICY 200 OK", b"HTTP/1.1 ", b"200", b"\r\n", b"Transfer-Encoding: chunked", b"SOURCETABLE"),
    st.text(),
)
def test_other_replies_and_addresses_are_refused_cleanly(data, address):
    with suppress(Refused):
        assert len(ReplyReader().feed(data)) <= len(data)
    with suppress(ValueError):
        assert StreamUrl.parse(f"ntrip://{address}").mountpoint


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000), st.binary(max_size=300), CUTS)
def test_a_gga_survives_noise_and_blocks(lat, lon, height, noise, cuts):
    reader = GgaReader()
    found = [
        gga
        for block in blocks(noise + make_gga(lat, lon, height).sentence, cuts)
        if (gga := reader.feed(block))
    ]
    if max(abs(lat), abs(lon)) > 1e-9:
        (gga,) = found
        assert (gga.lat_deg, gga.lon_deg) == pytest.approx((lat, lon), abs=1e-10)
        assert gga.height_m == pytest.approx(height, abs=1e-4)


@given(st.integers(0, 14), st.text("0123456789.-+eENSWM nai,", max_size=30))
def test_a_damaged_gga_is_plausible_or_ignored(index, value):
    fields = rtcm.gga(46.5, 8, 900).decode()[1:-5].split(",")
    fields[index] = value
    if gga := GgaReader().feed(rtcm.nmea(",".join(fields))):
        assert abs(gga.lat_deg) <= 90
        assert abs(gga.lon_deg) <= 180
        assert -1200 < (gga.height_m or 0) < 50_200
        assert GgaReader().feed(gga.at(1, 2, 3).sentence).lon_deg == 2


@given(
    st.lists(st.text(), min_size=1, max_size=4),
    st.sampled_from(["", "match=", "filter=", "strict=1&filter="]),
    st.text("STR;()|&!<>=~*[]%.-01a", max_size=30),
)
def test_table_fields_stay_fields_and_filters_only_select(fields, option, conditions):
    line, end = join_rows([format_row(tuple(fields))]).splitlines()
    assert (line.count(";"), end) == (len(fields) - 1, "ENDSOURCETABLE")
    rows = [("STR", "a", "1.0"), ("STR", *fields), ("CAS",)]
    with suppress(QueryError):
        distances = map(TableQuery.parse(option + conditions).row_filter().distance, rows)
        assert all(distance is None or distance >= 0 for distance in distances)


@given(st.lists(FRAMES | st.binary(max_size=30), max_size=20))
def test_playing_a_plain_file_keeps_its_bytes_and_time_never_runs_back(tmp_path_factory, parts):
    assume(not b"".join(parts).startswith(MAGIC))
    path = tmp_path_factory.getbasetemp() / "plain.rtcm"
    path.write_bytes(b"".join(parts))
    records = list(play([path], None))
    assert b"".join(record.data for record in records) == b"".join(parts)
    assert [record.at_s for record in records] == sorted(record.at_s for record in records)


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=5), st.integers(0, 200), st.binary(max_size=20))
def test_a_damaged_recording_gives_what_is_before_the_damage(tmp_path_factory, parts, cut, noise):
    records = [Record(1.7e9 + index, Kind.SOURCE, part) for index, part in enumerate(parts)]
    packed, path, read = list(map(pack_record, records)), tmp_path_factory.getbasetemp() / "cut.ecrec", []
    path.write_bytes(pack_header({}) + b"".join(packed)[:cut] + noise)
    with suppress(TransformError):
        read.extend(play([path], None))
    whole = sum(len(b"".join(packed[: n + 1])) <= cut for n in range(len(packed)))
    assert read[:whole] == records[:whole]


def test_a_file_that_only_begins_like_a_recording_is_refused(tmp_path):
    (tmp_path / "f").write_bytes(b"EPOCHCASTER RECORDING ")
    with pytest.raises(TransformError, match="first line of the recording is damaged"):
        list(play([tmp_path / "f"], None))
