"""The few bases around a rover, so that it need not look at hundreds."""

import math
from collections.abc import Iterable

import numpy as np

from ntrip.protocol.gga import Gga
from ntrip.sources.stream.stream import Stream

FEW = 4


class Nearby:
    def __init__(self, streams: Iterable[Stream]) -> None:
        places_deg = {stream: place for stream in streams if (place := stream.guard.place_deg)}
        self._streams = list(places_deg)
        self._lat_deg, self._lon_deg = np.reshape(list(places_deg.values()), (-1, 2)).T

    def around(self, gga: Gga) -> list[Stream]:
        """The nearest by `distance_m`, in the order of the configuration."""
        if len(self._streams) <= FEW:
            return self._streams
        east_deg = ((gga.lon_deg + 180 - self._lon_deg) % 360 - 180) * math.cos(math.radians(gga.lat_deg))
        squares = (gga.lat_deg - self._lat_deg) ** 2 + east_deg**2
        nearest = np.flatnonzero(squares <= np.partition(squares, FEW - 1)[FEW - 1])
        return [self._streams[index] for index in nearest.tolist()]
