"""Chosen entries of the inverse of a sparse, symmetric, positive definite matrix.

With N = L D L', Takahashi's recurrence gives Z = inverse(N) column by column from the last:

    Z[s, j] = -Z[s, s] L[s, j]        Z[j, j] = 1 / D[j] - L[s, j] · Z[s, j]

where s are the rows below j in which L can have entries. It never leaves that pattern, so it costs about as
much as the factorisation, whereas one solution for each column would cost the square of the size.
"""

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from transform.fitting.levelling.network import Indices
from transform.geodesy.coordinates import Floats


class Factor:
    def __init__(self, matrix: csc_array) -> None:
        # No pivoting, so rows and columns keep one order and U = D L'.
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def solve(self, right_side: Floats) -> Floats:
        return np.asarray(self._lu.solve(right_side))

    def inverse_entries(self, rows: Indices, columns: Indices) -> Floats:
        """Cheap for entries on the diagonal, and where the matrix itself has some."""
        size, order = self._lu.shape[0], self._lu.perm_c.astype(np.intp)
        rows, columns = np.maximum(order[rows], order[columns]), np.minimum(order[rows], order[columns])
        lower = csc_array(self._lu.L)
        wanted = coo_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), shape=(size, size))
        patterns = _closed_patterns(csc_array(abs(lower) + wanted))
        keys = np.concatenate([column * size + pattern for column, pattern in enumerate(patterns)])

        entries = lower.tocoo()
        entries.eliminate_zeros()
        values = np.zeros(len(keys))
        values[np.searchsorted(keys, entries.col.astype(np.intp) * size + entries.row)] = entries.data
        _invert_in_place(values, patterns, self._lu.U.diagonal())
        return values[np.searchsorted(keys, columns * size + rows)]


def _closed_patterns(lower: csc_array) -> list[Indices]:
    """Each column's rows from the diagonal down. The second is its parent, which inherits the rest."""
    starts, rows = lower.indptr.tolist(), lower.indices.tolist()
    inherited: dict[int, set[int]] = {}
    patterns = []
    for column in range(lower.shape[0]):
        pattern = sorted(inherited.pop(column, set()).union(rows[starts[column] : starts[column + 1]]))
        if len(pattern) > 2:
            inherited.setdefault(pattern[1], set()).update(pattern[2:])
        patterns.append(np.array(pattern, dtype=np.intp))
    return patterns


def _invert_in_place(values: Floats, patterns: list[Indices], pivots: Floats) -> None:
    """From L to Z. A column takes Z[s, s] from the dense block of its parent, which its last child drops."""
    last_child = {int(patterns[j][1]): j for j in reversed(range(len(patterns))) if len(patterns[j]) > 1}
    blocks: dict[int, Floats] = {}
    end = len(values)
    for column in reversed(range(len(patterns))):
        pattern = patterns[column]
        start = end - len(pattern)
        block = np.empty((len(pattern), len(pattern)))
        if len(pattern) > 1:
            parent = int(pattern[1])
            places = patterns[parent].searchsorted(pattern[1:])
            above = blocks.pop(parent) if last_child[parent] == column else blocks[parent]
            block[1:, 1:] = above.take(places, axis=0).take(places, axis=1)
        factors = values[start + 1 : end]
        block[0, 1:] = block[1:, 0] = -(block[1:, 1:] @ factors)
        block[0, 0] = 1 / pivots[column] - factors @ block[0, 1:]
        values[start:end] = block[0]
        if column in last_child:
            blocks[column] = block
        end = start
