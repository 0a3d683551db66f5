"""RTCM for the tests, made and read without the code under test: by pyrtcm, and by strings of bits."""

import numpy as np
from pyproj import Transformer
from pyrtcm import RTCMMessage, calc_crc24q

ZIMMERWALD = (4331291.084, 567554.849, 4633127.032)
STATIONS = (1005, 1006, 1032)

_TO_ECEF = Transformer.from_crs(4937, 4936)


def ecef(lat, lon, height):
    return np.array(_TO_ECEF.transform(lat, lon, height))


def geodetic(xyz):
    return _TO_ECEF.transform(*xyz, direction="INVERSE")


def frame(*fields, size=0):
    """From (value, bits) pairs, padded with zeros to `size` bytes."""
    bits = "".join(format(value % (1 << width), f"0{width}b") for value, width in fields)
    bits = bits.ljust(max(8 * size, -(-len(bits) // 8) * 8), "0")
    body = b"\xd3" + (len(bits) // 8).to_bytes(2) + int(bits, 2).to_bytes(len(bits) // 8)
    return body + calc_crc24q(body).to_bytes(3)


def station(xyz=ZIMMERWALD, station_id=7, number=1005):
    x, y, z = ((round(axis * 10_000), 38) for axis in xyz)
    if number == 1032:
        return frame((1032, 12), (station_id, 12), (99, 12), (0, 6), x, y, z)
    antenna = [(1234, 16)] if number == 1006 else []
    return frame((number, 12), (station_id, 12), (0, 6), (0b1110, 4), x, (2, 2), y, (1, 2), z, *antenna)


def observations(second, number=1074, more=False, station_id=7, size=30):
    """An MSM without satellites."""
    return frame((number, 12), (station_id, 12), (round(second * 1000), 30), (more, 1), size=size)


def epoch(second, xyz=ZIMMERWALD, station_id=7):
    """A station message, and an epoch of GPS and Galileo."""
    gps, galileo = (observations(second, n, n == 1074, station_id) for n in (1074, 1094))
    return station(xyz, station_id) + gps + galileo


def split(data):
    """The good frames in `data`."""
    frames, at = [], 0
    while (at := data.find(b"\xd3", at)) >= 0:
        candidate = data[at : at + 6 + int.from_bytes(data[at + 1 : at + 3])]
        whole = (
            len(candidate) >= 6 and candidate[1] < 4 and len(candidate) == 6 + int.from_bytes(candidate[1:3])
        )
        if whole and calc_crc24q(candidate) == 0:
            frames.append(candidate)
            at += len(candidate)
        else:
            at += 1
    return frames


def number(one):
    return int.from_bytes(one[3:5]) >> 4


def numbers(frames):
    return [number(one) for one in frames]


def only(frames, *wanted):
    return [one for one in frames if number(one) in wanted]


def decode(one):
    return RTCMMessage(one[3:-3])


def position(one):
    message = decode(one)
    return np.array([message.DF025, message.DF026, message.DF027])


def text(frames):
    """What the 1029s among these say."""
    return "".join(one[12:-3].decode() for one in only(frames, 1029))


def gga(lat, lon, height, fix=1, separation=48.0, talker="GP"):
    """`height` is ellipsoidal."""

    def angle(degrees, digits, signs):
        whole, minutes = divmod(round(abs(degrees) * 60, 8), 60)
        return f"{int(whole):0{digits}d}{minutes:011.8f},{signs[int(degrees < 0)]}"

    place = f"{angle(lat, 2, 'NS')},{angle(lon, 3, 'EW')}"
    return nmea(
        f"{talker}GGA,120000.00,{place},{fix},12,0.8,{height - separation:.4f},M,{separation},M,1.0,0007"
    )


def nmea(body):
    return f"${body}*{np.bitwise_xor.reduce(list(body.encode())):02X}\r\n".encode()
