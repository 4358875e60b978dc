"""Optimisation within bounds, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from fertjax.inference import bounded
from fertjax.inference.hardware import Hardware
from fertjax.inference.lbfgs import Lbfgs


@pytest.mark.parametrize("guesses", [bounded.MOST_GUESSES, 0])
@given(seed=st.integers(0, 1000), dim=st.integers(1, 12))
def test_no_move_within_the_bounds_improves_on_the_maximum(guesses, seed, dim):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(dim, dim)), 3 * rng.normal(size=dim)
    hessian, low, high = root @ root.T + 0.01 * np.eye(dim), -rng.integers(2, size=dim), rng.random(dim) + 0.1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounded, "MOST_GUESSES", guesses)
        x = bounded.within_bounds(hessian, slope, low, high)
    np.testing.assert_allclose(np.clip(x + slope - hessian @ x, low, high), x, atol=1e-6)


def test_searches_from_several_starts_find_scipys_minimum_on_a_bound():
    low, high = np.full(4, -2.0), np.array([2, 2, 0.5, 2])
    starts = np.array([[-1, 1, 0, 0], [1.5, 1.5, 0.4, -1], [0.0, 0, 0, 0]])

    def objective(_, points):
        return np.array([*map(optimize.rosen, points)]), np.array([*map(optimize.rosen_der, points)])

    guesses = 200 * np.eye(4)[None].repeat(3, axis=0)
    found = Lbfgs(low, high, Hardware.choose()).minimise(objective, starts, guesses, 300, np.full(3, 1e-10))
    for start, position in zip(starts, found.position, strict=True):
        near = optimize.minimize(
            optimize.rosen, (start + 9 * position) / 10, bounds=[*zip(low, high, strict=True)], tol=1e-12
        )
        np.testing.assert_allclose(position, near.x, atol=1e-3)
    assert found.position[found.value.argmin(), 2] == 0.5
