"""A simulated rover, which connects over TCP and reads its stream as a receiver would."""

import asyncio
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ntrip.correction.stations import minus
from ntrip.protocol.client import StreamUrl
from ntrip.protocol.gga import Gga, distance_m, make_gga
from ntrip.rtcm.framing import Framer, number_of
from ntrip.rtcm.station import REFERENCE_POINTS, Station, Vector
from ntrip.rtcm.transformation import HELMERT, NODES, RESIDUALS
from ntrip.sources.upstream import Upstream, open_upstream
from transform.geodesy.coordinates import Ecef, Geodetic
from transform.geodesy.ellipsoid import BESSEL, to_ecef, to_geodetic, translate

_TIMEOUT_S = 120.0


class Place(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float
    height_m: float


DAVOS = Place("Davos", 46.8027, 9.8360, 1610.0)
MATTERTAL = Place("Mattertal", 46.2937, 7.8815, 700.0)
PLACES = (
    DAVOS,
    Place("Geneva", 46.2044, 6.1432, 430.0),
    Place("Zurich", 47.3779, 8.5403, 455.0),
    Place("Jungfraujoch", 46.5475, 7.9851, 3620.0),
    MATTERTAL,
)
# Roughly the road from Visp by Stalden, St. Niklaus and Täsch to Zermatt.
_ROAD = (
    MATTERTAL[1:],
    (46.233, 7.871, 850),
    (46.177, 7.803, 1170),
    (46.068, 7.777, 1500),
    (46.024, 7.749, 1660),
)
_SPEED_M_S = 20


def on_the_road(driven_m: float) -> Gga:
    """Up the valley, down again, and so on."""
    steps_m = [distance_m(make_gga(*one), *other[:2]) for one, other in pairwise(_ROAD)]
    marks_m = np.cumsum([0, *steps_m])
    at_m = marks_m[-1] - abs(driven_m % (2 * marks_m[-1]) - marks_m[-1])
    lat_deg, lon_deg, height_m = (float(np.interp(at_m, marks_m, axis)) for axis in np.transpose(_ROAD))
    return make_gga(lat_deg, lon_deg, height_m, fix=4)


class SimulatedRover:
    def __init__(self, place: Place, url: StreamUrl) -> None:
        self.place, self.url = place, url
        self.station: Station | None = None
        self.last: dict[int, bytes] = {}
        self._upstream: Upstream | None = None

    async def run(self) -> None:
        # It plays an RTK rover on a tripod; the caster would rightly doubt a GGA marked as simulated.
        gga, framer = make_gga(*self.place[1:], fix=4), Framer()

        def receive(data: bytes) -> None:
            for frame in framer.feed(data):
                self.last[number_of(frame)] = frame
                if number_of(frame) in REFERENCE_POINTS:
                    self.station = Station(frame)

        self._upstream = await open_upstream(self.url, 2, None, _TIMEOUT_S, gga)
        raise await self._upstream.listen(receive, gga)

    def report_result(self, source_m: Vector) -> None:
        """A fixed rover's GGA holds its result, which has moved from its place as its station has."""
        assert self._upstream
        assert self.station
        result = translate(self._ecef(), *minus(self.station.position_m, source_m))
        lat_deg, lon_deg, height_m = map(float, to_geodetic(result))
        self._upstream.expect_data(make_gga(lat_deg, lon_deg, height_m, fix=4))

    async def drive(self) -> None:
        assert self._upstream
        for second in count(1):
            await asyncio.sleep(1)
            self._upstream.expect_data(on_the_road(_SPEED_M_S * second))

    @property
    def separation_m(self) -> float | None:
        """What its 1021 and 1023 tell it to subtract from its ellipsoidal height."""
        if RESIDUALS.number not in self.last:
            return None
        grid = RESIDUALS.decode(self.last[RESIDUALS.number])
        north = (self.place.lat_deg * 3600 - grid["origin_lat_arcsec"]) / grid["spacing_lat_arcsec"] + 0.5
        east = (self.place.lon_deg * 3600 - grid["origin_lon_arcsec"]) / grid["spacing_lon_arcsec"] + 0.5
        weights = {
            5: north * (1 - east),
            6: north * east,
            9: (1 - north) * (1 - east),
            10: (1 - north) * east,
        }
        residual_m = grid["mean_height_m"] + sum(weight * grid[NODES[n][2]] for n, weight in weights.items())
        datum = HELMERT.decode(self.last[HELMERT.number])
        on_bessel = to_geodetic(translate(self._ecef(), datum["dx_m"], datum["dy_m"], datum["dz_m"]), BESSEL)
        return float(self.place.height_m - on_bessel.height_m + residual_m)

    def _ecef(self) -> Ecef:
        return to_ecef(Geodetic(*np.array(self.place[1:])))
