"""The proximal operators of the objective's data term and of its truncated nuclear norm."""

import numpy as np
from scipy.linalg import lapack

from wavegrid_solver.compiled import Float32Stack, jit_helper


@jit_helper
def robust_fit(
    start: float, observed: float, weight: float, threshold: float, rho: float, upward: float
) -> tuple[float, float]:
    """Minimises `w/2 (M - L - S)^2 + w k |S| + rho/2 (L - start)^2` over one cell's L and S.

    With S eliminated this is Huber's loss: a residual's gradient is at most `w k` in size.
    Where S is positive, k is multiplied by `upward`.
    """
    limit = threshold * (weight + rho) / rho
    gap = observed - start
    clipped = min(max(gap, -limit), upward * limit)
    return start + clipped * (weight / (weight + rho)), gap - clipped


def shrink_singular_values(tiles: Float32Stack, threshold: float, kept: int) -> Float32Stack:
    """Lowers all but the `kept` largest singular values of each tile by `threshold`, down to 0.

    This is the proximal step of the truncated nuclear norm (Hu et al. 2013). A tile is wide, so
    its small Gram matrix gives the left singular vectors far faster than an SVD would.
    """
    shrunk = np.empty_like(tiles)
    for tile, result in zip(tiles, shrunk, strict=True):
        squares, vectors, failed = lapack.ssyevd(tile @ tile.T)
        if failed:
            raise np.linalg.LinAlgError("the singular values did not converge")
        share = 1 - threshold / np.sqrt(np.maximum(squares, threshold**2))
        share[max(len(share) - kept, 0) :] = 1
        np.matmul(vectors * share @ vectors.T, tile, out=result)
    return shrunk
