import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from fertjax.inference import chisquare


def exact_tail(size, p, chi2):
    """By listing every histogram."""
    heads = np.array(list(itertools.product(range(size + 1), repeat=len(p) - 1)))
    heads = heads[heads.sum(axis=1) <= size]
    counts = np.column_stack([heads, size - heads.sum(axis=1)])
    statistic = stats.chisquare(counts, size * p, axis=1).statistic
    return stats.multinomial(size, p).pmf(counts[statistic >= chi2 - 1e-9]).sum()


def is_plausible(hits, replicates, chance):
    return stats.binomtest(hits, replicates, min(chance, 1)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("size", "p", "chi2"),
    [
        (40, [0.1, 0.2, 0.3, 0.4], 22),
        (40, [0.25] * 4, 20),
        (30, [0.0002, 0.05, 0.3, 0.6498], 150),
        (400, [0.3, 0.3, 0.4], 18),
        (3, [0.001, 0.999], 300),
    ],
)
def test_the_sieve_counts_as_many_as_enumeration_expects(size, p, chi2):
    p = np.array(p)
    chance = exact_tail(size, p, chi2)
    replicates = int(5000 / chance)
    assert chance <= chisquare.Sieve.of(size, p, chi2).bound < 0.05
    hits = chisquare.count_by_sieve(size, p, chi2, replicates, np.random.default_rng(0))
    assert is_plausible(hits, replicates, chance)


@given(st.integers(1, 60), st.lists(st.floats(1e-3, 1), min_size=2, max_size=3), st.floats(0.1, 80))
def test_any_small_table_has_the_exact_tail(size, weights, chi2):
    p = np.array(weights) / sum(weights)
    hits = chisquare.count_by_sieve(size, p, chi2, 20_000, np.random.default_rng(size))
    assert is_plausible(hits, 20_000, exact_tail(size, p, chi2))


def test_the_sieve_agrees_with_the_plain_bootstrap_on_twenty_sparse_classes():
    p, random = np.diff(stats.poisson(6).cdf(np.arange(-1, 19)), append=1), np.random.default_rng(1)
    assert chisquare.Sieve.of(3000, p, 55).bound < 0.3
    plain, sieved = (
        count(3000, p, 55, 400_000, random) for count in (chisquare.count_hits, chisquare.count_by_sieve)
    )
    assert plain > 300
    assert is_plausible(plain, plain + sieved, 0.5)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_holm_is_that_of_statsmodels(p):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda: 0)  # statsmodels collects at every call.
        np.testing.assert_allclose(chisquare.holm(np.array(p)), multipletests(p, method="holm")[1])


def test_true_probabilities_give_uniform_p_values_and_only_large_ones_stop_early():
    p, random = np.array([0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05]), np.random.default_rng(2)
    counts = [*random.multinomial(500, p, 400).astype(float), np.array([100.0, 50, 100, 100, 75, 50, 25])]
    result = chisquare.bootstrap_tests(counts, [p] * len(counts), range(len(counts)))
    np.testing.assert_allclose(result.chi2, stats.chisquare(counts, 500 * p, axis=1).statistic)
    assert stats.kstest(result.p[:-1], "uniform").pvalue > 0.01
    assert result.rejected.tolist() == [False] * 400 + [True]
    assert (result.p[-1], result.replicates[-1]) == (1 / 100_001, 100_000)
    assert (result.replicates[result.p > 0.2] == 500).all()


def test_a_lone_test_near_the_level_gets_every_replicate():
    result = chisquare.bootstrap_tests([np.array([5098.0, 4902])], [np.array([0.5, 0.5])], [0])
    assert result.replicates[0] == 100_000
    assert result.p[0] == pytest.approx(stats.binomtest(5098, 10_000).pvalue, abs=0.003)
