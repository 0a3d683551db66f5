import gzip

import numpy as np
import pytest

from transform.errors import TransformError
from transform.fitting.velocities.station_files import read_stations

# Simulated. On the equator at 90 degrees east, east is -X, north is Z and up is Y; the second
# station is at 45 degrees east, where east is (Y - X) / √2 and up is (X + Y) / √2.
SINEX = """%=SNX 2.02 SIM 26:001:00000 SIM 96:001:00000 25:365:00000 P 00018 2 S
+SOLUTION/ESTIMATE
*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S __ESTIMATED VALUE____ _STD_DEV___
     1 STAX   AAAA  A    1 15:001:00000 m    2 0.000000000000000E+00 0.10000E-02
     2 STAY   AAAA  A    1 15:001:00000 m    2 0.637813700000000E+07 0.10000E-02
     3 STAZ   AAAA  A    1 15:001:00000 m    2 0.000000000000000E+00 0.10000E-02
     4 VELX   AAAA  A    1 15:001:00000 m/y  2 0.900000000000000E-02 0.10000E-03
     5 VELY   AAAA  A    1 15:001:00000 m/y  2 0.900000000000000E-02 0.10000E-03
     6 VELZ   AAAA  A    1 15:001:00000 m/y  2 0.900000000000000E-02 0.10000E-03
     7 STAX   AAAA  A    2 15:001:00000 m    2 0.000000000000000E+00 0.10000E-02
     8 STAY   AAAA  A    2 15:001:00000 m    2 0.637813700000000E+07 0.10000E-02
     9 STAZ   AAAA  A    2 15:001:00000 m    2 0.000000000000000E+00 0.10000E-02
    10 VELX   AAAA  A    2 15:001:00000 m/y  2 -.100000000000000D-02 0.10000E-03
    11 VELY   AAAA  A    2 15:001:00000 m/y  2 0.300000000000000E-02 0.30000E-03
    12 VELZ   AAAA  A    2 15:001:00000 m/y  2 0.200000000000000E-02 0.20000E-03
    13 STAX   BBBB  A    1 15:001:00000 m    2 0.451002400000000E+07 0.10000E-02
    14 STAY   BBBB  A    1 15:001:00000 m    2 0.451002400000000E+07 0.10000E-02
    15 STAZ   BBBB  A    1 15:001:00000 m    2 0.000000000000000E+00 0.10000E-02
    16 VELX   BBBB  A    1 15:001:00000 m/y  2 0.100000000000000E-02 0.10000E-02
    17 VELY   BBBB  A    1 15:001:00000 m/y  2 0.100000000000000E-02 0.10000E-02
    18 VELZ   BBBB  A    1 15:001:00000 m/y  2 0.000000000000000E+00 0.10000E-02
    19 XPO    ----  -    1 15:001:00000 mas  2 0.100000000000000E+00 0.10000E-02
-SOLUTION/ESTIMATE
%ENDSNX
"""
MATRICES = {
    "L COVA": "    16    16  0.1E-05\n    17    16  0.96E-06  0.1E-05\n    18    16  0.0  0.0  0.1E-05",
    "U CORR": "    16    16  0.1E-02  0.96  0.0\n    17    17  0.1E-02  0.0\n    18    18  0.1E-02",
}


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "stations"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_stations(path)

    return run


@pytest.mark.parametrize(
    "content", [SINEX, gzip.compress(SINEX.encode()), SINEX.replace("\n", "\r\n")], ids=len
)
def test_sinex_gives_the_last_solution_in_local_axes(read, content):
    stations = read(content)
    assert stations.names.tolist() == ["AAAA", "BBBB"]
    assert stations.lon_deg == pytest.approx([90, 45])
    assert pytest.approx(np.array([[1, 2, 3], [0, 0, 2**0.5]])) == stations.velocities_mm_yr.T
    assert pytest.approx(np.array([[0.1, 0.2, 0.3], [1, 1, 1]])) == stations.sigmas_mm_yr.T


@pytest.mark.parametrize("kind", MATRICES)
def test_sinex_correlations_move_the_uncertainty_into_the_height(read, kind):
    block = f"+SOLUTION/MATRIX_ESTIMATE {kind}\n{MATRICES[kind]}\n-SOLUTION/MATRIX_ESTIMATE {kind}\n"
    stations = read(SINEX.replace("%ENDSNX", block + "%ENDSNX"))
    assert stations.sigmas_mm_yr[:, 1] == pytest.approx([0.2, 1, 1.4])


@pytest.mark.parametrize(
    "text",
    [
        "station,lon,lat,vu_mmyr,su_mmyr,C_gpu\nZ0,7.465273,46.877095,1.5,0.25,880.1",
        "Name;E;N;vu [m/a];su\nZ0;2'602'030,770;1'191'775,062;0,0015;0,00025",
        "id\tlatitude\tlongitude\tv_up [cm/yr]\tsigma_u [mm/yr]\n"
        "Z0\t46°52'37.54\"N\t7°27'54.98\"E\t0.15\t0.25",
        "station,lat,lon,ve,vn,vu,su\nZ0,46.877095,7.465273,,,1.5,0.25\nNONE,47,8,,,,",
    ],
)
def test_tables_in_many_forms(read, text):
    stations = read(text)
    assert (stations.names.tolist(), stations.components) == (["Z0"], ["up"])
    assert np.ravel(stations.component("up")) == pytest.approx([46.877095, 7.465273, 1.5, 0.25], abs=2e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,h\n47,8,500", "no velocities"),
        ("station,vu\nA,1", "no positions"),
        ("lat,lon,vu\n47,8,0.0012", "small enough to be in m/yr"),
        ("lat,lon,vu [mm]\n47,8,1", "write the unit"),
        ("lat [gon],lon [gon],vu\n52,8,1", "must be in degrees"),
        ("lat,lon,vu,su\n47,8,1,\n", "line 2: the up velocity needs a sigma"),
        ("lat,lon,vu,su\n47,8,1,-1\n", "line 2: the up velocity needs a sigma"),
        ("lat,lon,ve,vu\n47,8,1,1", "line 2: give both"),
        ("lat,lon,vu\n47,8,1\n47,8,x", "line 3"),
        ("lat,lon,vu\n1200000,2600000,1", "line 2: the latitude is beyond 90"),
        ("E,N,vu\n600000,200000,1", "not LV95"),
        (SINEX.replace("0.30000E-03", ""), "line 14 is not valid"),
        (SINEX.replace("%ENDSNX", ""), "ends before %ENDSNX"),
        (gzip.compress(SINEX.encode())[:200], "damaged"),
        (SINEX.replace("m/y ", "mm/y"), "line 7 .* must be in m/y"),
        (SINEX.replace("VELZ   BBBB", "VELZ   CCCC"), "BBBB lacks VELZ"),
        (SINEX.replace("VEL", "ACC"), "no velocities"),
    ],
    ids=lambda value: ascii(value)[:30] if isinstance(value, str) else "gzip",
)
def test_bad_files_say_what_and_where(read, text, message):
    with pytest.raises(TransformError, match=message):
        read(text)


def test_y_is_east_and_x_is_north(tmp_path):
    (path := tmp_path / "stations.csv").write_text("Punkt;X;Y;vu\nZ;1191775,03;2602030,74;0,4\n")
    stations = read_stations(path)
    assert [*stations.lat_deg, *stations.lon_deg] == pytest.approx([46.877095, 7.465273], abs=1e-6)
