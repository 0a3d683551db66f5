import csv

import pytest
from pynmeagps import NMEAReader

from ntrip.correction.positions import positions
from ntrip.protocol.gga import GgaReader, make_gga
from tests.support import rtcm
from tests.support.feeds import YEAR, Bench
from tests.support.needs import shared


@pytest.fixture
def sentences():
    with shared("nmea/gga_all_receivers.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_every_receivers_sentence_reads_as_in_pynmeagps(sentences):
    used = 0
    for row in sentences:
        reader = GgaReader()
        # One log marks with "|" where the network split the sentence.
        *_, gga = (reader.feed(part.encode()) for part in f"{row['sentence']}\r\n".split("|"))
        whole = row["sentence"].replace("|", "")
        if row["checksum"] == "bad" or whole.count(",") < 13 or whole.split(",")[6] in ("", "0"):
            assert gga is None, whole
            continue
        theirs = NMEAReader.parse(whole if "*" in whole else f"{whole}*00", validate=0)
        assert (gga.lat_deg, gga.lon_deg) == pytest.approx((theirs.lat, theirs.lon), abs=1e-9), whole
        assert (gga.fix, gga.altitude_m, gga.separation_m) == (
            theirs.quality,
            *(None if v == "" else v for v in (theirs.alt, theirs.sep)),
        )
        used += 1
    assert used > 100


def test_every_shape_moved_to_bern_is_reported_in_lv95(sentences, proj_grids):
    mount, reported = Bench("epoch = 1993.0"), 0
    for row in sentences:
        if GgaReader().feed(f"{row['sentence']}\r\n".encode()):
            fields = row["sentence"][1:].partition("*")[0].split(",")
            fields[2:6] = "4657.06468", "N", "00726.31795", "E"  # the old observatory, LV95's origin
            (position,) = positions(mount.correction, [GgaReader().feed(rtcm.nmea(",".join(fields)))], YEAR)
            assert (position.east_m, position.north_m) == pytest.approx((2_600_000, 1_200_000), abs=1)
            assert (position.heights, position.frame, position.epoch) == ("LHN95", "CHTRS95", 1993.0)
            if fields[9] and not fields[11]:
                assert position.height_m == pytest.approx(float(fields[9]), abs=0.01)
            reported += 1
    assert reported > 100


def test_a_real_rtk_log_gives_its_last_position():
    data = shared("nmea/nmea-rtk.log").read_bytes()
    last = NMEAReader.parse([line for line in data.splitlines() if b"GGA," in line][-1])
    gga = GgaReader().feed(data)
    assert (gga.lat_deg, gga.height_m, gga.is_corrected) == (
        pytest.approx(last.lat, abs=1e-9),
        last.alt + last.sep,
        True,
    )


@pytest.mark.parametrize(
    ("sentence", "why"),
    [
        (b"$GPGGA,1,4630.0,N,00800.0,E,1,5,1,900,M,48,M,,*00\r\n", "checksum"),
        (b"$GPGGA,1,4630.0,N,00800.0,E,1,5,1,900,M,4\r\n", "cut short"),
        (rtcm.nmea("GPGGA,1,4630.0,N"), "cut short"),
        (rtcm.nmea("GPGGA,1,9130.0,N,00800.0,E,1,5,1,900,M,48,M,,"), "latitude is over 90"),
        (rtcm.nmea("GPGGA,1,4675.0,N,00800.0,E,1,5,1,900,M,48,M,,"), "latitude is not"),
        (
            rtcm.nmea("GPGGA,1,473.5000,N,00800.0,E,1,5,1,900,M,48,M,,"),
            "latitude is not degrees and two digits",
        ),
        (rtcm.nmea("GPGGA,1,4630.0,N,83.5000,E,1,5,1,900,M,48,M,,"), "longitude is not"),
        (rtcm.nmea("GPGGA,1,46.5,N,8.0,E,1,5,1,900,M,48,M,,"), "latitude is not"),
        (rtcm.nmea("GPGGA,1,4630.0,,00800.0,E,1,5,1,900,M,48,M,,"), "N or S"),
        (rtcm.nmea("GPGGA,1,0000.0,N,00000.0,E,1,5,1,0,M,0,M,,"), "no fix"),
        (rtcm.nmea("GNGGA,120000.00,,,,,0,00,99.99,,,,,,"), "no fix"),
    ],
)
def test_what_cannot_be_trusted_is_ignored_and_named(sentence, why):
    reader = GgaReader()
    assert reader.feed(sentence) is None
    assert why in reader.problem
    assert reader.feed(rtcm.gga(46.5, 8, 900))
    assert reader.problem is None


@pytest.mark.parametrize(
    ("height", "why"),
    [
        ("+00400,M,600.000,M", "separation"),
        ("+00400,M,195.000,M", "separation"),
        ("2950,F,,", "metres"),
        ("nan,M,48,M", "height"),
        ("high,M,48,M", "height"),
    ],
)
def test_the_place_is_used_where_only_the_height_is_unsound(height, why):
    reader = GgaReader()
    gga = reader.feed(rtcm.nmea(f"GPGGA,1,4630.0,N,00800.0,E,1,5,1,{height},,"))
    assert (gga.lat_deg, gga.lon_deg, gga.height_m) == (46.5, 8, None)
    assert why in reader.problem


def test_our_own_sentence_keeps_its_ellipsoidal_height():
    gga = GgaReader().feed(make_gga(46.5, 8, 900).sentence)
    assert gga.altitude_m + gga.separation_m == pytest.approx(900, abs=1e-4)


def test_a_sentence_counts_without_its_line_end():
    assert GgaReader().feed(rtcm.gga(46.5, 8, 900).strip()).height_m == 900


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("4560.000,N,00760,E,4", (46, 8, 4)),
        ("030.,S,030,W,04", (-0.5, -0.5, 4)),
        ("9000.0,S,18000.0,W,9", (-90, -180, 9)),
        ("4560.001,N,00800.0,E,4", None),
        ("4630.0,N,18000.1,E,4", None),
        ("-4630.0,N,00800.0,E,4", None),
        ("4630e0,N,00800.0,E,4", None),
        ("4630.0,NE,00800.0,,4", None),
        ("4630.0,N,00800.0,E,10", None),
    ],
)
def test_the_edges_of_a_position(place, expected):
    reader = GgaReader()
    gga = reader.feed(rtcm.nmea(f"GPGGA,1,{place},5,1,900,M,48,M,,"))
    assert (gga and (gga.lat_deg, gga.lon_deg, gga.fix)) == expected
    assert bool(reader.problem) == (expected is None)
