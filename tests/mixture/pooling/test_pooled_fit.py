"""Whole pooled fits. They share one shape of problem, and so their compiled programs."""

import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax
from fertjax.cli import main
from fertjax.mixture.pooling import programs, warm_up
from scripts.benchmarks.sweep import gaps
from scripts.validation.pooled_truth import hyperprior, simulate

MODEL = {"pool": "region,country", "trend": True, "covariates": "residence"}
BRIEF = {"draws": 100, "rounds": 1}
WOMEN = np.resize([80, 80, 1500], 30)


@pytest.fixture(scope="module")
def case():
    table, surveys, truth = simulate(np.random.default_rng(1), WOMEN)
    return table.assign(year=table["cohort"] + 47), surveys, truth


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pooled")


@pytest.fixture(scope="module")
def fit(case, folder):
    return fertjax.fit(case[0], folder, **MODEL, hyperprior=hyperprior())


def test_converges_and_recovers_the_truth(fit, case):
    _, surveys, truth = case
    found = fit.hyperparameters.set_index("name")
    assert set(found.index) == set(truth.index)
    assert {*found["status"], *fit.summary["status"]} == {"ok"}
    assert ((found["mean"] - truth) / found["sd"]).abs().max() < 4
    assert truth[found.index].between(found["lo"], found["hi"]).mean() > 0.88
    inside = [surveys[name].between(fit.summary[f"{name}_lo"], fit.summary[f"{name}_hi"]) for name in surveys]
    assert np.mean(inside) > 0.88
    # Far tighter than its prior, or recovery would show nothing.
    assert found.loc["lam.slope[cohort]", "sd"] < 0.4 * 0.08 / 12


def test_the_sampler_for_long_ridges_finds_the_same_posterior(fit, case, monkeypatch):
    monkeypatch.setattr(warm_up, "RIDGE_RHAT", 0)
    other = fertjax.fit(case[0], **MODEL, hyperprior=hyperprior())
    assert (fit.run["long_ridges"], other.run["long_ridges"]) == (False, True)
    assert other.run["gradients"] / other.run["sweeps"] > 2 * fit.run["gradients"] / fit.run["sweeps"]
    found, expected = other.hyperparameters, fit.hyperparameters
    assert ((found["mean"] - expected["mean"]) / expected["sd"]).abs().max() < 0.2
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.15)
    assert gaps(other.summary, fit.summary).max() < 0.2


def test_a_round_far_from_convergence_is_discarded_and_tunes_the_sampler_for_long_ridges(fit, case):
    with pytest.warns(fertjax.FertjaxWarning, match="not converged"):
        other = fertjax.fit(case[0], **MODEL, hyperprior=hyperprior(), draws=100, rounds=2)
    assert other.run["long_ridges"]
    assert other.draws("lam").shape[-1] == 100
    found, expected = other.hyperparameters, fit.hyperparameters
    assert ((found["mean"] - expected["mean"]) / expected["sd"]).abs().max() < 0.5


def test_small_surveys_beat_their_own_mean(fit, case):
    true, small = case[1], WOMEN < 100
    stoppers = sum(k * true[f"q{k}"] for k in range(1, 6))
    mean = (1 - true["q0"] - true["q_ps"]) * true["lam"] + true["q_ps"] * stoppers
    stopping = fit.draws("q0") + fit.draws("q_ps")
    pooled = ((1 - stopping) * fit.draws("lam") + stopping * fit.draws("mean_stoppers")).mean(axis=(1, 2))
    assert ((pooled - mean)[small] ** 2).mean() < ((fit.summary["mean_parity"] - mean)[small] ** 2).mean()


def test_with_no_women_the_posterior_is_the_prior(case):
    """Every Jacobian is at stake here, and the answer is known exactly."""
    table = case[0].copy()
    table.loc[:, "0":"20+"] = 0
    table = table.assign(**{"7": 1e-6})
    spec = "q0.intercept=normal(-3,0.5);lam.sd=halfnormal(0.2);lam.sd[country]=halfnormal(0.1)"
    with pytest.warns(fertjax.FertjaxWarning, match="too few women"):
        fit = fertjax.fit(table, **MODEL, hyperprior=[spec, "lam.slope=normal(0.01,0.002)"], rounds=1)
    priors = {
        "q0.intercept": stats.norm(-3, 0.5),
        "theta.intercept": stats.norm(3, 1.5),
        "q5.intercept": stats.norm(0, np.sqrt(0.8)),
        "lam.slope[cohort]": stats.norm(0.01, 0.002),
        "q_ps.slope[cohort]": stats.norm(0, 0.5 / table["cohort"].std(ddof=0)),
        "lam.sd[country]": stats.halfnorm(0, 0.1),
        "lam.sd[region]": stats.halfnorm(0, 0.2),
        "lam.sd[survey]": stats.halfnorm(0, 0.2),
        **{f"{block}.sd[survey]": stats.halfnorm(0, 0.5) for block in ("q0", "q_ps", "theta", "targets")},
    }
    for name, prior in priors.items():
        assert stats.kstest(fit.draws(name)[:, ::2].ravel(), prior.cdf).pvalue > 1e-3, name
    offsets = fit.draws("theta.offset[country=country3]") / fit.draws("theta.sd[country]")
    assert stats.kstest(offsets[:, ::2].ravel(), "norm").pvalue > 1e-3


def test_survives_save_and_load(fit, folder):
    again = fertjax.Fit.load(folder)
    pd.testing.assert_frame_equal(again.hyperparameters, fit.hyperparameters)
    new = {"country": "country1", "cohort": 1980, "residence": "urban"}
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    assert list(pd.read_csv(folder / "summary.csv")["survey"]) == list(fit.summary["survey"])
    assert set(pd.read_csv(folder / "hyperparameters.csv")["provenance"]) == {"synthetic"}
    assert "lam.sd[country]" in repr(again)


def test_arviz_sees_the_same_hyperparameters(fit):
    import arviz

    posterior = fit.to_arviz().posterior
    assert posterior["lam"].dims == ("chain", "draw", "survey")
    for name, draws in {
        "lam.sd[country]": posterior["pool_sd"].sel(block="lam", level="country"),
        "q2.slope[residence=urban]": posterior["pool_slope"].sel(parameter="q2", term="residence=urban"),
        "q0.offset[country=country5]": posterior["pool_offset"].sel(parameter="q0", group="country=country5"),
    }.items():
        row = fit.hyperparameters.set_index("name").loc[name]
        np.testing.assert_array_equal(draws, fit.draws(name))
        assert float(arviz.ess(draws.to_numpy())) == pytest.approx(row["ess_bulk"], rel=1e-3)


def test_prediction_is_the_regression_with_the_spread_of_each_unseen_level(fit, case):
    places = {"country": ["country1", "new", "new"], "region": [None, "region1", "new"]}
    found = fit.predict(places | {"cohort": 1980, "residence": "urban"})
    assert list(found["new_groups"]) == ["", "country", "region, country"]
    mean = fit.draws("lam.intercept") + fit.draws("lam.slope[residence=urban]")
    mean += fit.draws("lam.slope[cohort]") * (1980 - case[0]["cohort"].mean())
    offsets = [fit.draws(f"lam.offset[{level}={level}1]") for level in ("region", "country")]
    variances = [fit.draws(f"lam.sd[{level}]") ** 2 for level in ("region", "country", "survey")]
    for row, known in enumerate((2, 1, 0)):
        centre, variance = mean + sum(offsets[:known]), sum(variances[known:])
        first, second = np.exp(centre + variance / 2).mean(), np.exp(2 * centre + 2 * variance).mean()
        assert found["lam"][row] == pytest.approx(first, abs=4 * found["lam_sd"][row] / np.sqrt(mean.size))
        assert found["lam_sd"][row] == pytest.approx(np.sqrt(second - first**2), rel=0.08)
    np.testing.assert_allclose(found[[f"q{k}" for k in range(1, 6)]].sum(axis=1), 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"residence": "town"}, "it has rural, urban"),
        ({"cohort": "late"}, "not a number"),
        ({"cohort": None}, "cohort is blank"),
        ({"region": "region2"}, "lies in 'region1'"),
    ],
)
def test_prediction_refuses(fit, change, words):
    with pytest.raises(fertjax.InputError, match=words):
        fit.predict({"country": "country1", "cohort": 1980, "residence": "urban"} | change)


def test_decomposition_of_a_pooled_fit(fit, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        (change,) = fertjax.decompose(folder, pairs=[("s0", "s8")]).decomposition["model_change"]
    stopping = fit.draws("q0") + fit.draws("q_ps")
    mean = ((1 - stopping) * fit.draws("lam") + stopping * fit.draws("mean_stoppers")).mean(axis=(1, 2))
    assert change == pytest.approx(mean[8] - mean[0], abs=1e-4)


def test_the_command_is_repeatable_honest_and_compiles_nothing_new(fit, case, tmp_path, capsys, compilations):
    case[0].to_csv(tmp_path / "in.csv", index=False)
    flags = "--pool country --pool region --trend --covariates residence --draws 100 --rounds 1".split()  # noqa: SIM905
    spec = "lam.sd=halfnormal(0.3)"
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), *flags, "--hyperprior", spec]) == 0
    assert "not converged" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "summary.csv")["status"].str.contains("hyperparameters").all()
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert settings["pool"] == ["region", "country", "survey"]
    with jax.enable_x64(True), pytest.warns(fertjax.FertjaxWarning, match="not converged"):
        again = fertjax.fit(case[0], **MODEL, **BRIEF, hyperprior=spec)
    np.testing.assert_array_equal(again.draws("q_ps"), fertjax.Fit.load(tmp_path).draws("q_ps"))
    assert not compilations

    plain = fertjax.Fit(again.histograms, again.posterior, again.diagnostics, again.run)
    plain.save(tmp_path)
    assert not (tmp_path / "hyperparameters.csv").exists()
    assert fertjax.Fit.load(tmp_path).hyperparameters is None
    with pytest.raises(fertjax.InputError, match="only a pooled fit"):
        plain.predict({})


@pytest.mark.parametrize("tile, calls", [(1, 20), (4, 20), (4, -2)], ids=["plain", "batched", "in a round"])
def test_an_interrupted_run_resumes_with_the_same_draws(tile, calls, fit, case, tmp_path, monkeypatch):
    advance, options = programs.Programs.advance, MODEL | BRIEF | {"tile": tile}

    def interrupted(self, *arguments):
        if self.calls == calls:
            raise KeyboardInterrupt
        return advance(self, *arguments)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fertjax.FertjaxWarning)
        whole = fertjax.fit(case[0], **options)
        calls %= whole.run["pieces"]["total"]
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(programs.Programs, "advance", interrupted)
            fertjax.fit(case[0], tmp_path, **options)
        resumed = fertjax.fit(case[0], tmp_path, **options)
    assert (whole.run["pieces"]["resumed"], resumed.run["pieces"]["resumed"]) == (0, calls)
    np.testing.assert_array_equal(resumed.draws("q_ps"), whole.draws("q_ps"))
    assert not list(tmp_path.rglob("piece-*"))


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_the_tables_from_the_device_are_those_of_the_saved_draws_after_tuning_again(fit, case, tmp_path):
    batched = fertjax.fit(case[0], tmp_path, **MODEL, hyperprior=hyperprior(), draws=100, rounds=2, tile=4)
    assert batched.run["long_ridges"]  # So few draws are far off, and the sampler is tuned again.
    on_host = fertjax.Fit.load(tmp_path)
    pd.testing.assert_frame_equal(batched.hyperparameters, on_host.hyperparameters, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(batched.summary.lam, on_host.draws("lam").mean(axis=(1, 2)), rtol=1e-5)
    assert (abs(batched.summary.lam - fit.summary.lam) < fit.summary.lam_sd).all()


def test_a_long_run_shows_its_progress(fit, case, monkeypatch, capsys):
    monkeypatch.setattr("fertjax.runtime.progress.QUIET_SECONDS", 0)
    with pytest.warns(fertjax.FertjaxWarning, match="not converged"):
        fertjax.fit(case[0], **MODEL, **BRIEF, progress=True)
    shown = capsys.readouterr().err
    assert "warm-up, iteration 5 of" in shown
    assert "round 1, iteration 50 of 200" in shown


def test_only_a_smooth_fit_has_curves(fit):
    assert fit.curves is None
    with pytest.raises(fertjax.InputError, match="made with --smooth"):
        fertjax.decompose(fit, curves=True)
