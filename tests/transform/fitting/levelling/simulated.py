"""Simulated levelling: lines between the junctions of a mesh, over rising mountains."""

from dataclasses import dataclass

import numpy as np

from tests.support.values import csv_rows

SIGMA_MM_SQRT_KM = 0.8


def uplift_mm_yr(lat, lon):
    return 1.5 * np.exp(-(((lat - 46.4) / 0.5) ** 2) - ((lon - 8.5) / 1.5) ** 2)


def mean_normal_gravity(lat, height_m):
    """GRS80's series, with half the free-air gradient: another formula than the one under test."""
    sin2 = np.sin(np.radians(lat)) ** 2
    at_sea = 9.7803267715 * (1 + sin2 * (0.0052790414 + sin2 * (0.0000232718 + sin2 * 0.0000001262)))
    return at_sea - (3.0877e-6 - 4.4e-9 * sin2) * height_m / 2 + 7.2e-13 * height_m**2 / 3


@dataclass
class Simulated:
    lat: np.ndarray
    lon: np.ndarray
    height_m: np.ndarray
    """Normal heights at 2000.0."""
    velocity_mm_yr: np.ndarray
    gravity: np.ndarray
    sections: list
    """From, to, height difference in m, epoch, length in km."""

    def write(self, folder):
        marks = zip(self.lat, self.lon, self.height_m, self.gravity, strict=True)
        (folder / "simulated_benchmarks.csv").write_text(
            "station,lat,lon,height,gravity\n"
            + "".join(f"P{n},{a:.8f},{b:.8f},{h:.6f},{g:.8f}\n" for n, (a, b, h, g) in enumerate(marks))
        )
        (folder / "simulated_sections.csv").write_text(
            "from,to,dh,epoch,length_km\n"
            + "".join(f"P{a},P{b},{dh:.6f},{t:.5f},{km:.3f}\n" for a, b, dh, t, km in self.sections)
        )
        return folder / "simulated_sections.csv", folder / "simulated_benchmarks.csv"


def simulate(side, per_line, seed=1, noise=1.0, campaigns=(1920, 1970, 2010)):
    """`side` by `side` junctions. Each line has `per_line` sections and its own year in each campaign."""
    random = np.random.default_rng(seed)
    places = [
        (46 + 1.5 * row / (side - 1), 6.5 + 3.5 * column / (side - 1))
        for row, column in np.ndindex(side, side)
    ]
    ends = [(n, n + 1) for n in range(side**2) if (n + 1) % side] + [
        (n, n + side) for n in range(side**2 - side)
    ]
    lines = []
    for first, last in ends:
        between = np.linspace(places[first], places[last], per_line + 1)[1:-1]
        lines.append([first, *range(len(places), len(places) + len(between)), last])
        places += map(tuple, between)
    lat, lon = np.transpose(places)
    height_m = 1200 + 800 * np.sin(5 * lat) * np.cos(3 * lon)
    velocity = uplift_mm_yr(lat, lon)
    gravity = 9.8075 - 2e-6 * height_m + 5e-4 * np.sin(7 * lon + 4 * lat)

    sections = []
    for campaign in campaigns:
        for line in map(np.array, lines):
            epoch = campaign + random.uniform(0, 10)
            now_m = height_m[line] + velocity[line] * (epoch - 2000) / 1000
            potential = now_m * mean_normal_gravity(lat[line], now_m)
            km = np.hypot(111 * np.diff(lat[line]), 76 * np.diff(lon[line])).round(3)
            dh = np.diff(potential) / ((gravity[line[1:]] + gravity[line[:-1]]) / 2)
            dh += noise * random.normal(0, SIGMA_MM_SQRT_KM * np.sqrt(km)) / 1000
            sections += zip(line[:-1], line[1:], dh, [epoch] * len(dh), km, strict=True)
    return Simulated(lat, lon, height_m, velocity, gravity, sections)


def rows(path):
    return csv_rows(path.read_text())
