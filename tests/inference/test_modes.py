"""Several modes, in posteriors known exactly: finding them, crossing between them, telling of them."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from fertjax.inference.agreement import MissesMass
from fertjax.inference.hardware import Hardware
from fertjax.inference.multimodality import LEVELS, has_two_modes
from fertjax.inference.rounds import LOCAL_SAMPLERS, Batch, Engine
from fertjax.inference.target import SearchPlan

FAR, NARROW = 12.0, 0.3
SHARES = np.array([0.01, 0.1, 0.5, 0.9])
BATCH = Batch(SHARES, np.arange(4, dtype=np.uint32), np.full(4, 2), np.zeros(4, bool), np.ones(4, bool))


@dataclass(frozen=True)
class TwoNormals:
    """A standard normal, and a narrow one far from it whose share is the data."""

    dim = 2
    names = ("x", "y")
    portable = False
    search = SearchPlan(2, starts=3, modal=(0,))

    def starts(self, shares):
        return np.tile([[-2.0, 1.0], [1.0, -1.0], [FAR + 0.5, 0.0]], (len(shares), 1, 1))

    def evaluate(self, points, share):
        x, y = points
        near = jnp.log1p(-share) - x**2 / 2
        far = jnp.log(share / NARROW) - ((x - FAR) / NARROW) ** 2 / 2
        return jnp.logaddexp(near, far) - y**2 / 2, points


def run(sampler):
    with Engine(TwoNormals(), sampler, 4, 500, Hardware.choose("cpu")).running(BATCH) as runner:
        return runner.modes(BATCH), runner.sample(BATCH)


def test_each_mode_is_found_once_and_is_sampled_in_its_share():
    modes, samples = run("auto")
    expected = np.c_[np.maximum(SHARES, 1 - SHARES), np.minimum(SHARES, 1 - SHARES), np.zeros(4)]
    np.testing.assert_allclose(modes.share, expected, atol=1e-3)
    assert samples.converged.all()
    in_far_mode = (samples.draws[:, 0] > FAR / 2).mean(axis=(1, 2))
    standard_errors = np.sqrt(SHARES * (1 - SHARES) / 2000)
    assert (np.abs(in_far_mode - SHARES) < 3 * standard_errors).all()


@pytest.mark.parametrize("sampler", LOCAL_SAMPLERS)
def test_a_local_sampler_has_the_right_shares_or_says_that_it_cannot_cross(sampler):
    _, samples = run(sampler)
    in_far_mode = (samples.draws[:, 0] > FAR / 2).mean(axis=(1, 2))
    is_right = np.abs(in_far_mode - SHARES) < 3 * np.sqrt(SHARES * (1 - SHARES) / 2000)
    assert not is_right.all()
    assert samples.missed[~is_right].all()


@pytest.mark.parametrize(("every", "distance", "modal"), [(20, 8, ()), (250, 30, (3,))])
def test_draws_that_lack_a_minor_mode_are_told_from_a_second_sample(every, distance, modal):
    first, second = np.random.default_rng(0).normal(size=(2, 9, 4, 500))
    assert not MissesMass(modal)(first, np.True_, second)["missed"]
    second[3, :, ::every] += distance
    assert MissesMass(modal)(first, np.True_, second)["missed"]


@pytest.mark.parametrize(
    ("shift", "share", "expected"), [(0, 0.5, False), (1.5, 0.5, False), (5, 0.5, True), (8, 0.08, True)]
)
def test_two_modes_are_told_from_one(shift, share, expected):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(50, 2000)) + shift * (rng.random((50, 2000)) < share)
    assert (has_two_modes(np.quantile(draws, LEVELS, axis=1).T) == expected).all()


@pytest.mark.parametrize("distribution", [stats.uniform(), stats.expon(), stats.lognorm(1), stats.t(3)])
def test_a_flat_skewed_or_heavy_tailed_distribution_has_one_mode(distribution):
    draws = distribution.rvs((50, 2000), random_state=0)
    assert not has_two_modes(np.quantile(draws, LEVELS, axis=1).T).any()


def test_a_run_of_repeated_draws_in_a_tail_is_no_mode():
    draws = np.random.default_rng(0).normal(size=2000)
    draws[:45] = 2.0
    assert not has_two_modes(np.quantile(draws, LEVELS))


def test_few_draws_of_a_normal_do_not_pass_for_two_modes():
    draws = np.sort(np.random.default_rng(0).normal(size=(1000, 400)))
    assert has_two_modes(draws[:, (LEVELS * 400).astype(int)], 400).mean() < 0.01
