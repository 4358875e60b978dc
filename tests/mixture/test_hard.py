"""Large samples, posteriors with two modes, and histograms that the model does not fit."""

import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from jax.scipy.stats import nbinom

import fertjax
from fertjax import FertjaxWarning
from fertjax.inference.agreement import LEAST_SD_RATIO
from fertjax.mixture import status
from scripts.validation import check_misfit
from scripts.validation.check_calibration import DESIGNS, calibrate
from scripts.validation.check_hard import reference_gaps, seed_gaps, summaries, swings

pytestmark = pytest.mark.filterwarnings("ignore:two modes")


@pytest.fixture(scope="module")
def hard(reference_data):
    return reference_data / "hard"


def test_two_modes_match_their_reference_under_twelve_seeds(hard):
    for summary in summaries(hard / "two_modes.csv", range(12)):
        assert list(summary.status) == ["ok"] * 8
        assert reference_gaps(summary, hard / "two_modes_reference.csv").max() < 0.25


def test_two_modes_are_announced_and_stay_in_the_saved_fit(hard, tmp_path):
    with pytest.warns(FertjaxWarning, match="two modes: .*model_draw_6.*a mean and an interval describe"):
        fertjax.fit([hard / "two_modes.csv", "example:senegal"], tmp_path)
    modes = fertjax.Fit.load(tmp_path).summary.set_index("survey").modes
    assert (modes["two_modes"], modes["model_draw_6"], modes["SN1986"]) == (2, 2, 1)


def test_census_cohorts_converge_and_match_their_reference_and_another_seed(hard):
    first, second = summaries(hard / "census_like.csv", range(2))
    assert len(first) > 900
    for summary in (first, second):
        assert (summary.status == "ok").all()
        assert reference_gaps(summary, hard / "census_like_reference.csv").max() < 0.2
    assert (seed_gaps(first, second) > 0.25).sum() <= 2
    assert (swings(first, second) > 0.2).mean().max() < 0.01


def test_real_large_samples_converge_and_hold_still_between_seeds(hard):
    inputs = [hard / "bolivia_mexico.csv", hard.parent / "histograms" / "us_census.csv"]
    first, second = summaries(inputs, range(2))
    assert set(first.status) == set(second.status) == {"ok"}
    assert seed_gaps(first, second).max() < 0.25
    assert swings(first, second).max(axis=None) < 0.2


@pytest.mark.parametrize("sampler", ["nuts", "rwmh"])
def test_a_local_sampler_is_right_or_says_that_it_is_not(hard, sampler):
    (summary,) = summaries(pd.read_csv(hard / "two_modes.csv")[:3], [1], sampler=sampler, rounds=2)
    trusted = summary[summary.status == "ok"]
    assert (reference_gaps(trusted, hard / "two_modes_reference.csv") < 0.25).all()
    assert summary.status.str.contains(status.MISSED_MODE).any()


def test_the_papers_protocol_agrees_with_the_default_on_its_subsample(hard):
    with warnings.catch_warnings(action="ignore", category=FertjaxWarning):
        published = fertjax.study(pd.read_csv(hard / "two_modes.csv")[1:2], paper=True).fit
    default = fertjax.fit(published.histograms).summary.iloc[0]
    # Its walk seldom reaches the small second mode, and may be flagged only if that has left it too narrow.
    is_narrow = published.summary.lam_sd[0] < LEAST_SD_RATIO * default.lam_sd
    assert published.summary.status[0] == (status.MISSED_MODE if is_narrow else "ok")
    assert abs(published.summary.q_ps[0] - default.q_ps) < 0.25 * default.q_ps_sd


def test_a_pooled_fit_whose_chains_stay_in_two_modes_is_not_ok(hard):
    with pytest.warns(FertjaxWarning, match="unable to cross between them"):
        fit = fertjax.fit(pd.read_csv(hard / "two_modes.csv").assign(country="A"), pool="country", rounds=1)
    assert fit.summary.status.str.startswith(status.NOT_CONVERGED).all()


def test_a_sweep_follows_a_prior_that_favours_the_other_mode(hard):
    priors = ["lam=gamma(6,1)", "lam=gamma(30,8)", "shares=dirichlet(1,2,1)"]
    rows = fertjax.sweep(hard / "two_modes.csv", priors=priors).sweep
    for prior, (_, swept) in zip(priors, rows.groupby("prior", sort=False), strict=True):
        fitted = fertjax.fit(hard / "two_modes.csv", prior=prior, seed=1).summary
        assert set(swept.status) == set(fitted.status) == {"ok"}
        assert (np.abs(swept.q_ps.to_numpy() - fitted.q_ps) < 0.25 * fitted.q_ps_sd).all()


@pytest.mark.parametrize("shape", check_misfit.SHAPES)
def test_histograms_that_the_model_does_not_fit_match_exact_quadrature(shape):
    found = check_misfit.compare(check_misfit.histogram(check_misfit.SHAPES[shape], 60_000))
    assert found["status"] == "ok"
    assert max(found["mean"], found["sd"]) < 0.2


def test_ranks_are_uniform_for_censuses_open_at_eight_under_a_prior_near_the_default():
    p, summary = calibrate(300, design=DESIGNS["near-default"])
    assert p.min() > 0.01 / len(p)
    assert not summary.status.str.contains(status.NOT_CONVERGED).any()


def test_a_search_that_runs_off_along_a_flat_direction_spoils_no_estimate(reference_data):
    with pytest.warns(FertjaxWarning, match=status.LOW_TOP):
        summary = fertjax.fit(reference_data / "histograms" / "us_cps.csv", rounds=1).summary
    assert (summary[["q0", "q_ps", "lam", "mean_stoppers"]] > 0).all(axis=None)


def test_a_census_changes_neither_the_precision_nor_the_draws_of_a_small_survey():
    shares = oracle.probabilities(0.05, 0.3, 5.0, 8.0, np.array([0.1, 0.45, 0.3, 0.1, 0.05]), top=12)
    table = oracle.table_of(np.random.default_rng(0).multinomial([900, 900_000], shares))
    alone, together = fertjax.fit(table[:1]), fertjax.fit(table)
    assert together.run["settings"]["precision"] == "float32 and float64"
    assert np.array_equal(together.draws("lam")[0], alone.draws("lam")[0])
    medians = np.median(together.draws("theta"), axis=(1, 2))
    np.testing.assert_allclose(together.summary.theta_median, medians, rtol=1e-6)


def copies(counts, number):
    """One histogram under several names, each of which gives other random numbers."""
    return oracle.table_of(np.tile(counts, (number, 1)))


def test_a_family_whose_shape_has_another_name_finds_the_same_modes(hard):
    def gamma_poisson(parity, lam, size):
        return nbinom.logpmf(parity, size, size / (size + lam))

    one = pd.read_csv(hard / "two_modes.csv").query("survey == 'model_draw_5'")
    table = pd.concat([one.assign(survey=f"copy {k}") for k in range(6)])
    summary = fertjax.fit(table, family=gamma_poisson, prior="size=gamma(0.001,0.001)").summary
    reference = (
        pd.read_csv(hard / "two_modes_reference.csv").set_index(["survey", "parameter"]).loc["model_draw_5"]
    )
    assert (abs(summary.q_ps - reference["mean"]["q_ps"]) < 0.25 * reference["sd"]["q_ps"]).all()
    np.testing.assert_allclose(summary.lam_sd, reference["sd"]["lam"], rtol=0.2)


def test_a_far_mode_that_holds_less_than_one_draw_is_announced():
    with pytest.warns(FertjaxWarning, match="thin tail: 1 of 1"):
        fertjax.fit(copies([111299, 90469, 50917, 22466, 8411, 2769, 866, 283, 106], 1))


def test_a_thin_tail_towards_more_stoppers_is_found_under_every_seed():
    summary = fertjax.fit(copies([845860, 180219, 91842, 46434, 23193, 11932, 5999, 3017, 3039], 8)).summary
    # Long chains of an independent random walk give 0.0023 and 0.0074.
    np.testing.assert_allclose(summary[["q_ps_sd", "q0_sd"]], [[0.0023, 0.0074]] * 8, rtol=0.2)
