"""A fit with curves, slopes that vary and crossed groups, on synthetic surveys; and one on a real series."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax
from fertjax.cli import main
from scripts.validation.smooth_truth import MODEL, hyperprior, simulate

POINT = {"country": "country2", "education": "education1", "wealth": 0.5}


@pytest.fixture(scope="module")
def case():
    return simulate(np.random.default_rng(0), np.resize([150, 400, 2500, 900, 2500], 48))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("smooth")


@pytest.fixture(scope="module")
def fit(case, folder):
    return fertjax.fit(case[0], folder, **MODEL, hyperprior=hyperprior())


def test_converges_and_recovers_the_hyperparameters(fit, case):
    found, truth = fit.hyperparameters.set_index("name"), case[3]
    assert set(found.index) == set(truth.index)
    assert {*found["status"], *fit.summary["status"]} == {"ok"}
    assert ((found["mean"] - truth) / found["sd"]).abs().max() < 4.5
    assert truth[found.index].between(found["lo"], found["hi"]).mean() > 0.88


def test_the_curves_hold_the_true_ones(fit, case):
    keys = ["country", "education", "cohort"]
    table, true = case[0], case[2]
    # Where two surveys share a point, the curve has their mean wealth.
    is_alone = ~table.duplicated(keys, keep=False)
    found = table[keys].merge(fit.curves, "left", keys)[is_alone]
    np.testing.assert_allclose(found["wealth"], table["wealth"][is_alone])
    inside = [true[name][is_alone].between(found[f"{name}_lo"], found[f"{name}_hi"]) for name in true]
    assert np.mean(inside) > 0.88
    errors = [(found[name] - true[name][is_alone]) / found[f"{name}_sd"] for name in true]
    assert 0.5 < np.mean(np.square(errors)) < 2
    years = fit.curves.groupby(keys[:2])["cohort"].agg(["min", "max", "size"])
    pd.testing.assert_frame_equal(
        years[["min", "max"]], table.groupby(keys[:2])["cohort"].agg(["min", "max"])
    )
    assert (years["size"] == years["max"] - years["min"] + 1).all()


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_the_unit_of_a_covariate_changes_only_its_slopes(case, unit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        expected, found = (
            fertjax.fit(table, **MODEL, draws=200, rounds=1).hyperparameters
            for table in (case[0], case[0].assign(wealth=case[0]["wealth"] * unit))
        )
    rescaled = found["mean"] * np.where(found["name"].str.contains("wealth"), unit, 1)
    assert ((rescaled - expected["mean"]) / expected["sd"]).abs().max() < 0.5


def test_survives_save_and_load(fit, folder):
    again = fertjax.Fit.load(folder)
    pd.testing.assert_frame_equal(again.curves, fit.curves)
    pd.testing.assert_frame_equal(again.hyperparameters, fit.hyperparameters)
    written = pd.read_csv(folder / "curves.csv")
    np.testing.assert_allclose(written["mean_parity"], fit.curves["mean_parity"], rtol=1e-4)
    assert set(written["provenance"]) == {"synthetic"}
    slopes = fit.to_arviz().posterior["pool_slope_offset"]
    np.testing.assert_array_equal(
        slopes.sel(parameter="lam", group="country=country2", varying_term="wealth"),
        fit.draws("lam.slope_offset[country=country2:wealth]"),
    )


def test_predictions_follow_the_curves(fit):
    curves = fit.curves[::10]
    found = fit.predict(curves[["country", "education", "cohort", "wealth"]])
    widening = np.exp(fit.draws("lam.sd[survey]") ** 2 / 2).mean()
    assert (np.abs(found["lam"] - widening * curves["lam"].to_numpy()) < 0.1 * found["lam_sd"]).all()


def test_a_new_group_and_a_later_cohort_widen_a_prediction_by_what_is_unknown(fit, case):
    """Over the cohorts of the fit, a new country's bend has the mean square of its standard deviation."""
    cohorts = np.arange(1935.5, 1965)
    new = fit.predict(pd.DataFrame(POINT | {"cohort": cohorts, "country": "new"}))
    assert set(new["new_groups"]) == {"country"}
    known = fit.predict(POINT | {"cohort": 1950})
    with pytest.warns(fertjax.FertjaxWarning, match="over 7.5 years from the fitted cohorts, 1935 to 1965"):
        later = fit.predict(POINT | {"cohort": 1995})
    variance = np.log1p((new["lam_sd"] / new["lam"]) ** 2).mean()
    weights = {
        "sd[survey]": 1,
        "sd[country]": 1,
        "curve_sd[country]": 1,
        "slope_sd[country:cohort]": ((cohorts - case[0]["cohort"].mean()) ** 2).mean(),
        "slope_sd[country:wealth]": (0.5 - case[0]["wealth"].mean()) ** 2,
    }
    unknown = sum(weight * (fit.draws(f"lam.{name}") ** 2).mean() for name, weight in weights.items())
    # The rest is the doubt about the mean of six countries.
    assert unknown < variance < 1.5 * unknown
    assert later["lam_sd"][0] > 3 * known["lam_sd"][0]


@pytest.mark.parametrize("cohort", [75, 1996])
def test_a_cohort_far_from_the_curves_is_refused(fit, cohort):
    with pytest.raises(fertjax.InputError, match=f"cohort {cohort} of survey 1 is over 30 years"):
        fit.predict(POINT | {"cohort": cohort})


def test_the_summary_counts_the_divergences_of_the_whole_fit(gss):
    fit = fertjax.Fit.load(gss)
    assert set(fit.summary["divergences"]) == {fit.run["divergences"]} != {0}


def test_groups_that_share_a_curve_are_not_decomposed_along_it(folder, fit):
    edited = fertjax.Fit.load(folder)
    edited.summary["residence"] = np.repeat(["rural", "urban"], 24)
    with pytest.raises(fertjax.InputError, match=r"share one curve.*fit again with residence in --pool"):
        fertjax.decompose(edited, curves=True, by=["education", "residence"])


def test_a_survey_far_from_its_curve_is_named(gss):
    fit = fertjax.Fit.load(gss)
    assert not [one for one in fertjax.decompose(fit, curves=True).run["warnings"] if "curves miss" in one]
    fit.posterior.of("lam")[3] += 1
    with pytest.warns(fertjax.FertjaxWarning, match=f"the curves miss {fit.histograms.surveys[3]} by over"):
        assert fertjax.decompose(fit, curves=True).correlations["p"].isna().all()


def test_with_no_women_the_posterior_is_the_prior(case):
    table = case[0].copy()
    table.loc[:, "0":"20+"] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        fit = fertjax.fit(table.assign(**{"7": 1e-6}), **MODEL, rounds=1)
    priors = {
        "lam.curve_sd[all]": stats.halfnorm(0, 0.25 / 4),
        "q0.curve_sd[country]": stats.halfnorm(0, 0.5 / 4),
        "targets.sd[education]": stats.halfnorm(0, 0.5),
        "theta.slope_sd[country:wealth]": stats.halfnorm(0, 0.5 / table["wealth"].std(ddof=0)),
    }
    for name, prior in priors.items():
        assert stats.kstest(fit.draws(name)[:, ::2].ravel(), prior.cdf).pvalue > 1e-3, name
    slopes = fit.draws("lam.slope_offset[education=education1:cohort]") / fit.draws(
        "lam.slope_sd[education:cohort]"
    )
    assert stats.kstest(slopes[:, ::2].ravel(), "norm").pvalue > 1e-3


@pytest.fixture(scope="module")
def gss(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gss")
    assert main(["fit", "example:gss", "--pool", "country", "--smooth", "--out", str(folder), "--quiet"]) == 0
    return folder


def test_the_baby_boom_is_followed(gss):
    fit = fertjax.Fit.load(gss)
    assert {*fit.summary["status"], *fit.hyperparameters["status"]} == {"ok"}
    assert set(fit.curves["status"]) == {"ok"}
    curve = fit.curves.set_index("cohort")
    assert 1928 <= curve["mean_parity"].idxmax() <= 1935
    assert curve["mean_parity_lo"][1932] > curve["mean_parity_hi"][[1910, 1955]].max() + 0.3


def test_a_decline_along_the_curves_is_their_change_and_its_parts_add_up(gss, tmp_path):
    assert main(["decompose", str(gss), "--curves", "--out", str(tmp_path)]) == 0
    (era,) = pd.read_csv(tmp_path / "eras.csv").itertuples()
    curve = fertjax.Fit.load(gss).curves.set_index("cohort")
    first, last = curve.loc[era.start], curve.loc[era.start + era.span]
    assert era.change == pytest.approx(last["mean_parity"] - first["mean_parity"], abs=1e-4)
    assert era.stopping_along + era.independent_along == pytest.approx(era.change, abs=1e-4)
    # The integral of (1 - q) d lam, from the curves' means.
    path = curve.loc[era.start : era.start + era.span]
    integral = np.trapezoid(1 - path["q0"] - path["q_ps"], path["lam"])
    assert era.independent_along == pytest.approx(integral, abs=0.02)
    assert era.independent_along_lo < era.independent_along < era.independent_along_hi


def test_a_curve_is_unidentified_if_all_its_surveys_are(gss):
    fit = fertjax.Fit.load(gss)
    for identified, expected in ((1, "ok"), (0, "unidentified")):
        statuses = ["ok"] * identified + ["unidentified: top class too low"] * (len(fit.summary) - identified)
        assert set(replace(fit, diagnostics=fit.diagnostics.assign(status=statuses)).curves.status) == {
            expected
        }


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_a_saved_pooled_fit_is_tested_and_split_under_other_families_by_separate_fits(gss, tmp_path):
    study, plain = fertjax.study(fertjax.Fit.load(gss), tmp_path), fertjax.study("example:gss")
    pd.testing.assert_frame_equal(study.goodness, plain.goodness)
    assert "each fitted by itself" in (tmp_path / "report.html").read_text("utf-8")
    shares = fertjax.decompose(gss, families=True).eras.independent_symmetric_share_poisson
    assert shares.notna().any()
    np.testing.assert_allclose(shares, study.eras.independent_symmetric_share_poisson)
