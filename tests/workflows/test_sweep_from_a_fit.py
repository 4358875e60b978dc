"""A sweep that starts from a `Fit`, or from its folder."""

import json
import shutil
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
import pytest

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.cli import main
from fertjax.data.inputs import read_histograms
from scripts.benchmarks.sweep import gaps

SENEGAL = "example:senegal"
PRIORS = ["lam=gamma(6,1)", "theta=gamma(2|3,0.1)"]
STORED = Path(__file__).parents[1] / "stored" / "v1"


@pytest.fixture(scope="module")
def fit():
    return fertjax.fit(SENEGAL, seed=3)


def test_a_fit_its_folder_and_its_histograms_give_the_same_rows(fit, tmp_path):
    fit.save(tmp_path)
    expected = fertjax.sweep(SENEGAL, priors=PRIORS, seed=3).sweep
    for start in (fit, tmp_path, tmp_path / "posterior.nc"):
        pd.testing.assert_frame_equal(fertjax.sweep(start, priors=PRIORS).sweep, expected)


def test_a_near_prior_needs_no_sampling_and_a_far_one_much_less_than_a_fit(fit):
    near, far = (fertjax.sweep(fit, priors=prior) for prior in ("lam=gamma(3.2,0.5)", "theta=gamma(2,0.1)"))
    assert near.run["work"]["density_evaluations"] == 0
    assert (far.sweep.method == "refit").any()
    direct = fertjax.fit(SENEGAL, prior="theta=gamma(2,0.1)")
    assert far.run["work"]["density_evaluations"] < 0.75 * direct.run["work"]["density_evaluations"]
    assert gaps(far.sweep, direct.summary).max() < 0.25


def test_a_further_sweep_does_not_look_for_the_declines_again(fit, monkeypatch):
    first = fertjax.sweep(fit, priors="default").decomposition
    monkeypatch.delattr("fertjax.mixture.sweeps.tables.decompose_draws")
    assert len(first)
    pd.testing.assert_frame_equal(fertjax.sweep(fit, priors="default").decomposition, first)


def test_the_model_and_the_prior_are_the_fits():
    fit = fertjax.fit(SENEGAL, targets="none", prior="lam=gamma(400,100)")
    result = fertjax.sweep(fit, priors=["default", "theta=gamma(2,0.1)"])
    assert list(result.priors.base) == [9, 0]
    direct = fertjax.fit(SENEGAL, targets="none", prior="lam=gamma(400,100);theta=gamma(2,0.1)").summary
    assert (abs(result.sweep.lam[9:].to_numpy() - direct.lam) < 0.25 * direct.lam_sd).all()


@pytest.mark.parametrize("name", ["fit", "learned"])
def test_a_stored_fit_is_swept_with_or_without_what_it_learned(name):
    stored = fertjax.Fit.load(STORED / name)
    assert (stored.learned is not None) == (name == "learned")
    rows = fertjax.sweep(STORED / name, priors="theta=gamma(2,0.1)").sweep
    assert gaps(rows, fertjax.fit(stored.histograms, prior="theta=gamma(2,0.1)").summary).max() < 0.25


def test_the_command_can_write_beside_the_fit_and_run_again(fit, tmp_path):
    fit.save(tmp_path)
    for prior in ("lam=gamma(6,1)", "lam=gamma(4,1)"):
        assert main(["sweep", str(tmp_path), "--prior", prior, "--out", str(tmp_path), "--quiet"]) == 0
    assert set(pd.read_csv(tmp_path / "sweep.csv").prior) == {"lam=gamma(4,1)"}
    assert json.loads((tmp_path / "run.json").read_text())["seed"] == 3
    pd.testing.assert_frame_equal(fertjax.Fit.load(tmp_path).summary, fit.summary)


def test_a_folder_with_data_beside_a_fit_is_read_as_data(fit, tmp_path):
    fit.save(tmp_path)
    read_histograms(SENEGAL).to_frame().query("year == 1986").to_csv(tmp_path / "mine.csv", index=False)
    with pytest.warns(FertjaxWarning, match="holds a fit, and data too: mine.csv"):
        assert list(fertjax.sweep(tmp_path, priors=PRIORS[0]).base.survey) == ["SN1986"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cmp"}, "--family differs from the fit's"),
        ({"targets": "0,2"}, "--targets differs from the fit's"),
        ({"base": "lam=gamma(9,1)"}, "--base differs from the fit's"),
        ({"draws": 100}, "--draws differs from the fit's"),
        ({"ages": "40-49"}, "leave out --ages"),
        ({"tiles": 4}, "there is no option 'tiles'"),
    ],
)
def test_options_that_contradict_the_fit_are_refused(fit, options, message):
    with pytest.raises(InputError, match=message):
        fertjax.sweep(fit, priors=PRIORS, **options)


def test_a_default_that_is_typed_and_differs_from_the_fits_is_refused():
    other = fertjax.fit(SENEGAL, family="poisson", targets="0-3")
    assert (fertjax.sweep(other, priors="default").sweep.q4 == 0).all()
    for name, value in (("family", "negbin"), ("targets", "0-5")):
        with pytest.raises(InputError, match=f"--{name} differs"):
            fertjax.sweep(other, priors="default", **{name: value})


def test_a_summary_that_the_user_has_sorted_changes_neither_a_sweep_nor_a_decomposition(fit):
    edited = fit.unedited()
    edited.summary.sort_values("q_ps", inplace=True)
    for function, table in (
        (partial(fertjax.sweep, priors=PRIORS), "sweep"),
        (fertjax.decompose, "decomposition"),
    ):
        pd.testing.assert_frame_equal(getattr(function(edited), table), getattr(function(fit), table))
    edited.summary["survey"] += " renamed"
    with pytest.raises(InputError, match="no longer names its draws"):
        fertjax.decompose(edited)


def test_a_pooled_fit_or_several_inputs_are_refused(fit):
    with pytest.raises(InputError, match="cannot start from a pooled fit"):
        fertjax.sweep(STORED / "pooled", priors=PRIORS)
    with pytest.raises(InputError, match="give the fit by itself"):
        fertjax.sweep([fit, SENEGAL], priors=PRIORS)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_sampling_options_are_the_fits_unless_they_are_typed():
    brief = fertjax.fit(SENEGAL, seed=3, rounds=1)
    left, typed = (fertjax.sweep(brief, priors="default", **one) for one in ({}, {"seed": 0, "rounds": 7}))
    assert (left.run["seed"], left.run["settings"]["rounds"]) == (3, 1)
    assert (typed.run["seed"], typed.run["settings"]["rounds"]) == (0, 7)


def test_a_function_is_known_by_its_values_and_not_by_its_name(tmp_path):
    def about(mean):
        return lambda lam: -0.5 * (lam - mean) ** 2

    same = about(7)
    fit = fertjax.fit(SENEGAL, tmp_path, prior=same, targets="none")
    for start in (fit, tmp_path):
        with pytest.raises(InputError, match="gives other values than it did in the fit"):
            fertjax.sweep(start, base=about(9), priors="default")
    assert list(fertjax.sweep(tmp_path, base=same, priors="default").sweep.lam) == list(fit.summary.lam)


def test_a_users_family_does_not_pass_for_ours_of_the_same_name(tmp_path):
    def poisson(parity, lam):
        return parity * jnp.log(lam / (1 + lam)) - jnp.log1p(lam)

    fertjax.fit("example:gss", tmp_path, family=poisson, targets="none")
    with pytest.raises(InputError, match="family is a function, own_poisson"):
        fertjax.sweep(tmp_path, priors="default")


def test_a_record_that_is_not_that_of_the_draws_is_refused(fit, tmp_path):
    fit.save(tmp_path / "one")
    fertjax.fit(SENEGAL, tmp_path / "other", prior="lam=gamma(400,100)")
    for other in (tmp_path / "other", STORED / "fit"):
        shutil.copy(other / "run.json", tmp_path / "one")
        with pytest.raises(InputError, match="does not describe its posterior"):
            fertjax.sweep(tmp_path / "one" / "posterior.nc", priors="default")


@pytest.mark.filterwarnings("ignore:.*holds a fit, and data too")
def test_a_folder_of_results_that_cannot_be_read_as_data_says_what_to_give(fit, tmp_path):
    fit.save(tmp_path)
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"To start from the fit in .*posterior\.nc"):
        fertjax.sweep(tmp_path, priors="default")
    (tmp_path / "run.json").unlink()
    with pytest.raises(InputError, match=r"its run\.json is missing"):
        fertjax.sweep(tmp_path, priors="default")
    with pytest.raises(InputError, match="not those of `fit` or `study`"):
        fertjax.sweep(STORED / "sample", priors="default")


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_a_sweep_from_a_study_has_the_studys_declines():
    table = read_histograms(SENEGAL).to_frame().query("year in (2012, 2017)")
    study = fertjax.study(table, min_decline=0.2)
    assert len(study.decomposition) == 1
    assert len(fertjax.sweep(study, priors="default").decomposition) == 1
    assert fertjax.sweep(table, priors="default").decomposition.empty
    of_the_same_draws = fertjax.study(study.fit, min_decline=2)
    assert fertjax.sweep(of_the_same_draws, priors="default").decomposition.empty
