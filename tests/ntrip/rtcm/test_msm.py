"""MSM4 from the larger kinds, judged by pyrtcm and RTKLIB."""

import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import parse_msm

from ntrip.rtcm.fields import FieldError
from ntrip.rtcm.framing import Framer, seal
from ntrip.rtcm.msm import as_msm4
from tests.support import rtcm
from tests.support.feeds import Bench
from tests.support.msm import cut_short, msm
from tests.support.needs import program, shared

LARGER = [first + kind for first in range(1070, 1140, 10) for kind in (5, 6, 7)]
HEADER = ("DF003", "DF393", "DF409", "DF411", "DF412", "DF417", "DF418", "DF394", "DF395", "DF396")
NO_RANGE_MS, NO_PHASE_MS = -(2.0**-10), -(2.0**-8)
STROMLO = "rtk/stromlo/week-rollover-STR{}.rtcm3"


def least_lock_ms(extended):
    """DF407 counts milliseconds up to 64, and then doubles its step after every 32."""
    return sum(2 ** max(0, step // 32 - 1) for step in range(extended))


def cells_of(frame):
    return parse_msm(rtcm.decode(frame))[2]


def compare(frame):
    """Gives the number of cells."""
    before, after = rtcm.decode(frame), rtcm.decode(as_msm4(frame))
    assert after.identity == before.identity[:3] + "4"
    assert [getattr(after, key) for key in HEADER] == [getattr(before, key) for key in HEADER]
    (old_head, old_satellites, old_cells), (head, satellites, cells) = parse_msm(before), parse_msm(after)
    assert head["epoch"] == old_head["epoch"]
    assert all(new.items() <= old.items() for old, new in zip(old_satellites, satellites, strict=True))
    for old, new in zip(old_cells, cells, strict=True):
        if "DF400" in old:
            assert new.items() <= old.items()
            continue
        assert all(new[key] == old[key] for key in ("CELLPRN", "CELLSIG", "DF420"))
        assert abs(new["DF400"] - old["DF405"]) <= 2**-25
        assert abs(new["DF401"] - old["DF406"]) <= 2**-30
        assert (new["DF400"] == NO_RANGE_MS) == (old["DF405"] == NO_RANGE_MS)
        assert (new["DF401"] == NO_PHASE_MS) == (old["DF406"] == NO_PHASE_MS)
        assert abs(new["DF403"] - old["DF408"]) <= 0.5
    return len(cells)


def recorded(path):
    return rtcm.only(Framer().feed(path.read_bytes()), *LARGER)


def test_every_cell_of_the_recordings_is_within_half_a_step():
    paths = [path for path in shared("rtcm").iterdir() if path.is_file()]
    assert sum(compare(frame) for path in paths for frame in recorded(path)) > 10_000


def test_so_are_those_of_mount_stromlo():
    """Every 41st frame, since pyrtcm is slow."""
    assert sum(map(compare, recorded(shared(STROMLO.format(17)))[::41])) > 3000


def test_a_lock_time_is_the_longest_that_is_not_too_long():
    steps_ms = [0, *(32 << step for step in range(15))]
    assert least_lock_ms(704) == 67_108_864
    for first in range(0, 1024, 32):
        locks = range(first, first + 32)
        cells = cells_of(as_msm4(msm(1077, cells=[(0, 0, lock, 0, 0) for lock in locks])))
        for lock, cell in zip(locks, cells, strict=True):
            true_ms = least_lock_ms(lock) if lock <= 704 else 0
            assert steps_ms[cell["DF402"]] == max(step for step in steps_ms if step <= true_ms)


@pytest.mark.parametrize("number", [1076, 1077])
def test_the_ends_of_each_range(number):
    cases = {
        (-(2**19), -(2**23), 0, 1, 0): (-(2**14), -(2**21), 0, 1, 0),  # invalid stays so
        (2**19 - 16, 2**23 - 2, 0, 0, 1023): (-(2**14), -(2**21), 0, 0, 63),  # rounds out of range
        (15 - 2**19, 1 - 2**23, 0, 1, 1015): (-(2**14), -(2**21), 0, 1, 63),
        (2**19 - 17, 2**23 - 3, 0, 1, 8): (2**14 - 1, 2**21 - 1, 0, 1, 1),  # the last that fit
        (16 - 2**19, 2 - 2**23, 0, 0, 727): (1 - 2**14, 1 - 2**21, 0, 0, 45),
        (-1, -1, 0, 0, 728): (0, 0, 0, 0, 46),  # a carry that must not reach its neighbour
        (-17, -3, 0, 0, 0): (-1, -1, 0, 0, 0),
    }
    assert as_msm4(msm(number, cells=list(cases))) == msm(1074, cells=list(cases.values()))


def test_what_is_not_whole_is_refused():
    too_many = rtcm.frame((1077, 12), (0, 61), (0x1FF, 64), (0xFF, 32), size=1000)
    for frame in (cut_short(msm(1077)), cut_short(msm(1075)), rtcm.frame((1077, 12), size=20), too_many):
        with pytest.raises(FieldError):
            as_msm4(frame)


@given(st.sampled_from(LARGER), st.binary(max_size=300))
def test_any_payload_is_converted_or_refused(number, rest):
    try:
        converted = as_msm4(seal((number << 4).to_bytes(2) + rest))
    except FieldError:
        return
    assert rtcm.decode(converted).identity == f"{number // 10}4"


def solve(folder, base, rover):
    """The fixed positions, by time."""
    for name, data in (("base", base), ("rover", rover)):
        (folder / name).write_bytes(data)
        options = f"-r rtcm3 -tr 2018/07/14 23:50:00 -v 3.03 -o {name}.obs -n {name}.nav {name}"
        subprocess.run([program("convbin"), *options.split()], cwd=folder, check=True, capture_output=True)
    # GPS, Galileo and BeiDou, from when both streams run. The GLONASS channels take longer to arrive in 1020.
    (folder / "systems").write_text("pos1-navsys=41\n")
    options = "-k systems -ts 2018/07/14 23:50:20 -p 2 -f 2 -e -r -4467102.3061 2683039.5304 -3666949.9820"
    command = [program("rnx2rtkp"), *options.split(), "rover.obs", "base.obs", "base.nav", "rover.nav"]
    lines = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    rows = [line.split() for line in lines.splitlines() if not line.startswith("%")]
    return {row[1]: np.array(row[2:5], dtype=float) for row in rows if row[5] == "1"}


def test_rtklib_fixes_mount_stromlo_as_well_from_our_msm4(tmp_path):
    """The first two minutes, since RTKLIB is slow."""
    base, rover = (shared(STROMLO.format(station)).read_bytes() for station in (17, 24))
    base, rover = base[: len(base) // 9], rover[: len(rover) // 9]
    mount = Bench("msm = 4")
    listener = mount.rover()
    mount.push(base)
    assert not rtcm.only(listener.frames, *LARGER)
    before, after = solve(tmp_path, base, rover), solve(tmp_path, b"".join(listener.writes), rover)
    worst_m = max(np.linalg.norm(after[at] - before[at]) for at in before.keys() & after.keys())
    print(f"fixed {len(before)} and {len(after)}, at most {1000 * worst_m:.2f} mm apart")
    assert len(after) >= len(before) > 60
    assert worst_m <= 0.001
