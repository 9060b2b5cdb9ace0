"""Linear algebra on stacks of matrices, where a bad matrix gives NaN and spares the others."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ibm.numerics.arrays import Floats


class Leading(NamedTuple):
    value: Floats
    right: Floats  # the stable shares, which add up to 1
    left: Floats  # the reproductive values, with left · right = 1


def leading(matrices: Floats) -> Leading:
    """The leading eigenvalue and vectors of matrices with no negative entry off the diagonal."""
    if matrices.shape[-1] == 1:
        ones = np.ones(matrices.shape[:-1])
        return Leading(matrices[..., 0, 0], ones, ones)
    finite = np.asarray(np.isfinite(matrices).all(axis=(-1, -2)))
    clean = np.where(finite[..., None, None], matrices, 0.0)
    values, vectors = np.linalg.eig(np.stack([clean, clean.swapaxes(-1, -2)]))
    first = values.real.argmax(axis=-1)[..., None, None]
    right, left = np.take_along_axis(vectors, first, axis=-1)[..., 0].real
    with np.errstate(all="ignore"):
        right = right / right.sum(axis=-1, keepdims=True)
        left = left / (left * right).sum(axis=-1, keepdims=True)
    return Leading(np.where(finite, values[0].real.max(axis=-1), np.nan), right, left)


def solve(matrices: Floats, columns: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, columns), dtype=float)
    except np.linalg.LinAlgError:
        identity = np.eye(matrices.shape[-1])
        finite = np.isfinite(matrices).all(axis=(-1, -2), keepdims=True)
        with np.errstate(all="ignore"):
            logs = np.linalg.slogdet(np.where(finite, matrices, identity)).logabsdet
        regular = finite & np.isfinite(logs)[..., None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, matrices, identity), columns), np.nan)


def free_directions(conserved: Floats) -> Floats:
    """Orthonormal columns along which the totals `conserved @ state` do not change.

    A column mixes only entries that the totals link, as the others may have far different units or rates.
    """
    basis, counted = np.eye(conserved.shape[1]), conserved != 0
    groups = connected_components(counted.T @ counted, directed=False)[1]
    for group in np.unique(groups[counted.any(axis=0)]):
        laws = conserved[counted[:, own := groups == group].any(axis=1)][:, own]
        directions = np.linalg.svd(laws)[2]
        directions[: len(laws)] = 0
        basis[np.ix_(own, own)] = directions.T
    return np.asarray(basis[:, basis.any(axis=0)])
