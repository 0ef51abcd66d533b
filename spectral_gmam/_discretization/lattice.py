"""The sparsity of a large system without a basis, whose components each touch a few others."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._symbolic.graph import Array

Linear = Callable[[Array], Array]

# Sparsity pays if the probes, and the band, are fewer than this share of the components.
_SPARSE = 0.4
_ROUNDING = 1e-9


class Lattice(NamedTuple):
    """Entries that may be nonzero are at ``rows`` and ``columns``.

    Columns of one ``colour`` share no row, so one probe finds them all. ``places`` reorders the
    components so that the entries lie within ``reach`` of the diagonal.
    """

    rows: Array
    columns: Array
    colours: Array
    places: Array
    reach: int

    @classmethod
    def of(cls, pattern: Array) -> Lattice | None:
        """Return the lattice of a square mask, if it is sparse enough."""
        size = len(pattern)
        graph = sparse.csr_array(pattern | pattern.T | np.eye(size, dtype=bool), dtype=float)
        clashes, colours = (graph @ graph).toarray() > 0, np.full(size, size)
        for index in range(size):
            colours[index] = np.isin(np.arange(size), colours[clashes[index]]).argmin()
        places, (rows, columns) = np.argsort(reverse_cuthill_mckee(graph, True)), graph.nonzero()
        reach = int(np.abs(places[rows] - places[columns]).max())
        worthwhile = max(colours.max() + 2, reach) < _SPARSE * size
        return cls(rows, columns, colours, places, reach) if worthwhile else None

    def entries(self, apply: Linear) -> Array | None:
        """Return those of a map at each image, unless a switch in it has opened further ones."""
        size = len(self.colours)
        check = np.cos(np.arange(size))
        probes = np.vstack([self.colours == np.arange(self.colours.max() + 1)[:, None], check])
        images = apply(probes[:, None])
        entries = images[self.colours[self.columns], :, self.rows].T
        starts = np.searchsorted(self.rows, np.arange(size))
        missed = np.add.reduceat(entries * check[self.columns], starts, axis=1) - images[-1]
        allowed = _ROUNDING * np.abs(entries).max(axis=1, keepdims=True)
        return None if (np.abs(missed) > allowed).any() else entries

    def inverse(self, entries: Array, shift: Array | float) -> Linear | None:
        """Factor the positive matrices of all images as one band. Those with a NaN give NaN."""
        size, lower = len(self.colours), self.places[self.rows] >= self.places[self.columns]
        rows, columns = self.places[self.rows[lower]], self.places[self.columns[lower]]
        band, order = np.zeros((len(entries), size, self.reach + 1)), np.argsort(self.places)
        band[:, columns, rows - columns] = entries[:, lower]
        band[:, :, 0] += np.broadcast_to(shift, size)[order]
        lost = ~np.isfinite(entries).all(axis=1)
        band[lost] = np.eye(self.reach + 1)[0]
        factor, info = lapack.dpbtrf(band.reshape(-1, self.reach + 1).T, lower=1, overwrite_ab=1)

        def apply(vectors: Array) -> Array:
            shape = (*vectors.shape[:-2], len(entries), size)
            targets = np.broadcast_to(vectors, shape)[..., order]
            # A NaN would spread along the band to all other images.
            void = lost | ~np.isfinite(targets).all(axis=-1)
            targets[void] = 0
            solved = lapack.dpbtrs(factor, targets.reshape(-1, factor.shape[1]).T, lower=1)[0]
            result = solved.T.reshape(shape)[..., self.places]
            result[void] = np.nan
            return result

        return None if info else apply
