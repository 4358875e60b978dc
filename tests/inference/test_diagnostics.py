import arviz
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from fertjax.inference.diagnostics import diagnose


def by_arviz(draws):
    tails = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    return [float(arviz.rhat(draws)), float(arviz.ess(draws, method="bulk")), float(tails)]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    correlation=st.sampled_from([-0.6, 0, 0.5, 0.9, 0.995]),
    length=st.sampled_from([100, 251, 500]),
    offset=st.sampled_from([0, 0.5]),
    repeats=st.sampled_from([1, 3]),
)
def test_agrees_with_arviz_on_correlated_shifted_and_tied_chains(seed, correlation, length, offset, repeats):
    noise = np.random.default_rng(seed).normal(size=(4, length))
    draws = signal.lfilter([1], [1, -correlation], noise) + offset * np.arange(4)[:, None]
    draws = np.repeat(draws, repeats, axis=1)[:, :length]
    np.testing.assert_allclose(np.ravel(diagnose(draws[None])), by_arviz(draws), rtol=1e-4)


def test_series_do_not_disturb_each_other():
    draws = np.random.default_rng(0).normal(size=(3, 4, 200)).cumsum(axis=2) * [[[1]], [[0]], [[1]]]
    together = np.array(diagnose(draws))
    np.testing.assert_allclose(together[:, 2], by_arviz(draws[2]), rtol=1e-4)


@pytest.mark.parametrize("spoil", ["constant", "stuck chains", "nan", "inf"])
def test_broken_chains_never_pass(spoil):
    draws = np.random.default_rng(0).normal(size=(1, 4, 500))
    if spoil == "constant":
        draws[:] = 1
    elif spoil == "stuck chains":
        draws[:] = draws[:, :, :1]
    else:
        draws[0, 1, 7] = float(spoil)
    assert not diagnose(draws).rhat[0] < 1.01
