"""Linear algebra on Hessians, which may be dense or sparse, singular or indefinite."""

from contextlib import suppress

import numpy as np

from tvopt_stream.optim.arrays import Array, Matrix, is_dense
from tvopt_stream.optim.errors import TooLarge

MOST_ENTRIES = 10_000**2
"""Of a Hessian. They take 800 MB."""
SINGULAR = 1e-13
"""Curvature below this share of the largest counts as none."""


def check_hessian_fits(entries: float) -> None:
    """Refuse a Hessian of that many entries before it is made."""
    if entries > MOST_ENTRIES:
        raise TooLarge(
            f"the Hessian would have {entries:.0f} entries, and at most {MOST_ENTRIES} fit; "
            "use a sparser matrix, or foa-min with the gradient corrector"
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
