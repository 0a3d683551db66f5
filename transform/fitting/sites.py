"""One component of the velocity: from stations to sites, without outliers, to a field."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import ndtr, stdtrit

from transform.fitting.covariance import Covariance, on_sphere_m
from transform.fitting.methods import METHODS, Collocation, Field
from transform.geodesy.coordinates import Floats, Mask

_FEWEST_TO_JUDGE = 8  # a covariance and a constant are five unknowns


class Measurements(NamedTuple):
    lat_deg: Floats
    lon_deg: Floats
    values: Floats
    sigmas: Floats

    def only(self, chosen: Mask) -> "Measurements":
        return Measurements(*(column[chosen] for column in self))


@dataclass(frozen=True)
class SiteFit:
    stations: Measurements
    sites: Measurements
    site_of_station: NDArray[np.intp]
    kept: Mask
    """False for the sites that are outliers."""
    covariance: Covariance

    def field(self, method: str) -> Field:
        return METHODS[method](*self.sites.only(self.kept), self.covariance)

    def leave_one_out(self, method: str) -> tuple[Floats, Floats]:
        """Every station, outliers too, minus the field without its whole site; and one sigma of that."""
        field, noise_factor = self.field(method), self.covariance.noise_factor
        predicted, sigmas = field.predict(self.sites.lat_deg, self.sites.lon_deg)
        variances = sigmas**2
        errors, sigmas = field.leave_one_out()
        predicted[self.kept] = self.sites.values[self.kept] - errors
        variances[self.kept] = sigmas**2 - (noise_factor * self.sites.sigmas[self.kept]) ** 2
        return (
            self.stations.values - predicted[self.site_of_station],
            np.sqrt(variances[self.site_of_station] + (noise_factor * self.stations.sigmas) ** 2),
        )


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def fit_sites(stations: Measurements, merge_within_m: float, outlier_sigmas: float) -> SiteFit:
    sites, site_of_station = merge(stations, merge_within_m)
    kept, covariance = _without_outliers(sites, outlier_sigmas)
    return SiteFit(stations, sites, site_of_station, kept, covariance)


def merge(stations: Measurements, within_m: float) -> tuple[Measurements, NDArray[np.intp]]:
    """One weighted mean for each group of close stations, and the group of each station."""
    count = len(stations.values)
    pairs = KDTree(on_sphere_m(*stations[:2])).query_pairs(within_m, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    site = connected_components(links, directed=False)[1].astype(np.intp)

    # The floor keeps one station with a tiny stated sigma from silencing its twins.
    floor = float(np.median(stations.sigmas)) / 2 or 1e-6
    weights = 1 / (stations.sigmas**2 + floor**2)

    def by_site(column: Floats) -> Floats:
        return np.bincount(site, column).astype(np.float64)

    weights /= by_site(weights)[site]
    lat_deg, lon_deg, values = (by_site(weights * column) for column in stations[:3])
    sigmas = np.sqrt(by_site((weights * stations.sigmas) ** 2))
    return Measurements(lat_deg, lon_deg, values, sigmas), site


def _without_outliers(sites: Measurements, limit_sigmas: float) -> tuple[Mask, Covariance]:
    """A suspect is judged by a covariance estimated without it, so that it cannot widen its own limit."""
    kept = np.ones(len(sites.values), dtype=bool)
    field = Collocation(*sites)
    while limit_sigmas > 0 and kept.sum() >= _FEWEST_TO_JUDGE:
        suspect = np.zeros_like(kept)
        suspect[kept] = _suspects(sites.only(kept), field, limit_sigmas)
        trial = Collocation(*sites.only(kept & ~suspect), near=field.covariance)
        accused = sites.only(suspect)
        predicted, sigmas = trial.predict(accused.lat_deg, accused.lon_deg)
        sigmas = np.hypot(sigmas, trial.covariance.noise_factor * accused.sigmas)
        # Student's t: with few sites the covariance is itself unsure.
        limit = -stdtrit(max(kept.sum() - suspect.sum() - 5, 1), ndtr(-limit_sigmas))
        guilty = suspect.copy()
        guilty[suspect] = abs(accused.values - predicted) > limit * sigmas
        if not guilty.any():
            break
        kept &= ~guilty
        field = trial if (guilty == suspect).all() else Collocation(*sites.only(kept), near=trial.covariance)
    return kept, field.covariance


def _suspects(sites: Measurements, field: Field, limit_sigmas: float) -> Mask:
    """The worst site, and those over the limit that are worse than the neighbours whom they drag along."""
    errors, sigmas = field.leave_one_out()
    scores = abs(errors) / sigmas
    places_m = on_sphere_m(*sites[:2])
    near = np.asarray(KDTree(places_m).query(places_m, k=_FEWEST_TO_JUDGE)[1])
    suspect = np.asarray((scores > limit_sigmas) & (scores >= scores[near].max(axis=1)))
    suspect[scores.argmax()] = True
    return suspect
