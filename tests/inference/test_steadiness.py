"""The tilt, the choice of stored draws, and the lengthening of chains, against known distributions."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from fertjax.inference.arrays import rough_order, sorting_order
from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import Batch, Engine
from fertjax.inference.target import SearchPlan
from fertjax.inference.thinning import WeightedStates
from fertjax.inference.tilting import Tilt

GRID = np.linspace(-8, 8, 20_001)


def tilted_normal(tilt, seed, length):
    """Independent states from a standard normal times the tilt, with their weights."""
    tilts = np.asarray(tilt.at(GRID[None]))
    density = stats.norm.pdf(GRID) * tilts
    places = np.random.default_rng(seed).choice(len(GRID), (4, length), p=density / density.sum())
    return np.array([GRID[places], 1 / tilts[places]], np.float32)


@given(centre=st.floats(-1, 1), slope=st.floats(0, 2))
def test_thinning_undoes_the_tilt_whatever_shaped_it(centre, slope):
    states = WeightedStates(tilted_normal(Tilt([centre], [slope]), 0, 15_000), None)
    assert stats.kstest(states.draws(5000).ravel(), "norm").statistic < 1.63 / np.sqrt(10_000)


@pytest.mark.parametrize("seed", range(10))
def test_the_draws_keep_a_variance_that_a_tail_of_one_in_thousands_decides(seed):
    recorded = tilted_normal(Tilt([0.0], [1.0]), seed, 1500)
    other = np.random.default_rng(seed).uniform(1, 2, (1, 4, 1500)).astype(np.float32)
    states = WeightedStates(np.concatenate([other, np.exp(1.5 * recorded[:1]), recorded[1:]]), skewed=0)
    weighted = np.cov(states.values[1].ravel(), aweights=states.weights.ravel())
    assert states.draws(500)[1].std() == pytest.approx(np.sqrt(weighted), rel=0.06)


def test_the_monte_carlo_error_of_an_sd_is_that_of_theory():
    errors = [
        WeightedStates(tilted_normal(Tilt([0.0], [0.0]), seed, 1500), None).relative_error()
        for seed in range(20)
    ]
    assert np.mean(errors) == pytest.approx(1 / np.sqrt(2 * 6000), rel=0.1)


@given(arrays(np.float32, (2, 30), elements=st.floats(width=32, allow_nan=False)))
def test_the_sorting_order_sorts_as_numpy_does(values):
    assert np.array_equal(np.take_along_axis(values, sorting_order(values), axis=1), np.sort(values))


@given(st.integers(0, 1000), st.integers(2, 5000), st.floats(-3, 3), st.floats(1e-4, 5), st.booleans())
def test_the_rough_order_is_off_by_a_negligible_part_of_the_spread(seed, size, centre, sd, is_skewed):
    normal = np.random.default_rng(seed).normal(centre, sd, (2, size))
    values = (np.exp(normal) if is_skewed else normal).astype(np.float32)
    order, exact = rough_order(values), np.sort(values)
    assert np.array_equal(np.sort(order), np.broadcast_to(np.arange(size), order.shape))
    errors = np.abs(np.take_along_axis(values, order, axis=1) - exact)
    assert (errors <= 1e-3 * np.ptp(values, axis=1, keepdims=True)).all()


def test_the_rough_order_is_the_same_in_a_program():
    values = np.random.default_rng(0).normal(size=(3, 2000)).astype(np.float32)
    assert np.array_equal(jax.jit(rough_order)(values), rough_order(values))


@dataclass(frozen=True)
class LogNormal:
    """The data is the SD of the logarithm."""

    dim = 1
    names = ("x",)
    portable = False
    search = SearchPlan(1, skewed=0)

    def starts(self, sigmas):
        return np.zeros((len(sigmas), 1, 1))

    def evaluate(self, points, sigma):
        return -(points[0] ** 2) / 2, jnp.exp(sigma * points)


def test_only_a_posterior_that_needs_it_gets_longer_chains_and_its_summary_is_right():
    sigmas, yes = np.repeat([0.2, 1.5], 12), np.ones(24, bool)
    batch = Batch(sigmas, np.arange(24, dtype=np.uint32), np.full(24, 3), ~yes, yes)
    with Engine(LogNormal(), "auto", 4, 500, Hardware.choose("cpu")).running(batch) as runner:
        steady, plain = runner.sample(batch), runner.sample(batch.without_lengthening())
    assert np.array_equal(steady.draws[:12], plain.draws[:12])
    assert steady.evaluations[12:].sum() > plain.evaluations[12:].sum()
    draws, truth = steady.draws.reshape(24, -1), stats.lognorm(sigmas)
    np.testing.assert_allclose(draws.std(axis=1), truth.std(), rtol=0.2)
    np.testing.assert_allclose(
        np.quantile(draws, [0.025, 0.5, 0.975], axis=1), truth.ppf([[0.025], [0.5], [0.975]]), rtol=0.2
    )
