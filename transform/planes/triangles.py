"""Linear interpolation on Delaunay triangles. Outside them, the nearest point of their rim holds."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import pdist

from transform.geodesy.coordinates import Floats


class Triangulation:
    """Triangles between points of a plane, or one chain of edges if the points lie on a line."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        self._mesh: Delaunay | None = None
        try:
            self._mesh = Delaunay(points)
            self._rim = self._mesh.convex_hull
        except QhullError:
            along = np.argsort(points[:, np.ptp(points, axis=0).argmax()]).astype(np.int32)
            self._rim = np.column_stack([along, np.append(along[1:], along[-1])])

    def weights(self, targets: Floats) -> Floats:
        """For each target, a row with the share of every point."""
        weights = np.zeros((len(targets), len(self._points)))
        outside = np.arange(len(targets))
        if self._mesh is not None:
            found = self._mesh.find_simplex(targets)
            inside, outside = np.flatnonzero(found >= 0), np.flatnonzero(found < 0)
            maps = self._mesh.transform[found[inside]]
            two = np.einsum("nij,nj->ni", maps[:, :2], targets[inside] - maps[:, 2])
            corners = self._mesh.simplices[found[inside]]
            weights[inside[:, None], corners] = np.column_stack([two, 1 - two.sum(axis=1)])

        nearest, share, _ = self._on_the_rim(targets[outside])
        weights[outside, self._rim[nearest, 0]] += 1 - share
        weights[outside, self._rim[nearest, 1]] += share
        return weights

    def outside(self, targets: Floats) -> Floats:
        """Each target's distance from the triangles."""
        distances = np.zeros(len(targets))
        beyond = (
            np.ones(len(targets), dtype=bool) if self._mesh is None else self._mesh.find_simplex(targets) < 0
        )
        distances[beyond] = self._on_the_rim(targets[beyond])[2]
        return distances

    @property
    def width(self) -> float:
        """The greatest distance between two points."""
        return float(pdist(self._points[np.unique(self._rim)]).max(initial=0))

    def _on_the_rim(self, targets: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The nearest edge, how far along it the nearest point is, and the distance to that."""
        starts = self._points[self._rim[:, 0]]
        edges = self._points[self._rim[:, 1]] - starts
        offsets = targets[:, None] - starts
        shares = np.clip((offsets * edges).sum(axis=2) / np.maximum((edges**2).sum(axis=1), 1e-12), 0, 1)
        distances = np.linalg.norm(offsets - shares[..., None] * edges, axis=2)
        nearest = distances.argmin(axis=1)
        return nearest, shares[np.arange(len(targets)), nearest], distances.min(axis=1)

    def weights_from_others(self) -> Floats:
        """For each point, its weights in the triangulation of all the others."""
        count = len(self._points)
        weights = np.zeros((count, count))
        for point in range(count):
            others: NDArray[np.integer] = np.delete(np.arange(count), point)
            if self._mesh is not None and point not in self._mesh.coplanar[:, [0, 2]]:
                # Taking out a corner changes only the triangles between its neighbours.
                first, neighbours = self._mesh.vertex_neighbor_vertices
                others = neighbours[first[point] : first[point + 1]]
            weights[point, others] = Triangulation(self._points[others]).weights(self._points[[point]])[0]
        return weights
