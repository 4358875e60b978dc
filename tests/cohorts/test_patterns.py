"""Smoothing, the indicators and the labels, on constructed series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.nonparametric.smoothers_lowess import lowess
from survey_files import with_warnings

from fertjax import cohort
from fertjax.cohorts.intervals import with_interval
from fertjax.cohorts.patterns import change_indicators, main_parities
from fertjax.cohorts.smoothing import lowess_matrix

YEARS = np.arange(1930, 1981)
START = np.array([0.96, 0.96, 0.95, 0.94, 0.92, 0.9, 8.5])


def table_of(factors, years=YEARS):
    return pd.DataFrame(factors, columns=[*(f"ppr{k}" for k in range(6)), "mean_6plus"]).assign(cohort=years)


def waves(peaks, depths, width=4.0, shared=0.0):
    """Each factor falls along a logistic curve about its own year, and all along a common line."""
    passed = 1 / (1 + np.exp((np.array(peaks) - (YEARS - 1930)[:, None]) / width))
    common = shared * np.linspace(0, 1, len(YEARS))[:, None] * [0.7, 0.8, 1, 1.2, 1.4, 1.6, 5]
    return table_of(START - passed * depths - common)


CLASSIC = waves([0, 56, 42, 32, 23, 15, 5], [0, 0.25, 0.5, 0.5, 0.5, 0.5, 2.2], width=5)
CONSTRUCTED = {
    "CD": CLASSIC,
    "CDm": waves([0, 45, 25, 5, 0, 0, 0], [0, 0.3, 0.3, 0.3, 0, 0, 0]),
    "CU": waves([0, 0, 5, 0, 25, 45, 0], [0, 0, 0.2, 0, 0.3, 0.5, 0]),
    "GD": waves([0, 45, 0, 25, 0, 0, 0], [0, 0.3, 0, 0.2, 0, 0, 0.15], shared=0.15),
    "GU": waves([0, 8, 0, 22, 0, 42, 0], [0, 0.04, 0, 0.15, 0, 0.5, 0], shared=0.1),
    "other": waves([0, 0, 0, 25, 0, 0, 0], [0, 0, 0, 0.5, 0, 0, 0]),
}


@given(st.integers(6, 90), st.floats(0.7, 1), st.integers(0, 99))
def test_lowess_is_that_of_statsmodels(size, span, seed):
    values = np.random.default_rng(seed).normal(size=size).cumsum()
    expected = lowess(values, np.arange(size), frac=span, it=0, return_sorted=False)
    assert_allclose(lowess_matrix(size, span) @ values, expected, atol=1e-9)


def test_surveys_are_averaged_then_interpolated_then_smoothed():
    years, ratio = [1940, 1945, 1945, 1950, 1962], [0.9, 0.8, 0.7, 0.72, 0.5]
    table = table_of(np.tile(START, (5, 1)), years).assign(ppr3=ratio, survey=list("aabbc"))
    yearly = np.interp(np.arange(1940, 1963), [1940, 1945, 1950, 1962], [0.9, 0.75, 0.72, 0.5])
    assert_allclose(cohort(table, span=0).ppr.query("parity == 3").ppr, yearly)
    smooth = lowess(yearly, np.arange(23), frac=0.75, it=0, return_sorted=False)
    assert_allclose(cohort(table).ppr.query("parity == 3").ppr, smooth)


def test_the_mean_is_extrapolated_backwards():
    table = table_of(np.tile(START, (4, 1)), [1940, 1945, 1950, 1955]).assign(mean_6plus=[None, 8.5, 8, 7.5])
    assert_allclose(cohort(table).cohorts.mean_6plus, np.linspace(9, 7.5, 16))


def test_a_smooth_that_overshoots_one_still_falls_from_the_start():
    table = table_of(np.tile(START, (5, 1)), range(1940, 1990, 10)).assign(ppr2=[1, 0.99, 0.9, 0.7, 0.5])
    ratio = cohort(table).ppr.query("parity == 2").ppr
    assert ratio.max() == pytest.approx(1) and (ratio.diff().dropna() < -1e-3).all()


def test_indicators_by_hand():
    changes = np.array([[0.02, 0, -0.01, -0.04, -0.02, 0, 0], [-1] * 7, [0] * 6 + [-1], [1, -0.5] + [0] * 5])
    indicators = change_indicators(changes)
    # The first row's falls are 0, 0, 1, 4, 2, 0, 0: their mean is 1, and their squared deviations sum to 14.
    assert_allclose(indicators.cv, [np.sqrt(14 / 6), 0, np.sqrt(7), np.nan])
    assert_allclose(indicators.modal_parity, [3, 6, 6, np.nan])
    assert_allclose(main_parities(changes), [2, 5, 1, np.nan])


def test_the_papers_anchors():
    falls = np.array([[9, 11, 13, 14, 15, 17, 21], [2, 4, 6, 9, 14, 25, 40], [2, 3, 5, 7, 10, 12, 61]])
    assert_allclose(change_indicators(-falls).cv, [0.3, 1.0, 1.5], atol=0.05)
    assert main_parities(-falls).tolist() == [4, 2, 1]


def test_a_stylised_transition_steps_down_with_a_u_shaped_cv():
    result = cohort(CLASSIC)
    path = result.cohorts.dropna(subset="cv")
    assert path.modal_parity.is_monotonic_decreasing
    assert path.modal_parity.unique().tolist() == [6, 5, 4, 3, 2]
    verdict = result.patterns.iloc[0]
    assert verdict.trough_cv == path.cv.min() and 1940 < verdict.trough_cohort < 1970
    assert min(path.cv.iloc[0], path.cv.iloc[-1]) > verdict.trough_cv + 0.5


@pytest.mark.parametrize("order", ["upward", "symmetric"])
def test_each_constructed_case_gets_its_label(order):
    table = pd.concat(ratios.assign(population=name) for name, ratios in CONSTRUCTED.items())
    patterns = cohort(table, order=order).patterns
    assert patterns.pattern.tolist() == patterns.population.tolist() == list(CONSTRUCTED)
    assert patterns.probability.isna().all()


def test_upper_moves_the_line_between_cd_and_cdm():
    assert cohort(CONSTRUCTED["CDm"], upper=3).patterns.pattern[0] == "CD"


def test_the_onset_follows_a_rise_and_a_plateau():
    first = CLASSIC.iloc[[0] * 10].assign(cohort=range(1920, 1930), ppr0=[0.8, 0.85, 0.9] + [0.96] * 7)
    extended, plain = cohort(pd.concat([first, CLASSIC])).patterns, cohort(CLASSIC).patterns
    columns = ["pattern", "onset_cohort", "onset_cv", "shift", "trough_cv"]
    pd.testing.assert_frame_equal(extended[columns], plain[columns])


@pytest.mark.parametrize(
    ("table", "status", "words"),
    [
        (CLASSIC.iloc[[0]], "too few cohorts", "it has 1"),
        (CLASSIC.iloc[[0, -1]], "too few cohorts", "it has 2"),
        (CLASSIC.assign(cohort=YEARS[::-1]), "no decline", "never falls"),
        (table_of(np.tile(START, (51, 1))), "no decline", "never falls"),
        (CLASSIC.iloc[:3], "no decline", "--min-decline"),
        (CLASSIC.drop(columns="ppr5"), "ratios missing", "from parity 5"),
        (CLASSIC.assign(ppr2=np.nan), "ratios missing", "from parity 2"),
    ],
)
def test_no_label_is_made_up(table, status, words):
    result, messages = with_warnings(cohort, table)
    verdict = result.patterns.iloc[0]
    assert verdict.status == status and words in verdict.note and words in messages
    assert verdict[["pattern", "onset_cv", "trough_cv"]].isna().all()


def test_a_missing_ratio_is_held_only_where_few_women_reach_it():
    table = CLASSIC.assign(ppr5=CLASSIC.ppr5.where(YEARS < 1950))
    result, messages = with_warnings(cohort, table)
    ratios = result.ppr.query("parity == 5 and cohort >= 1950")
    assert ratios.ppr.isna().all() and set(ratios.basis) == {"missing"} and "lack a ratio" in messages
    reaching = CLASSIC.iloc[:, :5].prod(axis=1)
    assert (result.cohorts.total_fertility.notna() == ((YEARS < 1950) | (reaching <= 0.05))).all()


def test_percentile_intervals_pass_over_missing_replicates():
    draws = np.random.default_rng(0).normal(size=(201, 3))
    draws[5:60, 1], draws[0, 2] = np.nan, np.nan
    interval = with_interval("x", draws)
    expected = np.nanquantile(draws[1:, :2], [0.025, 0.975], axis=0, method="weibull")
    assert_allclose([interval["x_lo"][:2], interval["x_hi"][:2]], expected)
    assert np.isnan(interval["x_lo"][2])
