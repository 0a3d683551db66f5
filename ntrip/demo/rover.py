"""A simulated rover, which connects over TCP and reads its stream as a receiver would."""

from typing import NamedTuple

from ntrip.protocol.client import StreamUrl
from ntrip.protocol.gga import make_gga
from ntrip.rtcm.framing import Framer, number_of
from ntrip.rtcm.station import REFERENCE_POINTS, Station
from ntrip.rtcm.transformation import NODES, RESIDUALS
from ntrip.sources.upstream import open_upstream

_TIMEOUT_S = 120.0


class Place(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float
    height_m: float


PLACES = (
    Place("Bern", 46.9480, 7.4474, 590.0),
    Place("Zurich", 47.3779, 8.5403, 455.0),
    Place("Davos", 46.8027, 9.8360, 1610.0),
    Place("Jungfraujoch", 46.5475, 7.9851, 3620.0),
)


class SimulatedRover:
    def __init__(self, place: Place, url: StreamUrl) -> None:
        self.place, self.url = place, url
        self.station: Station | None = None
        self.last: dict[int, bytes] = {}

    async def run(self) -> None:
        # It plays an RTK rover on a tripod; the caster would rightly doubt a GGA marked as simulated.
        gga, framer = make_gga(*self.place[1:], fix=4), Framer()

        def receive(data: bytes) -> None:
            for frame in framer.feed(data):
                self.last[number_of(frame)] = frame
                if number_of(frame) in REFERENCE_POINTS:
                    self.station = Station(frame)

        upstream = await open_upstream(self.url, 2, None, _TIMEOUT_S, gga)
        raise await upstream.listen(receive, gga)

    @property
    def separation_m(self) -> float | None:
        """What its 1023 tells it to subtract from its ellipsoidal height."""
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
        return float(grid["mean_height_m"] + sum(weight * grid[NODES[n][2]] for n, weight in weights.items()))
