"""Many small quadratic programs with bounds only, solved at once."""

import numpy as np

from p2pstudy.base.frozen import Floats

MOST_ROUNDS = 12
ACCURACY = 1e-12  # the unknowns are shares, and the right active set gives them to rounding
LEAST_SQUARES_ACCURACY = 1e-14  # of its cost, which is flat near the optimum


def solve_boxes(hessian: Floats, slope: Floats, low: Floats, high: Floats, guess: Floats) -> Floats:
    """Minimises x'Hx/2 + slope'x for each row, by primal-dual active sets, starting from those of `guess`.

    Each Hessian must be positive definite. The method can cycle, and such a row goes to bounded least squares.
    """
    identity, diagonal = np.eye(slope.shape[1]), np.diagonal(hessian, axis1=1, axis2=2)
    at_low, at_high = guess <= low, guess >= high
    for _ in range(MOST_ROUNDS):
        held = at_low | at_high
        wanted = np.where(at_low, low, np.where(at_high, high, -slope))
        x = np.linalg.solve(np.where(held[:, :, None], identity, hessian), wanted[:, :, None])
        trial = x[:, :, 0] - ((hessian @ x)[:, :, 0] + slope) / diagonal
        x, best = np.where(held, wanted, x[:, :, 0]), np.minimum(np.maximum(trial, low), high)
        unsettled = np.abs(best - x) > ACCURACY
        if not unsettled.any():
            return np.minimum(np.maximum(x, low), high)
        at_low, at_high = trial <= low, trial >= high
    for row in np.flatnonzero(unsettled.any(axis=1)):
        x[row] = _least_squares(hessian[row], slope[row], low[row], high[row])
    return np.minimum(np.maximum(x, low), high)


def _least_squares(hessian: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    from scipy.optimize import lsq_linear

    x, free = low.copy(), low < high
    if free.any():
        root, pull = np.linalg.cholesky(hessian[free][:, free]), slope[free] + hessian[free][:, ~free] @ low[~free]
        bounds = low[free], high[free]
        x[free] = lsq_linear(
            root.T, -np.linalg.solve(root, pull), bounds, "bvls", tol=LEAST_SQUARES_ACCURACY, max_iter=50 * len(x)
        ).x
    return x
