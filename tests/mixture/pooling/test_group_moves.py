"""Moves of each group by itself, against known distributions."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from fertjax.mixture.pooling.group_moves import move_groups

GROUP = np.array([0, 1, 0, 2])


def logdensities(x):
    """Two normals; the logarithm of a gamma(2); and a normal so narrow that every trajectory overflows."""
    return jnp.stack([-(x[0] ** 2) / 2 - x[2] ** 2 / 8, 2 * x[1] - jnp.exp(x[1]), -1e12 * x[3] ** 2])


def test_each_group_keeps_its_distribution_though_another_is_stuck():
    def move(position, key):
        size_key, move_key = jax.random.split(key)
        sizes = jax.random.uniform(size_key, (3,), minval=0.5, maxval=1.5)
        position, acceptance = move_groups(move_key, position, logdensities, GROUP, sizes, 5)
        return position, (position, acceptance)

    draws, acceptance = jax.lax.scan(move, jnp.zeros(4), jax.random.split(jax.random.key(0), 20_000))[1]
    for column, truth in enumerate([stats.norm(), stats.loggamma(2), stats.norm(0, 2)]):
        assert stats.kstest(draws[:, column], truth.cdf).statistic < 0.02
    assert (draws[:, 3] == 0).all()
    assert list(acceptance.mean(axis=0) > 0.4) == [True, True, False]
