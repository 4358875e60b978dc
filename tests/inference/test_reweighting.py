import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fertjax.inference.reweighting import Run, resampled, reweight, statistics

INTERVAL = (0.025, 0.975)


def tilted(centres, wanted, ess=2000):
    """Under a standard normal likelihood, the log prior c x gives the posterior N(c, 1)."""
    draws = np.array(centres)[:, None] + np.random.default_rng(0).normal(size=(len(centres), 2000))
    runs, x = [Run(own.reshape(1, 4, -1), 1.0, ess, ess) for own in draws], draws.ravel()
    constants = 100.0 * np.arange(len(centres))[:, None]
    return x, reweight(runs, np.outer(centres, x) + constants, np.outer(wanted, x))


def test_pooled_runs_serve_the_priors_between_them_and_not_those_beyond():
    wanted = np.array([0.3, 1.5, 2.5, 4.2, 8])
    assert list(tilted([0], wanted)[1].trusted) == [True, False, False, False, False]
    x, found = tilted([0, 4, 2], wanted)
    assert list(found.trusted) == [True, True, True, True, False]
    expected = np.stack([wanted, np.ones(5), wanted - 1.96, wanted + 1.96], axis=1)
    np.testing.assert_allclose(statistics(x[None], found.weights, INTERVAL)[:4, 0], expected[:4], atol=0.1)


def test_the_effective_size_allows_for_weights_and_autocorrelation():
    found = tilted([0], [0, 0.5], ess=500)[1]
    np.testing.assert_allclose(found.ess_bulk, [500, 500 * np.exp(-0.25)], rtol=0.03)
    assert list(found.trusted) == [True, False]


def test_the_bridge_is_the_middle_prior():
    assert tilted([0], [0, 1.2, 2.4, 1.8])[1].most_central(np.array([1, 2, 3])) == 3


def test_only_a_prior_that_widens_a_skewed_quantity_is_scouted():
    x, found = tilted([0], [-0.3, 0.2, 0.4])
    assert found.prior_that_widens(x) is None
    assert found.prior_that_widens(np.exp(x / 2)) == 2
    assert tilted([0], [-0.3])[1].prior_that_widens(np.exp(x / 2)) is None


@given(st.integers(0, 1000), st.integers(30, 700))
def test_weighted_statistics_are_numpys(seed, size):
    rng = np.random.default_rng(seed)
    values, weights = rng.lognormal(size=(3, size)).round(1), rng.dirichlet(np.full(size, 0.5), 2)
    for own, found in zip(weights, statistics(values, weights, INTERVAL), strict=True):
        ends = np.quantile(values, INTERVAL, axis=1, weights=own, method="inverted_cdf")
        sds = np.sqrt(np.cov(values, aweights=own, ddof=0).diagonal())
        np.testing.assert_allclose(found.T, [values @ own, sds, *ends])
    counts = np.bincount(resampled(values[0], weights, 500)[0], minlength=size)
    assert np.abs(counts - 500 * weights[0]).max() <= 1
