"""Interpolation of one scalar field, in any unit and over any extent.

    field = METHODS["collocation"](lat_deg, lon_deg, values, sigmas)
    values, sigmas = field.predict(lat_deg, lon_deg)
    errors, sigmas = field.leave_one_out()

Every method predicts a weighted mean w·y of the measurements y, with weights that sum to one, so none
falls to zero far from the data. They differ in the weights alone. With the estimated covariance (C among
the measurements, c from them to the place), the error variance of any such mean is

    signal² - 2 w·c + w·C·w + local²
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri

from transform.errors import TransformError
from transform.fitting.covariance import Covariance, estimate_covariance, on_sphere_m
from transform.geodesy.coordinates import Floats
from transform.planes import weights as by_distance
from transform.planes.triangles import Triangulation

MIN_POINTS = 3
MAX_POINTS = 4000  # several square matrices of this size are held at once
_BLOCK = 250


class Field(ABC):
    """A field fitted to measurements. Their `sigmas` may be zero. A given `covariance` is not estimated.

    `near` is as for `estimate_covariance`.
    """

    def __init__(
        self,
        lat_deg: Floats,
        lon_deg: Floats,
        values: Floats,
        sigmas: Floats,
        covariance: Covariance | None = None,
        near: Covariance | None = None,
    ) -> None:
        if not MIN_POINTS <= len(values) <= MAX_POINTS:
            remedy = "add some" if len(values) < MIN_POINTS else "merge close ones or fit a smaller area"
            raise TransformError(
                f"a fit takes {MIN_POINTS} to {MAX_POINTS} points, and there are {len(values)}; {remedy}"
            )
        if not np.isfinite([lat_deg, lon_deg, values, sigmas]).all():
            raise TransformError("a fit needs a finite position, value and sigma at every point")
        self._places_m = on_sphere_m(lat_deg, lon_deg)
        self._values = np.asarray(values, dtype=float)
        sigmas = np.asarray(sigmas, dtype=float)
        self.covariance = covariance or estimate_covariance(self._places_m, self._values, sigmas, near)
        self._matrix = self.covariance.of_measurements(self._places_m, sigmas)

    def predict(
        self, lat_deg: Floats, lon_deg: Floats, relative_to: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """The field, and one sigma of its difference from a perfect measurement there, shaped as `lat_deg`.

        With `relative_to` (latitudes, longitudes), both refer to the field minus its mean at those places.
        """
        places_m = on_sphere_m(lat_deg, lon_deg)
        between, local = self.covariance.between, self.covariance.local
        values, variances = np.empty(len(places_m)), np.empty(len(places_m))
        if relative_to is not None:
            datum_m = on_sphere_m(*relative_to)
            datum_weights = self._weights(datum_m).mean(axis=0)
            datum_cross = between(datum_m, self._places_m).mean(axis=0)
            datum_variance = between(datum_m, datum_m).mean() + local**2 / len(datum_m)
        for start in range(0, len(places_m), _BLOCK):
            block = slice(start, start + _BLOCK)
            weights, cross = self._weights(places_m[block]), between(places_m[block], self._places_m)
            variances[block] = self._variances(weights, cross)
            if relative_to is not None:
                variances[block] += (
                    datum_variance
                    - 2 * between(places_m[block], datum_m).mean(axis=1)
                    + 2 * cross @ datum_weights
                    + 2 * (weights - datum_weights) @ datum_cross
                    + (datum_weights - 2 * weights) @ (self._matrix @ datum_weights)
                )
                weights = weights - datum_weights
            values[block] = weights @ self._values
        return values.reshape(np.shape(lat_deg)), np.sqrt(variances).reshape(np.shape(lat_deg))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each measurement minus its prediction from the others, and one sigma of that difference.

        The sigma includes the measurement's own noise. The covariance stays as estimated from all.
        """
        contrasts = np.eye(len(self._values)) - self._weights_from_others()
        return contrasts @ self._values, np.sqrt(((contrasts @ self._matrix) * contrasts).sum(axis=1))

    def _variances(self, weights: Floats, cross: Floats) -> Floats:
        unknown = self.covariance.signal**2 + self.covariance.local**2
        return np.asarray(unknown + ((weights @ self._matrix - 2 * cross) * weights).sum(axis=1))

    @abstractmethod
    def _weights(self, places_m: Floats) -> Floats:
        """For each place, a row with the share of every measurement."""

    def _weights_from_others(self) -> Floats:
        """The weights at each measurement if it had not been made; or override `leave_one_out`."""
        raise NotImplementedError


class Collocation(Field):
    """Least-squares collocation with an unknown constant: the weights with the smallest error variance."""

    @cached_property
    def _factor(self) -> tuple[Floats, bool]:
        return cho_factor(self._matrix)

    @cached_property
    def _mean_weights(self) -> Floats:
        sums = cho_solve(self._factor, np.ones(len(self._values)))
        return np.asarray(sums / sums.sum())

    def _weights(self, places_m: Floats) -> Floats:
        weights = cho_solve(self._factor, self.covariance.between(self._places_m, places_m)).T
        return np.asarray(weights + np.outer(1 - weights.sum(axis=1), self._mean_weights))

    def _variances(self, weights: Floats, cross: Floats) -> Floats:
        # With these weights C·w is c plus a constant, which one column of C gives.
        constant = weights @ self._matrix[0] - cross[:, 0]
        unknown = self.covariance.signal**2 + self.covariance.local**2
        return np.asarray(unknown + constant - (cross * weights).sum(axis=1))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Dubrule's shortcut (1983): both follow from the inverse of C, with the constant projected out."""
        upper = np.triu(dpotri(self._factor[0])[0])
        inverse = upper + np.triu(upper, 1).T
        projector = inverse - np.outer(inverse.sum(axis=1), self._mean_weights)
        return projector @ self._values / np.diag(projector), np.diag(projector) ** -0.5


class Triangles(Field):
    """Linear in Delaunay triangles, through every measurement."""

    @cached_property
    def _triangulation(self) -> Triangulation:
        return Triangulation(self._flat(self._places_m))

    def _flat(self, places_m: Floats) -> Floats:
        """In the stereographic plane at the centre of the data, which keeps angles."""
        centre_m = self._places_m.mean(axis=0)
        up, *across = np.linalg.svd(centre_m[None])[2]
        cosines = places_m @ up * np.sign(centre_m @ up) / np.linalg.norm(places_m, axis=1)
        return np.asarray(places_m @ np.transpose(across) * 2 / (1 + cosines[:, None]))

    def _weights(self, places_m: Floats) -> Floats:
        return self._triangulation.weights(self._flat(places_m))

    def _weights_from_others(self) -> Floats:
        return self._triangulation.weights_from_others()


class ByDistance(Field):
    """Through every measurement, with weights that follow from the distances alone."""

    @abstractmethod
    def _make(self) -> by_distance.Weights: ...

    @cached_property
    def _method(self) -> by_distance.Weights:
        return self._make()

    def _weights(self, places_m: Floats) -> Floats:
        return self._method.weights(places_m)

    def _weights_from_others(self) -> Floats:
        return self._method.weights_from_others()


class InverseDistance(ByDistance):
    """Weights of 1 / distance³. With Shepard's square, the many far points outweigh the near ones."""

    def _make(self) -> by_distance.Weights:
        return by_distance.Shepard(self._places_m, power=3.0)


class Shepard(ByDistance):
    def _make(self) -> by_distance.Weights:
        return by_distance.Shepard(self._places_m)


class ModifiedShepard(ByDistance):
    def _make(self) -> by_distance.Weights:
        return by_distance.ModifiedShepard(self._places_m)


# CDL falls to zero between the points, and TRANSINT's weights go below zero; both suit residuals only.
METHODS: dict[str, type[Field]] = {
    "collocation": Collocation,
    "triangles": Triangles,
    "inverse-distance": InverseDistance,
    "shepard": Shepard,
    "modified-shepard": ModifiedShepard,
}
