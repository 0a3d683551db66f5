"""For the same input, `replay` gives the bytes that release 2851b52 gave.

That release wrote replay_as_released.json, by running this file in a checkout of it:

    PYTHONPATH=. python PATH/TO/test_replay_as_released.py > replay_as_released.json

Change an entry only where a result of that release has been corrected.
"""

import hashlib
import json
import os
import struct
import tempfile
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ntrip.cli.main import app
from ntrip.rtcm.framing import Framer
from tests.support import rtcm
from tests.support.feeds import simulated_model
from tests.support.needs import shared

SOURCE, GGA, RESTART = 1, 2, 4
THUN = (4349985.312, 581472.915, 4613749.204)
VISP = (4372874.501, 605234.118, 4588997.730)


def base(second, xyz=rtcm.ZIMMERWALD, station_id=7):
    """A second of a simulated base. Its station messages come now before, now after the observations."""
    week_s = second % 604_800
    glonass_ms = (second - 18 + 10_800) % 86_400 * 1000
    parts = [
        rtcm.observations(week_s, 1077, True, station_id),
        rtcm.frame((1087, 12), (station_id, 12), (0, 3), (glonass_ms, 27), (1, 1), size=30),
        rtcm.observations(week_s, 1097, False, station_id),
    ]
    if second % 5 == 0:
        parts.insert(second % 4, rtcm.station(xyz, station_id))
    if second % 15 == 1:
        parts += [rtcm.station(xyz, station_id, 1006), rtcm.station(VISP, station_id, 1032)]
    if second % 7 == 0:
        parts += [rtcm.frame((1019, 12), (second % 32, 6), size=61), b"noise"]
    return b"".join(parts)


def simulated_stream():
    """Plain RTCM across a full hour, which begins before its station message and changes its station."""
    return b"".join(base(s) if s < 3640 else base(s, THUN, 8) for s in range(3583, 3660))


def simulated_session():
    """Our recording of a rover that drives and climbs: across 23:00, and after a pause across midnight."""
    start_s = int(datetime(2026, 3, 10, 22, 59, 20, tzinfo=UTC).timestamp())
    records = []
    for step, at_s in enumerate([*range(start_s, start_s + 80), *range(start_s + 3600, start_s + 3680)]):
        station = (rtcm.ZIMMERWALD, 7) if step < 25 else (THUN, 8) if step < 130 else (VISP, 9)
        data = base(at_s + 18, *station)
        if step in (62, 130):
            records.append((at_s - 0.1, RESTART, b"" if step == 62 else b"B"))
        records.append((at_s, SOURCE, data[:50]))
        if step >= 4 and step % 3:  # in the middle of an epoch, or after it
            place = rtcm.gga(46.85 - 0.003 * step, 7.5 + 0.002 * step, 600 + 9 * step, fix=4)
            records.append((at_s + (0.1 if step % 2 else 0.5), GGA, place))
        records.append((at_s + 0.2, SOURCE, data[50:]))
    head = b'EPOCHCASTER RECORDING 1 {"source": "A"}\n'
    return head + b"".join(
        struct.pack(">dBI", at, kind, len(data)) + data for at, kind, data in sorted(records)
    )


MODEL = 'epoch = 1993.0\nmodel = "simulated"\n'
NAVIGATION, LN02 = f'{MODEL}heights = "NAVIGATION"\n', 'epoch = 1993.0\nheights = "LN02"\n'
FILTERS = "drop_messages = [1019, 1097, 1127]\nmessage_period_s = { 1077 = 5, 1005 = 10 }\nadd_1008 = true\n"
SWISS_MOUNTPOINTS = {
    "plain": "",
    "filters": FILTERS,
    "epoch": MODEL,
    "epoch, swiss model": "epoch = 1993.0",
    "epoch, filters": MODEL + FILTERS,
    "epoch, hold": f'{MODEL}on_drift = "hold"',
    "epoch, disconnect": f'{MODEL}on_drift = "disconnect"',
    "navigation": f"{NAVIGATION}repeat_s = 7",
    "navigation, LV95": f'{NAVIGATION}projection = "LV95"',
    "LN02": LN02,
    "LN02, PROJ's grids": f'{LN02}grids = "proj"',
    "LN02 by station": f'{LN02}height_method = "station"',
    "LN02, LV95": f'{LN02}projection = "LV95"',
}
ITRF_MOUNTPOINTS = {
    "plain": "",
    "ITRF2020": 'frame = "ITRF2020"',
    "ITRF2020, filters": f'frame = "ITRF2020"\n{FILTERS}',
}
REAL = (
    "rtcm/trimble.rtcm",
    "rtcm/leica.rtcm",
    "rtcm/1012_first.rtcm",
    "rtcm/piksi-5Hz.rtcm3",
    "rtcm/switch-legacy-msm-legacy-msm.rtcm",
    "rtcm/ublox-zed-f9r.log",
    "rtcm/pygpsdata-NTRIP-USCL00CHL0.log",
    "rtk/base_reencoded.rtcm3",
)
SIMULATED = {"simulated stream": simulated_stream, "simulated session": simulated_session}
ALPS, JAPAN = "46.55,7.95,2000", "35.34,139.52,65"

CASES = [
    *(("simulated session", mountpoint, "") for mountpoint in SWISS_MOUNTPOINTS),
    *(("simulated stream", mountpoint, ALPS) for mountpoint in SWISS_MOUNTPOINTS),
    *(("simulated stream", mountpoint, "") for mountpoint in ("epoch", "navigation", "LN02")),
    *(("simulated session", mountpoint, ALPS) for mountpoint in ("navigation", "LN02 by station")),
    ("simulated stream", "epoch", JAPAN),
    *((recording, mountpoint, "") for recording in REAL for mountpoint in ITRF_MOUNTPOINTS),
    ("rtk/base_reencoded.rtcm3", "ITRF2020", JAPAN),
]


def name_of(case):
    return " | ".join(filter(None, case))


def with_texts_as_released(data):
    """The release sent its 1029s under station 0, and cut them after 127 characters."""
    frames, text = [], b""
    for frame in Framer().feed(data):
        if rtcm.number(frame) != 1029:
            frames.append(frame)
        elif not (text := text + frame[12:-3]).endswith(b" "):
            when = int.from_bytes(frame[6:11]) >> 7
            for part in (text[at : at + 127] for at in range(0, len(text), 127)):
                sizes = (len(part), 7), (len(part), 8)
                frames.append(
                    rtcm.frame((1029, 12), (0, 12), (when, 33), *sizes, *((one, 8) for one in part))
                )
            text = b""
    assert sum(map(len, Framer().feed(data))) == len(data)
    return b"".join(frames)


def data_frame(name):
    return rtcm.frame(
        (1302, 12), (len(name), 5), *((ord(letter), 8) for letter in name), (1, 1), (7, 5), (0, 3)
    )


def replayed(folder, recording, mountpoint, rover):
    """The digest decides; the counts say where to look."""
    config, path, output = folder / "caster.toml", folder / "in", folder / "out"
    if recording in SIMULATED:
        path.write_bytes(SIMULATED[recording]())
        frame, keys = "CHTRS95", SWISS_MOUNTPOINTS[mountpoint]
    else:
        path, frame, keys = shared(recording), "ITRF2014", ITRF_MOUNTPOINTS[mountpoint]
    source = f'type = "push"\npassword = "x"\nframe = "{frame}"\nepoch = "observation"\n'
    model = simulated_model(folder / "v.tif", lambda lat, lon: (lon - 6, lat - 49, 0.5 + 3 * (47 - lat)))
    config.write_text(
        f'{model}[sources.A]\n{source}[sources.B]\n{source}[mountpoints.M]\nsource = ["A", "B"]\n{keys}'
    )
    arguments = [config, "--mountpoint", "M", "--source", "A", "--input", path, "--output", output]
    arguments += [] if recording == "simulated session" else ["--date", "2021-03-19"]
    arguments += ["--rover", rover] if rover else []
    result = CliRunner().invoke(app, ["replay", *map(str, arguments)])
    assert output.exists(), result.exception
    data = output.read_bytes()
    data = with_texts_as_released(data) if recording in SIMULATED else data
    if "switch" in recording and mountpoint != "plain":
        # The release let a new station's observations out before its coordinate, so the order differs.
        data = b"".join(sorted(Framer().feed(data)))
    if "by station" in mountpoint and __name__ != "__main__":
        # The one correction: its 1302 now says that the station has heights in it.
        assert data_frame("CHTRS95") not in data
        data = data.replace(data_frame("CHTRS95+LN02 in station"), data_frame("CHTRS95"))
    counts = sorted(Counter(rtcm.numbers(Framer().feed(data))).items())
    return {
        "status": result.exit_code,
        "messages": " ".join(f"{number}x{count}" for number, count in counts),
        "sha256": hashlib.sha256(data).hexdigest(),
    }


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_replay_gives_the_bytes_of_the_release(tmp_path, request, case):
    if "LN02" in case[1]:
        request.getfixturevalue("grids")
    released = json.loads(Path(__file__).with_name("replay_as_released.json").read_text())
    assert replayed(tmp_path, *case) == released[name_of(case)]


if __name__ == "__main__":
    os.environ["EPOCHCASTER_DATA"] = str(shared("grids"))
    results = {}
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            results[name_of(case)] = replayed(Path(folder), *case)
    print(json.dumps(results, indent=1))
