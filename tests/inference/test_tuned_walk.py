from dataclasses import dataclass

import jax
import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import yule_walker

from fertjax.inference import tuned_walk as protocol
from fertjax.inference.programs import Program


@dataclass(frozen=True)
class Ridge:
    """A normal whose second coordinate is 30 times the first, give or take 1."""

    dim, names, portable = 2, ("x", "y"), False

    def evaluate(self, points, centre):
        x, y = points
        return -((x - centre) ** 2 + (y - 30 * x) ** 2) / 2, points


def autoregressive(weights, count, length=2000):
    noise = np.random.default_rng(0).normal(size=(count, length + 200))
    return signal.lfilter([1], [1, *-np.array(weights)], noise)[:, 200:]


def test_tuning_finds_a_ridge_from_a_round_start():
    length = protocol.Length(*np.array([[40], [2000], [40_000]], np.int32))
    start = protocol.Start(np.array([1], np.uint32), np.zeros((1, 2)), np.eye(2)[None], length)
    arguments = (np.array([2.0]), start)
    program = Program(protocol.TunedWalk(Ridge(), True), tuple(jax.devices()[:1]), 1, False)
    draws, acceptance = program.load(arguments)(*arguments)
    x, y = draws[0]
    assert draws.shape == (1, 2, protocol.KEPT)
    np.testing.assert_allclose([x.mean(), x.std(), (y - 30 * x).std()], [2, 1, 1], atol=0.08)
    assert acceptance[0] == pytest.approx(0.234, abs=0.06)


def test_the_spectrum_is_that_of_the_best_autoregression():
    series = autoregressive([0.5, 0.3], 1)
    fits = [yule_walker(series[0], order, method="mle") for order in range(1, 34)]
    weights, sigma = min(fits, key=lambda fit: 2000 * np.log(fit[1] ** 2) + 2 * len(fit[0]))
    expected = sigma**2 * 2000 / (1999 - len(weights)) / (1 - weights.sum()) ** 2
    assert protocol.spectrum_at_zero(series)[0] == pytest.approx(expected)


def test_geweke_is_normal_for_stationary_chains_and_large_for_drifting_ones():
    series = autoregressive([0.5], 400)
    assert stats.kstest(protocol.geweke(series), "norm").pvalue > 0.01
    assert np.median(protocol.effective_size(series)) == pytest.approx(2000 / 3, rel=0.05)
    assert (np.abs(protocol.geweke(series + np.linspace(0, 2, 2000))) > 4).all()
    assert np.isnan(protocol.geweke(np.ones((1, 2000)))).all()
