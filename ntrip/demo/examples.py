"""Small simulated inputs for the manual's walk-throughs. Each file's name says that it is simulated."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ntrip.demo.satellites import observed
from transform import Transformer
from transform.grids.geotiff import write_height_grid

_WRITTEN_BY_HAND = Path(__file__).with_name("practice")
_RECORDED_S = 1_773_921_600  # 2026-03-19 12:00 UTC
_RECORDED_EPOCH = 2026.21
_STATIONS = {"base": (2634000, 1127000, 650), "rover": (2637000, 1127500, 660)}  # in the Valais

# The simulated earth is GRS80 with one more spherical harmonic, which lifts Switzerland by about 50 m.
_C22 = 9e-6
_GRS80_TERMS = {(0, 0): 1.0, (2, 0): -4.84166855e-4, (4, 0): 7.90304e-7, (6, 0): -1.687e-9}
_RADIUS_M = 6378137.0


def write_examples(folder: Path) -> None:
    shutil.copytree(_WRITTEN_BY_HAND, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    lat, lon = np.meshgrid(np.linspace(48, 45.5, 26), np.linspace(5.5, 11, 56), indexing="ij")
    items = {"name": "SIMULATED", "frame": "CHTRS95", "provisional": "true"}
    write_height_grid(folder / "simulated_geoid.tif", 5.5, 48, 0.1, 0.1, _geoid_m(lat, lon), items)
    _recordings(folder)
    for write in (_velocities, _levelling, _levelled_points, _gravity):
        write(folder, np.random.default_rng(1))


def _geoid_m(lat: Any, lon: Any) -> Any:
    return _RADIUS_M * _C22 * np.sqrt(15) / 2 * np.cos(np.radians(lat)) ** 2 * np.cos(np.radians(2 * lon))


def _uplift_mm_yr(lat: Any, lon: Any) -> Any:
    return 1.5 * np.exp(-(((lat - 46.3) / 0.5) ** 2) - ((lon - 8.5) / 1.5) ** 2)


def _hills_m(lat: Any, lon: Any) -> Any:
    return 900 + 300 * np.sin(31 * lat) * np.cos(23 * lon)


def _table(path: Path, **columns: Any) -> None:
    rows = zip(*map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)
    lines = (",".join(cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row) for row in rows)
    path.write_text("\n".join([",".join(columns), *lines, ""]))


def _names(numbers: Any) -> list[str]:
    return [f"SIM{number}" for number in numbers]


def _recordings(folder: Path) -> None:
    """Two stations that give their official coordinates, though the ground has since carried them away."""
    official = Transformer(f"LV95+{folder.absolute() / 'simulated_geoid.tif'}", "CHTRS95-XYZ")
    carry = Transformer("CHTRS95-XYZ", "CHTRS95-XYZ")
    for number, (name, known) in enumerate(_STATIONS.items(), 1):
        said: Any = official.transform(*known, 1993.0)
        true: Any = carry.transform(said[0], said[1], said[2], 1993.0, _RECORDED_EPOCH)
        frames = observed(number, said, true, _RECORDED_S, 60)
        (folder / f"simulated_{name}.rtcm3").write_bytes(b"".join(frames))


def _velocities(folder: Path, random: np.random.Generator) -> None:
    lat, lon = random.uniform((45.6, 5.7), (48.0, 10.7), (120, 2)).T.round(4)
    true = [0.1 * (lon - 7.5), 0.3 * (46.9 - lat), _uplift_mm_yr(lat, lon)]
    east, north, up = random.normal(true, 0.15).round(2)
    speeds = {"ve": east, "vn": north, "vu": up, "se": 0.15, "sn": 0.15, "su": 0.15}
    _table(folder / "simulated_velocities.csv", station=_names(range(120)), lat=lat, lon=lon, **speeds)


def _levelling(folder: Path, random: np.random.Generator) -> None:
    """A mesh of six by six benchmarks, levelled three times with 0.8 mm of noise per root km."""
    row, column = np.divmod(np.arange(36), 6)
    lat, lon = 47.3 - 0.2 * row, 7 + 0.3 * column
    height_m = _hills_m(lat, lon).round(3)
    marks = {"station": _names(range(36)), "lat": lat, "lon": lon, "height": height_m}
    _table(folder / "simulated_benchmarks.csv", **marks, gravity=9.806)
    sections = [(n, n + 1) for n in range(36) if column[n] < 5] + [(n, n + 6) for n in range(30)]
    start, end = np.tile(sections, (3, 1)).T
    epoch = np.repeat([1920, 1970, 2020], len(sections))
    start_m, end_m = (
        height_m[n] + _uplift_mm_yr(lat[n], lon[n]) * (epoch - 2000) / 1e3 for n in (start, end)
    )
    dh = random.normal(end_m - start_m, 0.0008 * np.sqrt(23)).round(5)
    ends = {"from": _names(start), "to": _names(end)}
    _table(folder / "simulated_sections.csv", **ends, dh=dh, epoch=epoch, length_km=23)


def _levelled_points(folder: Path, random: np.random.Generator) -> None:
    """Levelled heights that are a bump of 10 cm away from the geoid's, with 3 mm of noise."""
    lat, lon = random.uniform((46.8, 7.35), (47.0, 7.65), (100, 2)).T.round(7)
    bump_m = 0.1 * np.exp(-(((lat - 46.9) / 0.06) ** 2) - ((lon - 7.5) / 0.09) ** 2)
    levelled_m = _hills_m(lat, lon).round(3)
    h = random.normal(levelled_m + _geoid_m(lat, lon) + bump_m, 0.003).round(3)
    points = {"point": _names(range(100)), "lat": lat, "lon": lon, "h": h, "H": levelled_m}
    _table(folder / "simulated_levelled.csv", **points, role=np.repeat(["control", "check"], [80, 20]))


def _gravity(folder: Path, random: np.random.Generator) -> None:
    lat, lon = np.meshgrid(np.arange(45.7, 48.1, 0.04), np.arange(5.8, 9.2, 0.04), indexing="ij")
    height_m = _hills_m(lat, lon).round()
    anomaly_mgal = 9.81e5 * _geoid_m(lat, lon) / _RADIUS_M + 0.1119 * (height_m - 900)  # a Bouguer plate
    _table(folder / "simulated_elevation.csv", lat=lat, lon=lon, height=height_m)
    _table(
        folder / "simulated_anomaly.csv", lat=lat, lon=lon, anomaly=random.normal(anomaly_mgal, 0.5).round(1)
    )
    terms = _GRS80_TERMS | {(2, 2): _C22}
    head = f"modelname SIMULATED\nearth_gravity_constant 3.986005e14\nradius {_RADIUS_M}\nmax_degree 120\n"
    lines = (f"gfc {n} {m} {terms.get((n, m), 0)} 0\n" for n in range(121) for m in range(n + 1))
    (folder / "simulated_global.gfc").write_text(f"{head}end_of_head\n{''.join(lines)}")
