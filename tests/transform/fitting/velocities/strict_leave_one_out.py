"""The up velocity of every station in and around Switzerland, predicted by a fit that never saw it.

    python -m tests.transform.fitting.velocities.strict_leave_one_out euref_all.csv

merges the sites, looks for outliers and estimates the covariance anew for each, which takes minutes.
"""

import sys
from pathlib import Path

import numpy as np

from transform.fitting.sites import merge, rms
from transform.fitting.velocities.fit import FitSettings
from transform.fitting.velocities.station_files import read_stations
from transform.fitting.velocities.summary import within_two_sigma
from transform.geodesy.coordinates import Bounds

SWITZERLAND = Bounds(5.9, 45.8, 10.5, 47.85)


def main(path):
    stations, settings = read_stations(path), FitSettings(frame="ETRF2000")
    stations.velocities_mm_yr[:2] = np.nan
    lat, lon, values, sigmas = up = stations.component("up")
    site = merge(up, settings.merge_within_m)[1]
    counted = np.flatnonzero(SWITZERLAND.contains(lat, lon))
    fits = {}
    for title, group in (("twins stay in", np.arange(len(site))), ("twins leave too", site)):
        errors, spreads = [], []
        for i in counted:
            rest = group != group[i]
            if rest.tobytes() not in fits:
                fits[rest.tobytes()] = settings.fit_components(stations.only(rest))["up"]
            fit = fits[rest.tobytes()]
            value, sigma = fit.field("collocation").predict(lat[i], lon[i])
            errors.append(values[i] - value)
            spreads.append(np.hypot(sigma, fit.covariance.noise_factor * sigmas[i]))
        share = within_two_sigma(np.array(errors), np.array(spreads))
        print(
            f"{title}: {len(errors)} stations, {rms(np.array(errors)):.4f} mm/yr rms, "
            f"{np.abs(errors).max():.2f} at worst, {share:.1%} in 2 sigma"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
