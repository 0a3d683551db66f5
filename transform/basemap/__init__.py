"""Borders and towns, by which a reader finds their way on a map. Nothing is computed from them."""

from pathlib import Path
from typing import NamedTuple

OUTLINES = Path(__file__).parent / "outlines.json"
"""The countries of Europe as GeoJSON. README.md beside it gives the origin."""


class Town(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float


# Where two names would cover each other, a map keeps the earlier one.
TOWNS = [
    Town("Bern", 46.95, 7.44),
    Town("Zürich", 47.37, 8.54),
    Town("Genève", 46.20, 6.14),
    Town("Basel", 47.56, 7.59),
    Town("Lugano", 46.00, 8.95),
    Town("Chur", 46.85, 9.53),
    Town("Sion", 46.23, 7.36),
    Town("Milano", 45.46, 9.19),
    Town("München", 48.14, 11.58),
    Town("Lyon", 45.76, 4.84),
    Town("Torino", 45.07, 7.68),
    Town("Innsbruck", 47.27, 11.39),
    Town("Lausanne", 46.52, 6.63),
    Town("Luzern", 47.05, 8.31),
    Town("St. Gallen", 47.42, 9.37),
    Town("Neuchâtel", 46.99, 6.93),
    Town("Davos", 46.80, 9.83),
    Town("Brig", 46.32, 7.99),
    Town("Bellinzona", 46.19, 9.02),
    Town("St. Moritz", 46.50, 9.84),
    Town("Schaffhausen", 47.70, 8.63),
    Town("Andermatt", 46.64, 8.59),
    Town("Interlaken", 46.69, 7.86),
    Town("Fribourg", 46.80, 7.16),
    Town("Zermatt", 46.02, 7.75),
    Town("Aarau", 47.39, 8.04),
    Town("Delémont", 47.36, 7.34),
    Town("Scuol", 46.80, 10.30),
    Town("Vaduz", 47.14, 9.52),
    Town("Strasbourg", 48.58, 7.75),
    Town("Stuttgart", 48.78, 9.18),
    Town("Grenoble", 45.19, 5.72),
    Town("Bolzano", 46.50, 11.35),
    Town("Venezia", 45.44, 12.33),
    Town("Paris", 48.86, 2.35),
    Town("Wien", 48.21, 16.37),
    Town("Berlin", 52.52, 13.40),
    Town("Roma", 41.90, 12.50),
    Town("London", 51.51, -0.13),
    Town("Madrid", 40.42, -3.70),
    Town("Warszawa", 52.23, 21.01),
    Town("Stockholm", 59.33, 18.07),
    Town("Oslo", 59.91, 10.75),
    Town("Helsinki", 60.17, 24.94),
]
