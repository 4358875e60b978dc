from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import table_of
from scipy import stats

from fertjax.data.inputs import read_histograms, read_with_histories
from fertjax.data.survey_options import TabulationOptions
from fertjax.mixture.study import associations, published


@given(st.integers(4, 50), st.floats(-3, 3), st.integers(0, 1000))
def test_a_line_is_scipys(n, slope, seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, n))
    y = slope * x + noise
    result = associations.regress(np.append(x, [np.nan, 1]), np.append(y, [1, np.inf]))
    line, r = stats.linregress(x, y), stats.pearsonr(x, y)
    expected = [n, r.statistic, *r.confidence_interval(), r.pvalue, line.slope, line.intercept]
    np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("x", [[1, 2], [3, 3, 3, 3]])
def test_too_little_gives_no_correlation(x):
    assert np.isnan(associations.regress(np.array(x, float), np.arange(len(x), dtype=float)).r)


def test_progression_ratios_come_from_the_classes_that_show_them():
    tables = [table_of([10, 10, 40, 20, 20], ["a"]), table_of([10, 10, 40, 40], ["b"])]
    result = associations.indicators(read_histograms(tables, values="counts"), [], TabulationOptions())
    np.testing.assert_allclose(result.ppr_drop_2, 8 / 9 - 1 / 2)
    np.testing.assert_allclose(result.ppr_drop_3, [0, np.nan])
    assert result.interval_variance.isna().all()


def test_median_intervals_are_those_of_the_histograms_own_women():
    histograms, histories = read_with_histories("example:histories", by="residence", weights="none")
    options = TabulationOptions(by="residence", weights="none")
    result = associations.indicators(histograms, histories, options).set_index("survey").loc["XA1985 rural"]
    survey, gaps = histories[0], {parity: [] for parity in range(1, 30)}
    for woman in np.flatnonzero(
        (survey.age >= 45) & survey.trait("residence").among("rural") & survey.complete
    ):
        for parity, (one, after) in enumerate(pairwise(survey.births.date[survey.births.mother == woman]), 1):
            gaps[parity] += [after - one] * int(after > one)
    # Each whole month is spread over the month around it.
    medians = [np.median(np.add.outer(gaps[k], np.linspace(-0.495, 0.495, 100))) for k in range(1, 6)]
    np.testing.assert_allclose(result.filter(like="median_").astype(float), medians, atol=0.01)
    assert result.interval_variance == pytest.approx(np.var(medians, ddof=1), abs=0.02)


def test_surveys_find_their_published_rows_by_size_or_by_name():
    ours = pd.DataFrame(
        [
            ("BD1997", "BD", 1997, 649),
            ("DR2013", "DR", 2013, 151),
            ("SN1986", "SN", 1986, 300),
            ("X", "SN", 1986, 9),
        ],
        columns=["survey", "country", "year", "n"],
    ).assign(**dict.fromkeys(published.COMPARED, 0.0))
    result = published.beside_published(ours).query("quantity == 'lam'")
    assert result.published_as.tolist() == ["BD1996", "DR2013b", "SN1986"]
    assert result.same_n.tolist() == [True, True, False]
    assert result.published.iloc[-1] == 8.17
