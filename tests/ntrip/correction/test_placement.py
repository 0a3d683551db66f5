import numpy as np
import pytest
from pyproj import Geod

from ntrip.correction.heights.windows import cut_windows
from ntrip.correction.placement import regions_around
from ntrip.protocol.gga import make_gga
from tests.support.feeds import Bench
from transform.geodesy.coordinates import Geodetic

PLACES = [(46.5, 8, 900, 4), (47.2, 9.5, 400, 1)]


@pytest.mark.parametrize(("metres", "holds"), [(49, True), (51, False)])
def test_each_region_reaches_50_m_every_way_and_keeps_to_its_kind_of_fix(metres, holds):
    regions = regions_around(Bench("epoch = 1993.0").correction, [make_gga(*place) for place in PLACES])
    for region, (lat, lon, height, fix) in zip(regions, PLACES, strict=True):
        ends = [Geod(ellps="GRS80").fwd(lon, lat, azimuth, metres) for azimuth in (0, 90, 180, 270)]
        moved = [(north, east, height) for east, north, _ in ends]
        moved += [(lat, lon, height + metres), (lat, lon, height - metres)]
        assert [region.holds(make_gga(*place, fix)) for place in moved] == [holds] * 6
        assert not region.holds(make_gga(lat, lon, height, 5 - fix))


@pytest.mark.parametrize("step_m", [0.0006, -0.0006, 0.0004])
def test_only_half_a_millimetre_at_the_rovers_own_cell_makes_a_new_grid(step_m):
    points = Geodetic(*np.repeat([[46.501], [8.001], [900]], 16, axis=1))
    level = cut_windows(points, lambda _: np.full((16, 16), 50.0))[0]
    windows = cut_windows(points, lambda _: 50 + step_m * np.eye(16))
    changed = [node for node, window in enumerate(windows, 1) if window.differs_from(level)]
    assert changed == ([6, 7, 10, 11] if abs(step_m) > 0.0005 else [])
