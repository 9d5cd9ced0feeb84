"""A pilot's variance components, unbiased for what its regression takes away."""

from dataclasses import dataclass

import numpy as np

from doorcrt._arrays import Floats, Ints, dot, sum_by

_SINGULAR = 1e-9


@dataclass(frozen=True)
class PilotFit:
    """Least squares of scores on some columns, with each row counted `counts` times."""

    counts: Floats
    basis: Floats  # orthonormal under the counts, (n_columns, n_rows)
    residuals: Floats
    coefficients: Floats

    @classmethod
    def of(cls, scores: Floats, columns: Floats, counts: Floats) -> "PilotFit":
        """Fit, leaving out any direction that the other columns determine."""
        weighted = columns * counts
        values, vectors = np.linalg.eigh(weighted @ columns.T)
        kept = values > 1e-13 * values[-1]
        rotation = (vectors[:, kept] / np.sqrt(values[kept])).T
        basis = rotation @ columns
        coordinates = basis @ (counts * scores)
        residuals = scores - coordinates @ basis
        return cls(counts, basis, residuals, coordinates @ rotation)

    def variances(self, nests: list[Ints]) -> Floats | None:
        """Return the subjects' own variance, and then that of each nest's units.

        `nests` codes the rows in ever larger units. With M the matrix that leaves the
        residuals r, and Z_j marking the units of nest j, the variances v solve::

            |Z_j' r|**2 = sum over k of |Z_j' M Z_k|**2 v_k

        This is MINQUE(0) (Rao, 1971). There is no answer if the nests cannot be told
        from each other or from the columns.
        """
        counts, size = self.counts, len(nests) + 1
        system, squares = np.empty((size, size)), np.empty(size)
        system[0, 0] = counts.sum() - len(self.basis)
        squares[0] = dot(counts, self.residuals**2)
        fitted = [_totals(nest, self.basis * counts) for nest in nests]
        for j, nest in enumerate(nests, start=1):
            sizes, own = _totals(nest, counts), fitted[j - 1]
            squares[j] = np.sum(_totals(nest, counts * self.residuals) ** 2)
            system[0, j] = system[j, 0] = counts.sum() - np.sum(own**2)
            for k in range(j, size):
                parent = np.empty(len(sizes), np.intp)
                parent[nest] = nests[k - 1]
                outer = fitted[k - 1]
                system[j, k] = system[k, j] = (
                    dot(sizes, sizes)
                    - 2 * np.sum(sizes * own * outer[:, parent])
                    + np.sum((own @ own.T) * (outer @ outer.T))
                )
        scale = np.sqrt(np.maximum(np.diag(system), 0.0))
        if scale.min() ** 2 < _SINGULAR * counts.sum():
            return None
        unit = system / np.outer(scale, scale)
        if np.linalg.eigvalsh(unit)[0] < _SINGULAR:
            return None
        variances: Floats = np.linalg.solve(unit, squares / scale) / scale
        return variances


def _totals(nest: Ints, values: Floats) -> Floats:
    return sum_by(nest, values, int(nest.max()) + 1)
