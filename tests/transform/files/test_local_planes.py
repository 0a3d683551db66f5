"""A site's own grid, whose small numbers say nothing about themselves."""

import ezdxf
import pytest

from tests.support.command import epochcaster
from tests.transform.files.geodata.test_interlis import ITF
from tests.transform.files.running import close, refusal, rewritten, run, saved

ORIGIN = 2634000 + 1127000j


def national(east, north):
    """The site's grid is turned by a right angle."""
    point = ORIGIN + 1j * complex(east, north)
    return point.real, point.imag


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    corners = enumerate([(0, 0), (100, 0), (90, 80), (0, 60)])
    rows = "".join(",".join(map(str, (name, *corner, *national(*corner)))) + "\n" for name, corner in corners)
    control = saved(folder / "control.csv", "name,E1,N1,E2,N2\n" + rows)
    assert not epochcaster(
        "model", "plane", control, "--fit", "helmert", "--output", folder / "site.json"
    ).returncode
    return folder / "site.json"


def test_points_need_no_heights_and_x_and_y_get_a_question(site):
    assert "--columns E=Y,N=X or --columns E=X,N=Y" in run("-", site, "LV95", input="X,Y\n10,20").error
    close(run("-", site, "LV95", "--columns", "E=X,N=Y", input="X,Y\n10,20").figures("EN"), national(10, 20))


def test_a_drawing_turns_with_its_grid(site, tmp_path):
    document = ezdxf.new(setup=["dimstyles"])
    document.modelspace().add_arc((10, 20), 5, 0, 90)
    document.modelspace().add_text("A").set_placement((10, 20))
    document.modelspace().add_linear_dim((10, 25), (10, 20), (30, 22)).render()
    document.saveas(tmp_path / "a.dxf")
    arc, text, dimension = ezdxf.readfile(rewritten(tmp_path / "a.dxf", site, "LV95")[0]).modelspace()
    close([arc.start_point.vec2, dimension.dxf.defpoint3.vec2], [national(15, 20), national(30, 22)])
    close([text.dxf.rotation, dimension.get_measurement()], [90, 20])


def test_interlis_1_is_refused(site, tmp_path):
    assert "look like any other numbers" in refusal(saved(tmp_path / "a.itf", ITF), site, "LV95")
