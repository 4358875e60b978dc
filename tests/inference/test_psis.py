import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fertjax.inference.psis import most_k, smooth


def by_arviz(log_weights):
    import arviz

    if arviz.__version__.startswith("0."):
        logs, k = arviz.psislw(log_weights)
    else:
        from arviz_stats.base import array_stats

        # From 1.0 on it takes a log likelihood, and negates it.
        logs, k = array_stats.psislw(-log_weights)
    return np.exp(logs), k


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 2e-3)])
@pytest.mark.parametrize("draws", [100, 1600])  # ArviZ 0 and 1 round the length of other tails differently.
def test_agrees_with_arviz(dtype, tolerance, draws):
    spreads = np.geomspace(0.05, 5, 12)[:, None]
    logs = spreads * np.random.default_rng(0).normal(size=(12, draws))
    weights, k = by_arviz(logs)
    found = smooth(logs.astype(dtype))
    assert found.weights.dtype == dtype
    np.testing.assert_allclose(found.k, k, atol=tolerance)
    np.testing.assert_allclose(found.weights, weights, rtol=tolerance)
    np.testing.assert_allclose(found.ess, 1 / (weights**2).sum(axis=1), rtol=tolerance)


def test_finds_the_shape_of_a_known_tail():
    shapes = np.array([0.2, 0.5, 0.9])
    logs = shapes[:, None, None] * np.random.default_rng(1).exponential(size=(3, 50, 10_000))
    np.testing.assert_allclose(smooth(logs).k.mean(axis=1), shapes, atol=0.04)
    assert most_k(10_000) == 0.7
    assert most_k(100) == 0.5


def test_flat_useless_and_tied_weights():
    logs = np.random.default_rng(2).normal(size=(6, 400))
    logs[0], logs[1, 3], logs[2], logs[3, 0] = 7, np.nan, -np.inf, 1e4
    logs[4] = np.repeat(logs[4, :10], 40)
    logs[5, :100] = -np.inf
    found = smooth(logs)
    np.testing.assert_array_equal(found.k[:4], [-np.inf, np.inf, np.inf, np.inf])
    np.testing.assert_allclose(found.ess[:4], [400, 0, 0, 1])
    assert np.isfinite(found.k[4:]).all()
    assert not found.weights[5, :100].any()
    np.testing.assert_allclose(found.weights.sum(axis=1), 1)


@given(st.integers(0, 1000), st.floats(1e-3, 30), st.floats(-1e3, 1e3))
def test_keeps_the_order_and_ignores_a_constant(seed, spread, constant):
    logs = spread * np.random.default_rng(seed).normal(size=200)
    found = smooth(logs)
    assert (np.diff(found.weights[np.argsort(logs)]) >= 0).all()
    np.testing.assert_allclose(smooth(logs + constant).weights, found.weights, rtol=1e-6)
