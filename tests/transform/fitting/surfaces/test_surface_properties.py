import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transform import Transformer, TransformError
from transform.fitting.surfaces.points import MAX_RESIDUAL_M, read_points

cells = st.text(max_size=8) | st.floats().map(repr) | st.sampled_from(["", "-1", "1e300", "check", "h", "H"])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.integers(0, 1), st.integers(0, 6), cells)
def test_any_cell_gives_a_plausible_point_or_a_refusal(row, column, cell):
    rows = [
        ["point", "lat", "lon", "h", "H", "sigma_mm", "role"],
        ["A", "46.9", "7.5", "650", "600", "5", ""],
    ]
    rows[row][column] = cell
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        path.write_text("".join(",".join(cells) + "\n" for cells in rows), encoding="utf-8")
        try:
            points, _ = read_points(path, Transformer("CHTRS95", "CHTRS95+NAVIGATION"))
        except TransformError:
            return
    assert (abs(points.residual_m) <= MAX_RESIDUAL_M).all()
    assert np.isfinite([points.lat_deg, points.lon_deg, points.sigma_m]).all()
    assert all(name.isprintable() for name in points.names)
