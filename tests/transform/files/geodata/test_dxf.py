"""Drawings made by ezdxf, and read by it afterwards."""

import ezdxf
import numpy as np
import pytest
from ezdxf import bbox
from ezdxf.math import Vec2, Vec3
from ezdxf.render import mleader

from tests.transform.files.geodata.vectors import LINE, read
from tests.transform.files.running import NEW, OLD, as_points, close, refusal, rewritten

pytestmark = [pytest.mark.usefixtures("grids"), pytest.mark.filterwarnings("ignore:Non closed ring")]
A, B, C = map(Vec3, LINE)
FLAT = [point.vec2 for point in (A, B, C)]


def moved(document, path, *route):
    document.saveas(path / "a.dxf")
    output, told = rewritten(path / "a.dxf", *route)
    result = ezdxf.readfile(output)
    assert not result.audit().has_errors
    return result, told


def places(entity):
    """In the world, by ezdxf."""
    kind, values = entity.dxftype(), entity.dxf
    if kind == "POLYLINE":
        return (
            list(entity.points_in_wcs())
            if not entity.is_poly_face_mesh
            else [v.dxf.location for v in entity.vertices[:3]]
        )
    if kind == "LWPOLYLINE":
        return list(entity.vertices_in_wcs())
    if kind == "SPLINE":
        return [*entity.fit_points, *entity.control_points]
    names = (
        "location",
        "start",
        "end",
        "center",
        "insert",
        "align_point",
        "vtx0",
        "vtx1",
        "vtx2",
        "defpoint2",
    )
    found = [values.get(name) for name in names if values.is_supported(name) and values.hasattr(name)]
    return (
        list(entity.ocs().points_to_wcs(found))
        if kind in ("CIRCLE", "ARC", "TEXT", "INSERT", "SOLID")
        else found
    )


@pytest.mark.parametrize("version", ["R12", "R2018"])
def test_entities_move_and_all_else_stays(tmp_path, version):
    document = ezdxf.new(version)
    space, mirrored = document.modelspace(), {"extrusion": (0, 0, -1)}
    space.add_point(A, {"layer": "Brücke"})
    space.add_line(A, B.vec2)
    space.add_3dface([A, B, C])
    space.add_solid([A, B, C])
    space.add_circle((-A.x, A.y, -A.z), 2, mirrored)
    space.add_arc(A, 5, 10, 100)
    space.add_text("1001", rotation=30).set_placement(A)
    space.add_polyline3d([A, B, C])
    space.add_polyline2d(FLAT)
    space.add_polyface().append_face([A, B, C])
    document.blocks.new("bolt").add_circle((0, 0), 0.5)
    space.add_blockref("bolt", A, {"rotation": 45}).add_attrib("NR", "1", B)
    document.layout("Layout1").add_line((0, 0), (210, 297))
    if version != "R12":
        space.add_lwpolyline([(-x, y, 0.5) for x, y in FLAT], "xyb", dxfattribs=mirrored)
        space.add_open_spline([A, B, C, A])
        space.add_ellipse(A, (3, 1, 0), 0.5)
        space.add_mtext("text", {"insert": A})
        tilted = space.add_circle((0, 0, 0), 1, {"extrusion": (1, 2, 3)})
        tilted.dxf.center = tilted.ocs().from_wcs(A)
    result, _ = moved(document, tmp_path)
    for old, new in zip(space, result.modelspace(), strict=True):
        close(places(new), as_points(places(old)))
    close(result.modelspace().query("INSERT")[0].attribs[0].dxf.insert, as_points([B]))
    old, new = ((tmp_path / name).read_bytes().splitlines() for name in ("a.dxf", "a_new.dxf"))
    assert new[1].startswith(b"epochcaster: LV95+LHN95")
    changed = {int(old[at - 1]) for at, line in enumerate(new[2:]) if line != old[at]}
    assert changed <= {*range(10, 14), *range(20, 24), *range(30, 34)}
    assert result.blocks["bolt"][0].dxf.center == (0, 0)
    assert result.layout("Layout1").query("LINE")[0].dxf.end == (210, 297)
    assert len(read(tmp_path / "a_new.dxf")[1]) == len(read(tmp_path / "a.dxf")[1])


@pytest.mark.parametrize("target", [NEW, "UTM32+LHN95"])
def test_a_long_arc_still_meets_its_neighbours(tmp_path, target):
    document = ezdxf.new()
    arc = document.modelspace().add_arc((-A.x, A.y, -A.z), 800, 20, 75, dxfattribs={"extrusion": (0, 0, -1)})
    [new] = moved(document, tmp_path, OLD, target)[0].modelspace()
    expected = as_points([arc.start_point, arc.end_point], OLD, target)
    close([new.start_point.vec2, new.end_point.vec2], expected[:, :2])


def test_between_projections_directions_turn(tmp_path):
    document = ezdxf.new()
    document.blocks.new("arrow").add_line((0, 0), (1, 0))
    document.modelspace().add_ellipse(A, (30, 10, 0), 0.5)
    document.modelspace().add_blockref("arrow", A)
    ellipse, insert = moved(document, tmp_path, OLD, "UTM32+LN02")[0].modelspace()
    expected = as_points([A + Vec3(30, 10), A + Vec3(1, 0)], OLD, "UTM32+LN02")[:, :2]
    close([ellipse.start_point.vec2, next(insert.virtual_entities()).dxf.end.vec2], expected, 0.001)


def test_a_contour_gets_one_elevation_and_says_what_that_costs(tmp_path):
    document, corners = ezdxf.new(), [(634000, 127000), (639000, 121000)]
    document.modelspace().add_lwpolyline(corners, dxfattribs={"elevation": 1500})
    document.modelspace().add_polyline2d(corners, dxfattribs={"elevation": (0, 0, 1500)})
    result, told = moved(document, tmp_path)
    light, heavy = result.modelspace()
    heights = as_points([(*corner, 1500) for corner in corners])[:, 2]
    close([light.dxf.elevation, heavy.dxf.elevation.z], [heights.mean()] * 2)
    assert f"up to {np.ceil(np.ptp(heights) * 500):.0f} mm from their right height" in told


def test_what_is_drawn_in_place_inside_a_block_moves(tmp_path):
    document = ezdxf.new(setup=["dimstyles"])
    space = document.modelspace()
    document.blocks.new("inner").add_line(A, B)
    document.blocks.new("plan").add_blockref("inner", (0, 0))
    space.add_blockref("plan", (0, 0))
    space.add_aligned_dim(FLAT[0], FLAT[1], 2).render()
    hatch = space.add_hatch()
    hatch.paths.add_polyline_path(FLAT)
    hatch.paths.add_edge_path().add_ellipse(FLAT[1], (4, 1), 0.5)
    leader = space.add_multileader_mtext("Standard")
    leader.set_content("note")
    leader.add_leader_line(mleader.ConnectionSide.left, [FLAT[0]])
    leader.build(FLAT[0] + Vec2(9, 9))
    result, _ = moved(document, tmp_path)
    close(result.blocks["inner"][0].dxf.end, as_points([B]))
    for old, new in zip(space, result.modelspace(), strict=True):
        before, after = (bbox.extents([one], fast=True) for one in (old, new))
        close(
            [after.extmin.vec2, after.extmax.vec2], as_points([before.extmin.vec2, before.extmax.vec2]), 0.01
        )


def test_what_cannot_be_moved_is_named(tmp_path):
    document = ezdxf.new("R2000")
    document.modelspace().add_point(A)
    document.modelspace().add_3dsolid().sat = ["400 0 1 0"]
    document.saveas(path := tmp_path / "a.dxf")
    assert '1 "3DSOLID"' in refusal(path)
    assert "plane coordinates" in refusal(path, OLD, "CHTRS95")
    path.write_bytes(path.read_bytes()[:-20])
    assert "export it again" in refusal(path)
