"""The samplers on a posterior that is known exactly, and that has nothing to do with demography."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import SAMPLERS, Batch, Engine
from fertjax.inference.target import SearchPlan


@dataclass(frozen=True)
class Bent:
    """The logarithm of a gamma variable, a normal one that follows it, and a far and narrow normal one."""

    dim = 3
    names = ("x", "y", "z")
    portable = False

    search = SearchPlan(3)

    def starts(self, shapes):
        return np.zeros((len(shapes), 1, 3))

    def evaluate(self, points, shape):
        x, y, z = points
        return shape * x - jnp.exp(x) - 2 * (y - x) ** 2 - 50 * (z - 300) ** 2, points


SHAPES = np.array([0.7, 2, 5, 40, 1000])
BATCH = Batch(SHAPES, np.arange(5, dtype=np.uint32), np.full(5, 7), np.zeros(5, bool), np.ones(5, bool))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_tiles_as_on_a_gpu_find_the_mode_and_the_distribution(sampler):
    with Engine(Bent(), sampler, 8, 250, Hardware.choose("cpu", tile=3)).running(BATCH) as runner:
        modes, samples = runner.modes(BATCH), runner.sample(BATCH)
    mode, covariance = modes.position[:, 0], modes.covariance[:, 0]
    np.testing.assert_allclose(mode, np.c_[np.log(SHAPES), np.log(SHAPES), np.full(5, 300)], atol=2e-3)
    np.testing.assert_allclose(covariance[:, 0, :2], np.c_[1 / SHAPES, 1 / SHAPES], rtol=0.01)
    assert samples.mixed.all()
    draws = samples.draws.fetched(runner.engine.hardware)
    for shape, (x, y, z) in zip(SHAPES, draws.reshape(5, 3, -1).astype(float), strict=True):
        for uniform in (
            special.gammainc(shape, np.exp(x)),
            special.ndtr(2 * (y - x)),
            special.ndtr(10 * (z - 300)),
        ):
            assert stats.kstest(uniform, "uniform").statistic < 1.63 / np.sqrt(400)
