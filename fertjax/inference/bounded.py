"""Maximise a concave quadratic within a box."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import lsq_linear

Vector = Float[np.ndarray, " dim"]

MOST_GUESSES = 15


def within_bounds(hessian: Float[np.ndarray, "dim dim"], slope: Vector, low: Vector, high: Vector) -> Vector:
    """The `x` between the bounds that maximises `slope @ x - x @ hessian @ x / 2`.

    It guesses which bounds hold and corrects the guess (Hintermüller et al. 2002), which is quick but can go
    round in a circle. SciPy's sure method then takes over.
    """
    at_low, at_high = (low >= 0) & (slope < 0), (high <= 0) & (slope > 0)
    for _ in range(MOST_GUESSES):
        x, is_free = np.where(at_low, low, np.where(at_high, high, 0)), ~(at_low | at_high)
        factor = cho_factor(hessian[is_free][:, is_free], check_finite=False)
        x[is_free] = cho_solve(factor, (slope - hessian @ x)[is_free], check_finite=False)
        wanted = x + np.where(is_free, 0, slope - hessian @ x) / hessian.diagonal()
        if np.array_equal(wanted < low, at_low) and np.array_equal(wanted > high, at_high):
            return x
        at_low, at_high = wanted < low, wanted > high
    root = np.linalg.cholesky(hessian)
    return np.asarray(lsq_linear(root.T, np.linalg.solve(root, slope), (low, high), "bvls").x)
