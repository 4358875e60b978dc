"""Predictions and cross-validation from draws made by hand, so that no sampler stands in between."""

import numpy as np
import pandas as pd
import pytest
from oracle import probabilities
from scipy import stats

from fertjax.data.histograms import Histograms, ParityClass
from fertjax.mixture.draws import Draws
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import crossvalidation, goodness

TRUTH = {"q0": 0.05, "q_ps": 0.3, "lam": 5.0, "theta": 8.0, "q": np.array([0.1, 0.4, 0.3, 0.15, 0.05])}
LOWS = {"open": range(13), "grouped": [0, 1, 2, 3, 4, 5, 7, 10], "low top": range(5), "high top": range(21)}


def classes(lows, women):
    highs = [*(low - 1 for low in lows[1:]), None]
    return {ParityClass(low, high): count for low, high, count in zip(lows, highs, women, strict=True)}


def assess_at_truth(women):
    histograms, settings = Histograms.from_classes(women), Settings.from_options()
    model = settings.model(histograms)
    point = np.array([*list(TRUTH.values())[:4], *TRUTH["q"]], np.float32)
    draws = Draws(np.tile(point[:, None, None], (len(women), 1, 4, 25)), model.names, model.targets)
    fit = Fit(histograms, draws, pd.DataFrame({"status": ["ok"] * len(women)}), {})
    return fit, goodness.assess([(fit, settings)])[0]


@pytest.fixture(scope="module")
def assessed():
    full = probabilities(**TRUTH, top=20)
    counts = np.random.default_rng(0).multinomial(2000, full)
    women = {name: classes(list(lows), np.add.reduceat(counts, lows)) for name, lows in LOWS.items()}
    women["closed"] = {ParityClass(k, k): count for k, count in enumerate([50.5, 0, 900, 0, 3])}
    fit, check = assess_at_truth(women)
    return full, counts, check, goodness.fitted_table(fit, check, check)


@pytest.mark.parametrize("name", LOWS)
def test_every_shape_of_histogram_gets_the_shares_of_equation_1(assessed, name):
    full, counts, _, fitted = assessed
    values, lows = fitted[fitted.survey == name], LOWS[name]
    independent = 0.65 * probabilities(**TRUTH | {"q0": 0, "q_ps": 0}, top=20)
    np.testing.assert_allclose(values.mixture, np.add.reduceat(full, lows), rtol=1e-3)
    np.testing.assert_allclose(values.independent, np.add.reduceat(independent, lows), rtol=1e-3)
    np.testing.assert_allclose(values.observed, np.add.reduceat(counts, lows) / 2000)
    np.testing.assert_allclose(
        values.mixture_hi, stats.binom(2000, values.mixture).ppf(0.975) / 2000, atol=0.004
    )
    assert values.parity.iloc[-1] == f"{lows[-1]}+"


def test_the_tests_accept_the_truth_and_reject_a_spike(assessed):
    full, counts, check, fitted = assessed
    table = check.table.set_index("survey")
    plain = stats.chisquare(*(np.add.reduceat(values, range(13)) for values in (counts, 2000 * full)))
    assert table.chi2["open"] == pytest.approx(plain.statistic, rel=1e-4)
    assert table.p["open"] == pytest.approx(plain.pvalue, abs=0.05)
    assert table.ppc_p["open"] == pytest.approx(plain.pvalue, abs=0.1)
    assert table.rejected.tolist() == [False] * 4 + [True]
    assert table.ppc_p["closed"] == 0
    top = table.classes["high top"] - 1
    assert 2000 * full[top:].sum() >= 5 > 2000 * full[top + 1 :].sum()
    deviations = goodness.deviations_table(fitted, {"mixture": check}).set_index(["samples", "parity"])
    assert deviations.mean_deviation["rejected", "2"] == pytest.approx(full[2] - 900 / 953.5, abs=1e-5)
    assert deviations.surveys["all", "5-6"] == 1


def test_leaving_one_out_is_exact_for_a_dirichlet_posterior():
    women = np.array([400, 60, 5, 1, 0.4, 0])
    logs = np.log(np.random.default_rng(0).dirichlet(women + 3, 100_000).T)
    result = crossvalidation.LeaveOneOut()(logs, women)
    out = np.minimum(women, 1)
    exact = np.log((women + 3 - out) / ((women + 3).sum() - out))
    np.testing.assert_allclose(result.left_out[:-1], exact[:-1], atol=0.01)
    assert result.left_out[-1] == 0
    assert result.k.max() < 0.7


def test_a_woman_who_sways_the_posterior_is_flagged():
    logs = np.log(np.random.default_rng(0).dirichlet([500, 0.8], 4000).T)
    assert crossvalidation.LeaveOneOut()(logs, np.array([500.0, 1.0])).k[1] > 0.7


def test_the_standard_error_of_a_difference_pairs_the_women():
    table = pd.DataFrame({"survey": ["a"], "reliable": True})
    women, values = np.array([[30, 10, 2]]), np.array([[[-0.3, -1.5, -3.0]], [[-0.5, -1.0, -2.0]]])
    result = crossvalidation.difference(
        *(crossvalidation.CrossValidation(table, women, model) for model in values)
    )
    each = np.repeat((values[0] - values[1])[0], women[0])
    assert result.elpd_diff[0] == pytest.approx(each.sum())
    assert result.elpd_diff_se[0] == pytest.approx(np.sqrt(42) * each.std())
