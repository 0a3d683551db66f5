"""Heads and bodies as real devices send them, byte by byte and in larger blocks."""

import gzip
import zlib

import pytest

from ntrip.protocol.body import body_for
from ntrip.protocol.client import Refused, ReplyReader
from ntrip.protocol.request import BadRequest, parse_request
from tests.support import rtcm

EPOCH = rtcm.station() * 2
OK = b"HTTP/1.1 200 OK\r\n"
TABLE = b"STR;A;Bern;RTCM 3.2\r\nENDSOURCETABLE\r\n"
DATES = [
    "Date: 21. září 2026".encode("cp1250"),
    b"Date: \xd3\xf2\xf0\xee \x00\x1b\xff",
    b"X1_\xe8: \xd3\x00\x01",
]


def chunked(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


def cuts(data):
    yield [data[at : at + 1] for at in range(len(data))]
    for at in range(0, len(data), 7):
        yield [data[:at], data[at:]]


@pytest.mark.parametrize("first", [b"ICY 200 OK", b"HTTP/1.0 200 OK", b"\r\nicy  200"])
@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r", b"\r\r\n", b"\n\r"])
def test_no_byte_of_a_replys_head_is_data(first, end):
    for lines in ([], *([b"Server: GNSS Spider", date] for date in DATES), [b"A: b", b" c", b"Good day"]):
        for closing in (2, 1, 0):
            for blocks in cuts(end.join([first, *lines]) + end * closing + EPOCH):
                reader = ReplyReader()
                assert b"".join(map(reader.feed, blocks)) == EPOCH, blocks
                assert reader.accepted


@pytest.mark.parametrize("data", [b"fAB@~Y}|" * 9, b"\x02\x00\x93" * 9, b"$GPGGA,1,2,3,4,5,6,7*00\r\n"])
@pytest.mark.parametrize("head", [b"ICY 200 OK\r\n", OK + b"Content-Type: text/plain\r\n\r\n"])
def test_other_formats_pass_whole(head, data):
    for blocks in cuts(head + data):
        assert b"".join(map(ReplyReader().feed, blocks)) == data


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r", b"\r\r\n", b"\n\r"])
def test_a_requests_head_ends_where_its_data_begins(end):
    for date in DATES:
        head = end.join([b"POST /M HTTP/1.1", date, b"Authorization: Basic dTpw"])
        for closing in (2, 1, 0):
            request = parse_request(head + end * closing + EPOCH)
            assert (request.mountpoint, request.login, request.body.lstrip(b"\r")) == ("M", ("u", "p"), EPOCH)
        assert parse_request(head + end) is None
        assert parse_request(head + end, is_all=True).login == ("u", "p")


@pytest.mark.parametrize("data", [b"\r\n" * 9000, b"GET / HTTP/1.0\r\n" + b"a:\n" * 300])
def test_an_endless_head_is_refused(data):
    with pytest.raises(BadRequest, match="longer than"):
        parse_request(data)


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        (OK + b"Content-Type: text/plain\r\n\r\n" + TABLE, 404),
        (OK + b"\r\nENDSOURCETABLE\r\n", 404),
        (OK + b"Transfer-Encoding: chunked\r\n\r\n" + chunked(TABLE), 404),
        (OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(TABLE, mtime=0), 404),
        (b"ICY 200 OK\r\n" + TABLE, 404),
        (b"ICY 200 OK\r\n\r\n" + TABLE, 404),
        (b"SOURCETABLE 200 OK\r\n", 404),
        (OK + b"\r\n<!DOCTYPE html><html>Log in to the hotel's network", 502),
        (OK + b"Content-Type: text/plain\r\n\r\nStream not available", 502),
        (OK + b"Content-Length: 6\r\n\r\nDenied", 502),
        (OK + b'Content-Type: application/json\r\n\r\n{"error": "expired"}', 502),
        (OK + b"Content-Encoding: br\r\n\r\n", 502),
        (b"ICY 401 Unauthorized\r\n", 401),
        (b"HTTP/1.0 403 Forbidden", 403),
    ],
)
def test_what_is_no_stream_is_refused_however_it_is_dressed(reply, status):
    for blocks in cuts(reply):
        reader = ReplyReader()
        with pytest.raises(Refused) as refused:  # noqa: PT012
            assert not any(map(reader.feed, blocks))
            reader.settle()
        assert refused.value.status == status, blocks


def test_a_casters_own_words_are_kept_out_of_the_reason():
    with pytest.raises(Refused) as refused:
        ReplyReader().feed(b"HTTP/1.1 403 Forbidden\r\n\r\nanna:pw has expired\r\n")
    assert (str(refused.value), refused.value.words) == ("it answered with status 403", "anna:pw has expired")


@pytest.mark.parametrize(
    ("coding", "packed"),
    [
        (b"gzip", gzip.compress(EPOCH[:30], mtime=0) + gzip.compress(EPOCH[30:], mtime=0)),
        (b"deflate", zlib.compress(EPOCH)),
        (b"deflate", zlib.compress(EPOCH, wbits=-15)),
        (b"gzip", EPOCH),
    ],
)
def test_compressed_bodies(coding, packed):
    for reply in (
        OK + b"Content-Encoding: %b\r\n\r\n%b" % (coding, packed),
        OK + b"Transfer-Encoding: %b, chunked\r\n\r\n%b" % (coding, chunked(packed)),
    ):
        for blocks in cuts(reply):
            assert b"".join(map(ReplyReader().feed, blocks)) == EPOCH


@pytest.mark.parametrize("step", [50, 100_000])
def test_a_compressed_body_cannot_blow_up(step):
    bomb, body = gzip.compress(bytes(10_000_000)), body_for({"content-encoding": "gzip"})
    assert sum(len(body.feed(bomb[at : at + step])) for at in range(0, len(bomb), step)) < 400_000
    assert "unpacks to far more" in body.error
