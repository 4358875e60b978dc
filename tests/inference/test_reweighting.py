import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from fertjax.inference.reweighting import resampled, reweight, statistics

INTERVAL = (0.025, 0.975)


def tilted(wanted, ess=2000):
    """Under a standard normal likelihood, the log prior c x gives the posterior N(c, 1). The first c is 0."""
    x = norm.ppf((np.arange(2000)[None] + 0.5) / 2000)
    return x, reweight(np.outer([0, *wanted], x)[None] + 100, np.full((1, 2), 2000 / ess))


def test_draws_serve_the_priors_near_them_and_not_those_beyond():
    x, found = tilted([0.3, -0.6, 1.5, 2.5, 8])
    assert list(found.trusted[0]) == [True, True, True, False, False, False]
    centres = np.array([0, 0.3, -0.6])
    expected = np.stack([centres, np.ones(3), centres - 1.96, centres + 1.96], axis=1)
    np.testing.assert_allclose(
        statistics(x[None], x.argsort()[None], found.weights, INTERVAL)[0, :3, 0], expected, atol=0.1
    )


def test_the_effective_size_allows_for_weights_and_autocorrelation():
    found = tilted([0.5], ess=500)[1]
    np.testing.assert_allclose(found.ess_bulk[0], [500, 500 * np.exp(-0.25)], rtol=0.03)
    assert list(found.trusted[0]) == [True, False]


def test_the_middle_prior_overlaps_the_others_most():
    assert tilted([1.2, 2.4, 1.8])[1].overlap(np.array([[False, True, True, True]])).argmax() == 3


def test_only_a_prior_that_widens_a_skewed_quantity_is_scouted():
    x, found = tilted([-0.3, 0.2, 0.4])
    assert not found.widening(x).any()
    assert list(found.widening(np.exp(x / 2))[0] > 0) == [False, False, True, True]


@given(st.integers(0, 1000), st.integers(30, 700))
def test_weighted_statistics_are_numpys(seed, size):
    rng = np.random.default_rng(seed)
    values, weights = rng.lognormal(size=(3, size)).round(1), rng.dirichlet(np.full(size, 0.5), 2)
    orders = values.argsort()
    each = statistics(values[None], orders[None], weights[None], INTERVAL)[0]
    for own, found in zip(weights, each, strict=True):
        ends = np.quantile(values, INTERVAL, axis=1, weights=own, method="inverted_cdf")
        sds = np.sqrt(np.cov(values, aweights=own, ddof=0).diagonal())
        np.testing.assert_allclose(found.T, [values @ own, sds, *ends])
    counts = np.bincount(resampled(orders[:1], weights[None], 500)[0, 0], minlength=size)
    assert np.abs(counts - 500 * weights[0]).max() <= 1
