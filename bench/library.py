"""The library against pyproj: a million points from CHTRS95 to LV95 + LN02, in one run.

    python bench/library.py

Needs both sets of grids: `epochcaster data fetch` and `epochcaster data import reframeLib.jar`.
Fails if a case without a change of epoch takes more than 1.5 times as long as pyproj.
"""

import sys
import time
from functools import partial

import numpy as np
import pyproj

from transform import Transformer
from transform.grids import store

POINTS = 1_000_000
ROUNDS = 5
LIMIT = 1.5


def reference() -> pyproj.Transformer:
    """The shortest pipeline that does the job, with PROJ's LN02 grid."""
    grid = store.find(store.LN02_TIF, "this benchmark")
    return pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad "
        f'+step +inv +proj=vgridshift +grids="{grid}" +multiplier=1 +step +proj=push +v_3 '
        "+step +proj=cart +ellps=GRS80 +step +proj=helmert +x=-674.374 +y=-15.056 +z=-405.346 "
        "+step +inv +proj=cart +ellps=bessel +step +proj=pop +v_3 "
        "+step +proj=somerc +lat_0=46.9524055555556 +lon_0=7.43958333333333 +k_0=1 "
        "+x_0=2600000 +y_0=1200000 +ellps=bessel"
    )


def main() -> int:
    random = np.random.default_rng(1)
    lat, lon, height = (random.uniform(*span, POINTS) for span in ((45.9, 47.7), (6.0, 10.4), (300, 3000)))
    exact, flat = (Transformer("CHTRS95", "LV95+LN02", grids=grids) for grids in ("reframe", "proj"))
    cases = {
        "pyproj, PROJ's grid": partial(reference().transform, lon, lat, height),
        "library, PROJ's grid": partial(flat.transform, lat, lon, height),
        "library, REFRAME's grids": partial(exact.transform, lat, lon, height),
        "the same, from epoch 2026.0": partial(exact.transform, lat, lon, height, 2026.0),
    }
    best = dict.fromkeys(cases, np.inf)
    results = {}
    for _ in range(ROUNDS):  # In turns and in processor time, so that other load falls on all alike.
        for name, run in cases.items():
            start = time.process_time()
            results[name] = np.array(run())
            best[name] = min(best[name], time.process_time() - start)
    theirs, ours, *_ = results.values()
    ratios = [seconds / best["pyproj, PROJ's grid"] for seconds in best.values()]
    for (name, seconds), ratio in zip(best.items(), ratios, strict=True):
        print(f"{name:30} {seconds:6.3f} s  {ratio:5.2f} x pyproj")
    apart_mm = 1000 * np.abs(ours - theirs).max(axis=1)
    print("Largest difference with the same grid: E {:.3f}, N {:.3f}, H {:.3f} mm".format(*apart_mm))
    # The pipeline shifts the datum at the LN02 height, 50 m too low, which moves E and N by a millimetre.
    return int(max(ratios[1:3]) > LIMIT or apart_mm.max() > 2)


if __name__ == "__main__":
    sys.exit(main())
