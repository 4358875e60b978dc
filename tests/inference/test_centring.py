"""The sampler's change of coordinates, against automatic differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fertjax.inference.custom.centring import Centring
from fertjax.inference.custom.density import Point
from fertjax.inference.custom.parameters import Parameters

NEUTRAL = Centring.neutral(Parameters.of({"sd": [0, 0], "z": np.zeros((6, 2)), "mean": 0}, None))


def logdensity(x):
    return jnp.sin(x).sum() - x[0] * x[5]


@jax.jit
@jax.value_and_grad
def by_change_of_variables(y, centring):
    volume = jnp.linalg.slogdet(jax.jacfwd(centring.model_position)(y))[1]
    return logdensity(centring.model_position(y)) + volume


@given(st.integers(0, 1000))
def test_any_weights_keep_the_posterior(seed):
    random = np.random.default_rng(seed)
    weights = random.normal(0, 0.5, NEUTRAL.weights.shape) * ~NEUTRAL.members.any(axis=0)
    centring, x = Centring(NEUTRAL.members, weights, random.normal(size=15)), random.normal(size=15)
    with jax.enable_x64(True):
        point = Point(x, *jax.device_get(jax.value_and_grad(logdensity)(x)))
        moved = centring.to_sampler(point)
        expected = by_change_of_variables(moved.position, centring)
    np.testing.assert_allclose(np.hstack(moved[1:]), np.hstack(expected), atol=1e-8)
    np.testing.assert_allclose(np.hstack(centring.to_model(moved)), np.hstack(point), atol=1e-8)


def test_each_column_of_a_tall_parameter_is_a_group():
    assert [list(np.flatnonzero(row)) for row in NEUTRAL.members] == [[*range(2, 14, 2)], [*range(3, 14, 2)]]
