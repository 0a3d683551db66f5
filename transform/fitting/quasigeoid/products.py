"""The quasigeoid, surface gravity and deflections of the vertical: as grids, and at a user's points."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from transform.files.tables import Table, read_table
from transform.fitting import columns
from transform.fitting.quasigeoid.cells import as_lattice
from transform.fitting.quasigeoid.global_model import MGAL
from transform.fitting.quasigeoid.solution import Quasigeoid
from transform.fitting.quasigeoid.terrain import PLATE_MGAL_M
from transform.geodesy.coordinates import Floats, Geodetic
from transform.geodesy.ellipsoid import to_ecef
from transform.gravity import normal_gravity_at_height
from transform.grids.geotiff import HEIGHT_BAND, write_grid, write_height_grid
from transform.grids.grid import Grid, Lattice
from transform.swiss import plausible
from transform.swiss.projection import to_ch1903plus

GRAVITY_BAND = "simple_bouguer_anomaly"
_POINT_COLUMNS = {"point": columns.NAME, **columns.POSITIONS, "height": columns.with_units("height", "H")}


@dataclass(frozen=True)
class Products:
    quasigeoid: Lattice
    gravity: Lattice
    deflections: Lattice

    @classmethod
    def of(cls, solution: Quasigeoid) -> "Products":
        cells, (xi, eta) = solution.height_anomaly, solution.deflections_arcsec()
        return cls(
            # Rounding hides the last digits, which differ from one library to the next.
            as_lattice(cells, {HEIGHT_BAND: cells.values.round(4)}),
            as_lattice(cells, {GRAVITY_BAND: solution.bouguer_mgal.round(2)}),
            as_lattice(cells, {"xi": xi.round(3), "eta": eta.round(3)}),
        )

    def write(
        self, quasigeoid: Path, gravity: Path | None, deflections: Path | None, metadata: Mapping[str, str]
    ) -> None:
        nodes = self.quasigeoid
        corner = nodes.west_deg, nodes.north_deg, nodes.step_lon_deg, nodes.step_lat_deg
        write_height_grid(quasigeoid, *corner, nodes.bands[HEIGHT_BAND], metadata)
        if gravity:
            write_grid(gravity, self.gravity, "mGal", {**metadata, "TYPE": "GRAVITY_ANOMALY"})
        if deflections:
            write_grid(
                deflections, self.deflections, "arc-second", {**metadata, "TYPE": "VERTICAL_DEFLECTION"}
            )

    def at_points(self, table: Table) -> dict[str, Iterable[str]]:
        lat_deg, lon_deg = columns.positions_deg(table)
        height_m = table.numbers("height") * columns.metres_per_unit(table, "height", 1.0)
        quasigeoid, gravity, deflections = (Grid("", "", [nodes]) for nodes in vars(self).values())
        with columns.blaming_rows(table):
            plausible.check_height(height_m)
            [height_anomaly_m] = quasigeoid.sample(lat_deg, lon_deg, what="the quasigeoid")
        xi, eta = deflections.sample(lat_deg, lon_deg)
        found: dict[str, Iterable[str]] = (
            {"point": columns.names(table, "point")} if table.has("point") else {}
        )
        found |= {
            "lat": columns.decimals(lat_deg, 7),
            "lon": columns.decimals(lon_deg, 7),
            "height": columns.decimals(height_m, 4),
            "height_anomaly_m": columns.decimals(height_anomaly_m, 4),
            "gravity_mgal": columns.decimals(
                surface_gravity_m_s2(gravity, lat_deg, lon_deg, height_m) / MGAL, 1
            ),
            "xi_arcsec": columns.decimals(xi, 2),
            "eta_arcsec": columns.decimals(eta, 2),
        }
        if not table.has("lat"):
            xi, eta = on_bessel(lat_deg, lon_deg, xi, eta)
            found |= {
                "xi_bessel_arcsec": columns.decimals(xi, 2),
                "eta_bessel_arcsec": columns.decimals(eta, 2),
            }
        return found


def read_points(path: Path) -> Table:
    return read_table(path, _POINT_COLUMNS, ["point", *columns.POSITIONS])


def surface_gravity_m_s2(grid: Grid, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> Floats:
    """On the ground, which is at this normal height."""
    grid.require([GRAVITY_BAND], ["mgal"])
    [bouguer_mgal] = grid.sample(lat_deg, lon_deg, GRAVITY_BAND)
    return normal_gravity_at_height(lat_deg, height_m) + (bouguer_mgal + PLATE_MGAL_M * height_m) * MGAL


def on_bessel(lat_deg: Floats, lon_deg: Floats, xi: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Deflections in arc seconds, from the normal of GRS80 to that of CH1903+."""
    swiss = to_ch1903plus(to_ecef(Geodetic(lat_deg, lon_deg, np.zeros_like(lat_deg))))
    eastward_deg = (lon_deg - swiss.lon_deg) * np.cos(np.radians(lat_deg))
    return xi + 3600 * (lat_deg - swiss.lat_deg), eta + 3600 * eastward_deg
