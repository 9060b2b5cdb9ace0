"""Whether disturbances of an equilibrium fade."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ibm.numerics.arrays import Floats, Mask
from ibm.numerics.matrices import free_directions
from ibm.progress import interruptible

_EXACT = 1e-13  # the error of an exact Jacobian's entries, as a share of their terms


class Spectrum(NamedTuple):
    """The last axis runs over the eigenvalues of the change, the leading one first."""

    eigenvalues: NDArray[np.complex128]
    growth: Floats  # of a disturbance along each
    margin: Floats  # within which that is rounding

    @property
    def stable(self) -> Mask:
        return np.asarray((self.growth < -self.margin).all(axis=-1))

    @property
    def unstable(self) -> int:
        """How many independent disturbances grow."""
        return int((self.growth > self.margin).sum())


def spectrum(
    jacobians: Floats,
    *,
    discrete: bool = False,
    conserved: Floats | None = None,
    rounding: float = 1e-9,
    lag: float | None = None,
    gross: Floats | None = None,
) -> Spectrum:
    """For one Jacobian of the change, or a stack, among the states that keep the conserved totals.

    `rounding` is the matrix's error, as a share of its fast rates. With a `lag`, the change is the mean over
    that time. A matrix that is not finite is not stable. For one exact Jacobian, `gross` holds the sizes of
    the terms in each entry, so that each eigenvalue can be held to its own error.
    """
    basis = None
    if conserved is not None and len(conserved):
        basis = free_directions(conserved)
        jacobians = basis.T @ jacobians @ basis
    finite = np.isfinite(jacobians).all(axis=(-1, -2), keepdims=True)
    solve = partial(np.linalg.eigvals, np.where(finite, jacobians, 0.0))
    rates = (interruptible(solve) if jacobians.size * jacobians.shape[-1] > 1e7 else solve()).astype(complex)
    if lag:
        rates = np.log(np.where(np.abs(1 + rates * lag) > 1e-12, 1 + rates * lag, 1e-12)) / lag
    growth = np.abs(1 + rates) - 1 if discrete else rates.real
    order = np.lexsort((-rates.imag, -growth))
    rates, growth = np.take_along_axis(rates, order, -1), np.take_along_axis(growth, order, -1)
    margin = 1e-10 * (sizes := np.abs(rates))
    if rounding and rates.size:  # a few very fast modes must not make a slow one look neutral
        fast = np.minimum(sizes.max(-1, keepdims=True), 1e3 * np.median(sizes, -1, keepdims=True))
        margin = np.maximum(margin, rounding * fast)
    if gross is not None and finite.all():
        margin = np.maximum(margin, _EXACT * gross.max())
        if (np.abs(growth) <= margin).any():  # the first order fails at a double root, hence the cap
            margin = np.clip(_own_errors(jacobians, basis, gross, rates), 1e-10 * sizes, margin)
    return Spectrum(rates, growth, margin)


def _own_errors(matrix: Floats, basis: Floats | None, gross: Floats, rates: NDArray[np.complex128]) -> Floats:
    """To first order: what rounding of the entries moves each eigenvalue by, and what the solver missed."""
    values, left, right = scipy.linalg.eig(matrix, left=True)  # type: ignore[misc]
    whole_left, whole_right = (left, right) if basis is None else (basis @ left, basis @ right)
    rounded = _EXACT * (np.abs(whole_left) * (gross @ np.abs(whole_right))).sum(axis=0)
    missed = 10 * np.abs((left.conj() * (matrix @ right - right * values)).sum(axis=0))
    errors = (rounded + missed) / np.abs((left.conj() * right).sum(axis=0)).clip(1e-300)
    gaps = np.abs(rates[:, None] - values)
    return np.asarray(np.nan_to_num(errors[gaps.argmin(axis=1)], nan=np.inf) + gaps.min(axis=1))


def is_stable(jacobians: Floats) -> Mask:
    """For exact Jacobians, in which an eigenvalue counts however small it is beside the others."""
    return spectrum(jacobians, rounding=0).stable
