"""`fertjax.likelihood` and `fertjax.sample`. The notebook hierarchical.ipynb runs the two together."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest

import fertjax

COUNTS = np.array([[12, 9, 30, 25, 22, 20, 15, 9, 7], [3, 4, 5, 9, 12, 20, 25, 30, 41]])
VALUES = {"q0": 0.05, "q_ps": np.array([0.3, 0.1]), "lam": np.array([4.0, 6.5]), "theta": 12.0}
SPLIT = np.array([0.1, 0.4, 0.3, 0.15, 0.05])


@pytest.fixture(scope="module")
def likelihood():
    return fertjax.likelihood(oracle.table_of(COUNTS, country=["KE", "BR"]))


def plain(**values):
    full = {name: np.broadcast_to(value, 2) for name, value in values.items()}
    return np.array(
        [oracle.log_likelihood(COUNTS[s], **{k: v[s] for k, v in full.items()}, q=SPLIT) for s in (0, 1)]
    )


def test_value_and_gradient_agree_with_scipy(likelihood):
    assert list(likelihood.surveys["country"]) == ["KE", "BR"]
    with jax.enable_x64(True):
        np.testing.assert_allclose(likelihood(**VALUES, q=SPLIT), plain(**VALUES), rtol=1e-9)
        slopes = jax.jit(jax.grad(lambda values: likelihood(**values, q=SPLIT).sum()))(VALUES)
    for name, value in VALUES.items():
        above, below = (plain(**VALUES | {name: value + step}) for step in (1e-6, -1e-6))
        expected = (above - below) / 2e-6
        np.testing.assert_allclose(slopes[name], expected if np.ndim(value) else expected.sum(), rtol=1e-4)


@pytest.mark.parametrize("change", [{"q0": 0.95}, {"q0": -0.001}, {"lam": -1}, {"q": 2 * SPLIT}])
def test_impossible_parameters_have_no_likelihood(likelihood, change):
    with jax.enable_x64(True):
        assert np.isneginf(likelihood(**VALUES | {"q": SPLIT} | change)).all()


def test_likelihood_refuses_other_names_and_shapes(likelihood):
    with pytest.raises(fertjax.InputError, match="takes q0, q_ps, lam, theta, q"):
        likelihood(**VALUES)
    with pytest.raises(fertjax.InputError, match=r"shape \(5,\) or \(2, 5\)"):
        likelihood(**VALUES, q=SPLIT[:3])


def test_sample_finds_a_known_posterior():
    def logdensity(a, b):
        return -((a - 3) ** 2) / 2 - (((b - a * jnp.array([1, -1])) / 0.5) ** 2).sum() / 2

    found = fertjax.sample(logdensity, {"a": 0, "b": [1, 1]})
    assert found.status == "ok"
    assert list(found.summary.index) == ["a", "b[0]", "b[1]"]
    assert found.draws["b"].shape == (2, 4, 500)
    np.testing.assert_allclose(found.summary["mean"], [3, 3, -3], atol=0.15)
    np.testing.assert_allclose(found.summary["sd"], np.sqrt([1, 1.25, 1.25]), rtol=0.1)


@pytest.mark.parametrize(
    ("function", "start", "words"),
    [
        (lambda x: x, {"x": [0, 0]}, "sum it"),
        (lambda x: jnp.log(x), {"x": -1}, "at the start"),
        (lambda x: x.sum(), {"x": np.zeros(201)}, "from 1 to 200"),
        (lambda x: x, [0], "start is a dict"),
    ],
)
def test_sample_refuses(function, start, words):
    with pytest.raises(fertjax.InputError, match=words):
        fertjax.sample(function, start)
