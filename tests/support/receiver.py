"""What a receiver does with 1021 to 1027, from pyrtcm's decoded fields and PROJ alone."""

from pyproj import Transformer

from tests.support.rtcm import decode, only


def receiver_height(frames, lat, lon, height):
    """The height that a rover at this ellipsoidal position shows, by the last 1021 and 1023 in `frames`."""
    return _height(frames, (lat, lon), _helmert(frames, lat, lon, height)[2])


def receiver_plane(frames, lat, lon, height, grid_in_target=False):
    """East, north and height, by the last full set."""
    target = _helmert(frames, lat, lon, height)
    projection = decode(only(frames, 1025, 1027)[-1])
    if projection.DF170 == 1:
        assert projection.DF002 == 1025
        step = (
            f"+proj=tmerc +lat_0={projection.DF171} +lon_0={projection.DF172} +x_0={projection.DF174}"
            f" +y_0={projection.DF175} +k_0={(993_000 + projection.DF173) / 1e6}"
        )
    else:
        assert (projection.DF002, projection.DF170) == (1027, 7)
        step = (
            f"+proj=omerc +lat_0={projection.DF183} +lonc={projection.DF184} +alpha={projection.DF185}"
            f" +gamma={projection.DF185 + projection.DF186} +k_0={(993_000 + projection.DF187) / 1e6}"
            f" +x_0={projection.DF188} +y_0={projection.DF189}"
        )
    ellipsoid = _ellipsoids(decode(only(frames, 1021)[-1]))[1]
    east, north = Transformer.from_pipeline(f"{step} {ellipsoid}").transform(target[1], target[0])
    return east, north, _height(frames, target[:2] if grid_in_target else (lat, lon), target[2])


def receiver_in_catalogue_lv95(frames, lat, lon, height):
    """East, north and height for a job with the datum from 1021 and the Swiss projection from a catalogue."""
    target = _helmert(frames, lat, lon, height)
    east, north = Transformer.from_crs(4150, 2056).transform(*target[:2])
    return east, north, _height(frames, (lat, lon), target[2])


def _ellipsoids(helmert):
    axes = ((helmert.DF166, helmert.DF167), (helmert.DF168, helmert.DF169))
    return [f"+a={6_370_000 + a} +b={6_350_000 + b}" for a, b in axes]


def _helmert(frames, lat, lon, height):
    helmert = decode(only(frames, 1021)[-1])
    assert (helmert.DF159, helmert.DF160, helmert.DF161, helmert.DF162) == (0, 0, 0, 0)
    source, target = _ellipsoids(helmert)
    shift = (helmert.DF156, helmert.DF157, helmert.DF158)
    if source == target and not any(shift):
        return lat, lon, height
    pipeline = (
        f"+proj=pipeline +step +proj=cart {source}"
        f" +step +proj=helmert +x={shift[0]} +y={shift[1]} +z={shift[2]} +step +inv +proj=cart {target}"
    )
    lon, lat, height = Transformer.from_pipeline(pipeline).transform(lon, lat, height)
    return lat, lon, height


def _height(frames, place, target_height):
    helmert, grid = decode(only(frames, 1021)[-1]), decode(only(frames, 1023)[-1])
    assert (helmert.DF151, grid.DF191, grid.DF213, grid.DF147) == (1, 1, 0, helmert.DF147)
    north = (place[0] * 3600 - grid.DF192) / grid.DF194 + 0.5
    east = (place[1] * 3600 - grid.DF193) / grid.DF195 + 0.5
    assert -1e-5 <= min(north, east) <= max(north, east) <= 1 + 1e-5, "the rover is outside the middle cell"
    north_west, north_east, south_west, south_east = (getattr(grid, f"DF201_{n:02d}") for n in (6, 7, 10, 11))
    upper = north_west + east * (north_east - north_west)
    lower = south_west + east * (south_east - south_west)
    return target_height - (grid.DF198 + lower + north * (upper - lower))
