"""Linear algebra on Hessians, which may be dense or sparse, singular or indefinite."""

from contextlib import suppress

import numpy as np

from tvopt_stream.optim.arrays import Array, Matrix, is_dense
from tvopt_stream.optim.errors import TooLarge

MOST_ENTRIES = 10_000**2
ALWAYS_FITS = 2_000**2
"""A dense Hessian of this size is solved in a second or two, and in under 200 MB."""
LARGEST_GROWTH = 16
"""A larger one may hold this many times the frame's numbers, so a short message stays cheap."""
SINGULAR = 1e-13
"""Curvature below this share of the largest counts as none."""


def check_hessian_fits(entries: float, given: int) -> None:
    """Refuse a Hessian of that many entries, made from a matrix of `given`, before it is made."""
    most = min(max(ALWAYS_FITS, LARGEST_GROWTH * given), MOST_ENTRIES)
    if entries > most:
        raise TooLarge(
            f"the Hessian would have {entries:.0f} entries, and at most {most} are allowed for "
            "this frame; use a sparser matrix, or foa-min with the gradient corrector"
        )


def add_to_diagonal(matrix: Matrix, amount: float) -> Matrix:
    if is_dense(matrix):
        return matrix + amount * np.eye(len(matrix))
    from scipy.sparse import identity

    return matrix + amount * identity(matrix.shape[0], format="csr")


def curvature_bound(hessian: Matrix) -> float:
    """No eigenvalue is larger in size (Gershgorin)."""
    return float(abs(hessian).sum(axis=1).max())


def solve(hessian: Matrix, slope: Array) -> Array:
    """H⁻¹·slope. It has no part where H is flat, and negative curvature counts by its size.

    For a dense H, `slope` may be a matrix.
    """
    bound = curvature_bound(hessian)
    if not 0 < bound < np.inf:
        return np.full_like(slope, 0.0 if bound == 0 else np.nan)
    if not is_dense(hessian):
        return _solve_sparse(hessian, slope, bound)
    with suppress(np.linalg.LinAlgError):
        pivots = np.linalg.cholesky(hessian).diagonal() ** 2
        if (pivots > 1e3 * SINGULAR * hessian.diagonal()).all():
            return np.asarray(np.linalg.solve(hessian, slope), np.float64)
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures)
    curved = curvatures > SINGULAR * bound
    solution: Array = axes[:, curved] @ (slope.T @ axes[:, curved] / curvatures[curved]).T
    return solution


def _solve_sparse(hessian: Matrix, slope: Array, bound: float) -> Array:
    from scipy.sparse.linalg import splu

    # The ridge makes a singular H solvable, and one refinement takes its bias out again.
    ridged = add_to_diagonal(hessian, 1e3 * SINGULAR * bound).tocsc()
    try:
        factors = splu(ridged, permc_spec="MMD_AT_PLUS_A")
    except RuntimeError:
        return slope / bound
    solution: Array = factors.solve(slope)
    solution += factors.solve(slope - hessian @ solution)
    return solution if solution.dot(slope) > 0 else slope / bound
