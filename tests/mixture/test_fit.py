import json
import warnings

import arviz
import jax
import numpy as np
import oracle
import pandas as pd
import pytest

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.data.inputs import read_histograms
from fertjax.mixture import status
from fertjax.mixture.model import Model
from scripts.make_study313 import study
from scripts.validation.check_calibration import calibrate
from scripts.validation.reference import NAMES, closed_at_top, disagreement, reference_draws

TYPICAL = {"q0": 0.05, "q_ps": 0.3, "lam": 5.0, "theta": 8.0, "q": np.array([0.1, 0.45, 0.3, 0.1, 0.05])}


@pytest.fixture(scope="module")
def all313():
    return fertjax.fit("example:study313", progress=False)


def test_senegal_1986_has_the_values_of_the_methods_note():
    fit = fertjax.fit("example:senegal")
    row = fit.summary.set_index("survey").loc["SN1986"]
    assert (row.n, round(row.mean_parity, 2), row.status) == (271, 7.27, "ok")
    assert (row.q0, row.q_ps) == pytest.approx((0.055, 0.080), abs=0.002)
    assert (row.lam, row.mean_stoppers) == pytest.approx((8.18, 1.13), abs=0.025)
    assert np.log(fit.draws("theta")[0]).mean() == pytest.approx(6.3, abs=0.12)


def test_all_313_converge_and_their_intervals_hold_the_truth(all313):
    summary, truth = all313.summary, study()[1]
    assert (summary.status == "ok").all()
    assert summary.rhat.max() < 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert ((summary.lam_lo < truth.lam) & (truth.lam < summary.lam_hi)).mean() > 0.85
    assert ((summary.q0_lo < truth.q0) & (truth.q0 < summary.q0_hi)).mean() > 0.85


def test_the_bundled_313_are_what_the_script_makes():
    assert np.array_equal(read_histograms(study()[0]).counts, read_histograms("example:study313").counts)


def test_arviz_confirms_the_diagnostics_and_statistics_of_the_stored_draws(all313, tmp_path):
    all313.save(tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv", keep_default_na=False).nlargest(12, "rhat")
    stored = arviz.from_netcdf(tmp_path / "posterior.nc").posterior.sel(survey=list(summary.survey))
    assert stored["q"].dims == ("chain", "draw", "survey", "target")
    assert list(stored["target"].values) == [1, 2, 3, 4, 5]
    for place, row in enumerate(summary.itertuples()):
        series = [stored[name].values[:, :, place] for name in NAMES[:4]]
        series += list(stored["q"].values[:, :, place].transpose(2, 0, 1))
        tails = [arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in series]
        assert row.rhat == pytest.approx(max(map(arviz.rhat, series)), abs=1e-4)
        assert row.ess_bulk == pytest.approx(min(map(arviz.ess, series)), rel=1e-3)
        assert row.ess_tail == pytest.approx(min(tails), rel=1e-3)
        stoppers = series[1] * sum(k * series[3 + k] for k in range(1, 6)) / (series[0] + series[1])
        expected = [stoppers.mean(), stoppers.std(ddof=1), *np.quantile(stoppers, [0.025, 0.975])]
        found = [row.mean_stoppers, row.mean_stoppers_sd, row.mean_stoppers_lo, row.mean_stoppers_hi]
        assert found == pytest.approx(expected, rel=1e-5)


def test_synthetic_data_is_labelled_in_every_output(all313, tmp_path):
    all313.save(tmp_path)
    assert "synthetic" in repr(all313)
    assert (pd.read_csv(tmp_path / "summary.csv").provenance == "synthetic").all()
    assert json.loads((tmp_path / "run.json").read_text())["synthetic"] is True
    assert arviz.from_netcdf(tmp_path / "posterior.nc").posterior.attrs["provenance"] == "synthetic"


@pytest.fixture(scope="module")
def hard():
    """A small high-fertility sample, one with nearly all stoppers, and a large one open at 12."""
    study_table = read_histograms("example:study313").to_frame()
    table = study_table[study_table.survey.isin(["NI1992", "UA2007", "US1970"])]
    histograms = read_histograms(table)
    return table, [reference_draws(closed_at_top(histograms, row), 5000) for row in range(len(histograms))]


@pytest.mark.parametrize("sampler", ["auto", "nuts", "rwmh"])
def test_each_sampler_agrees_with_an_independent_reference(hard, sampler):
    table, references = hard
    # Long enough that Monte Carlo error is well inside the tolerance.
    fit = fertjax.fit(table, sampler=sampler, draws=1500 if sampler == "nuts" else 4000)
    assert list(fit.summary.status) == ["ok"] * 3
    for row, reference in enumerate(references):
        means, sds = disagreement([fit.draws(name)[row] for name in NAMES], reference)
        assert means.max() < 0.2
        assert sds.max() < 0.2


def test_ranks_are_uniform_under_the_prior_that_made_the_data():
    p, summary = calibrate(300)
    assert p.min() > 0.01 / len(p)
    assert not summary.status.str.startswith("not converged").any()


def test_the_calibration_check_notices_a_wrong_prior():
    p, _ = calibrate(200, prior="theta=gamma(20,0.1)")
    assert p["theta"] < 1e-6


def test_all_real_histograms_fit_in_one_call(reference_data):
    with pytest.warns(FertjaxWarning, match="top class too low: 63 of 119"):
        summary = fertjax.fit(sorted((reference_data / "histograms").glob("*.csv"))).summary
    flagged = summary.status.str.startswith("unidentified")
    assert summary.survey[flagged].str.contains("CPS").all()
    assert (summary.status[~flagged] == "ok").all()
    assert np.isfinite(summary[["q0", "q_ps", "lam"]]).all(axis=None)


def test_ten_million_women_give_back_the_truth():
    counts = np.round(1e7 * oracle.probabilities(**TYPICAL, top=30))
    fit = fertjax.fit(oracle.table_of(counts), prior="theta=gamma(2,0.1)")
    row = fit.summary.iloc[0]
    assert (row.status, fit.run["settings"]["precision"]) == ("ok", "float64")
    for name in ("q0", "q_ps", "lam", "theta"):
        assert abs(row[name] - TYPICAL[name]) < 0.3 * row[f"{name}_sd"] < 0.003 * TYPICAL[name]


def test_the_pure_gamma_poisson_matches_quadrature():
    counts = np.random.default_rng(1).multinomial(400, oracle.probabilities(**TYPICAL, top=12))
    row = fertjax.fit(oracle.table_of(counts), targets="none").summary.iloc[0]
    lam, theta = np.meshgrid(np.linspace(3, 5.5, 300), np.geomspace(1, 100, 300))
    log_weight = oracle.log_likelihood(counts, q0=0, q_ps=0, lam=lam, theta=theta, q=np.zeros(5))
    log_weight += 2 * np.log(lam) - 0.5 * lam + 0.001 * np.log(theta) - 0.001 * theta
    weight = np.exp(log_weight - log_weight.max())
    assert abs(row.lam - np.average(lam, weights=weight)) < 0.1 * row.lam_sd
    assert abs(row.theta - np.average(theta, weights=weight)) < 0.1 * row.theta_sd
    assert (row.q0, row.q_ps, np.isnan(row.mean_stoppers)) == (0, 0, True)


def long_table(**surveys):
    rows = [(name, *cell) for name, cells in surveys.items() for cell in cells.items()]
    return pd.DataFrame(rows, columns=["survey", "parity", "count"]).assign(provenance="synthetic")


def test_troubled_surveys_are_named_and_do_not_touch_the_others():
    good = dict(zip(map(str, range(13)), [40, 45, 170, 160, 120, 95, 80, 60, 40, 25, 15, 8, 9], strict=True))
    troubled = {
        "dozen": {"0": 1, "2": 5, "3": 3, "6": 2, "8": 1},
        "low": {"0": 100, "1": 150, "2": 300, "3": 200, "4": 90, "5+": 70},
        "short": {"0": 100, "1": 150, "2": 300, "3": 200, "4": 30},
        "childless": {"0": 500},
    }
    with pytest.warns(FertjaxWarning) as caught:
        fit = fertjax.fit(long_table(**troubled, good=good))
    found = dict(zip(fit.summary.survey, fit.summary.status.str.split("; ").str[0], strict=True))
    assert found == {
        "dozen": status.FEW_WOMEN,
        "low": status.LOW_TOP,
        "short": status.NO_TAIL,
        "childless": status.NO_TAIL,
        "good": "ok",
    }
    assert any("(low)" in str(one.message) and "--targets 0-2" in str(one.message) for one in caught)
    assert np.array_equal(fit.draws("lam")[-1], fertjax.fit(long_table(good=good)).draws("lam")[0])


def test_grouped_classes_that_hide_the_targets_are_flagged():
    table = long_table(
        fine={"0": 9, "1": 9, "2": 30, "3": 20, "4": 9, "5-6": 9, "7": 5, "8": 3, "9+": 3},
        paired={"0": 9, "1-2": 39, "3": 20, "4": 9, "5": 5, "6": 4, "7": 5, "8": 3, "9+": 3},
        coarse={"0": 9, "1": 9, "2": 30, "3": 20, "4": 9, "5": 5, "6-9": 12, "10+": 3},
    )
    histograms = read_histograms(table, values="counts")
    faults = status.unidentified(histograms, Model.of(histograms))
    assert status.statuses(faults) == ["ok", status.GROUPED_TARGETS, status.FEW_CLASSES]


def test_a_spent_budget_is_reported():
    with pytest.warns(FertjaxWarning, match=r"not converged: \d+ of 14 .* --rounds"):
        summary = fertjax.fit("example:gss", sampler="rwmh", rounds=1, draws=100).summary
    short = (summary.rhat >= 1.01) | (summary[["ess_bulk", "ess_tail"]].min(axis=1) < 400)
    assert short.any()
    assert (summary.status[short] == "not converged").all()


def test_the_seed_decides_the_numbers_whatever_the_callers_precision():
    first = fertjax.fit("example:gss", seed=3)
    with jax.enable_x64(True):
        again = fertjax.fit("example:gss", seed=3)
    pd.testing.assert_frame_equal(first.summary, again.summary, check_exact=True)
    assert not np.array_equal(first.draws("lam"), fertjax.fit("example:gss", seed=4).draws("lam"))


def test_other_data_and_other_priors_compile_nothing(all313, compilations):
    fertjax.fit(study(seed=1)[0].iloc[: 21 * 30], prior="lam=lognormal(1,1);targets=dirichlet(2)", seed=5)
    assert compilations == []
    jax.jit(lambda x: x + 1)(1.0)
    assert len(compilations) == 1


def test_a_saved_fit_opens_whole(tmp_path):
    counts = np.random.default_rng(0).multinomial(900, oracle.probabilities(**TYPICAL, top=14), 3)
    carried = {"country": ["NA", "=1+1", None], "year": [1986, 2001, 2010], "status": list("abc"), "x/y": 0.1}
    fit = fertjax.fit(
        oracle.table_of(counts, ["007", "=HYPERLINK(1)", "Côte d'Ivoire 東"], **carried), tmp_path
    )
    text = (tmp_path / "summary.csv").read_text(encoding="utf-8")
    assert "\n007,NA,1986,a," in text
    assert "\n'=HYPERLINK(1),'=1+1," in text
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "fit.svg",
        "index.html",
        "posterior.nc",
        "run.json",
        "summary.csv",
    ]
    (tmp_path / "summary.csv").write_text("saved again by a spreadsheet")
    loaded = fertjax.Fit.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.summary, fit.summary, check_exact=True)
    assert list(loaded.summary.input_status) == list("abc")
    assert np.array_equal(loaded.draws("q3"), fit.draws("q3"))
    assert loaded.run["settings"]["prior"] == fit.run["settings"]["prior"]


def test_a_damaged_or_newer_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"run\.json"):
        fertjax.Fit.load(tmp_path)
    fertjax.fit("example:senegal", tmp_path)
    posterior = tmp_path / "posterior.nc"
    posterior.write_bytes(posterior.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"posterior\.nc: it is damaged"):
        fertjax.Fit.load(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="upgrade fertjax"):
        fertjax.Fit.load(tmp_path)


def test_an_interrupt_while_writing_leaves_the_earlier_results(tmp_path, monkeypatch):
    fertjax.fit("example:senegal", tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fertjax.runtime.folders._write_record", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fertjax.fit("example:gss", tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_arviz_summarises_and_plots_the_posterior():
    import matplotlib

    matplotlib.use("agg")
    fit = fertjax.fit("example:senegal")
    posterior = fit.to_arviz()
    np.testing.assert_allclose(
        arviz.summary(posterior, var_names=["lam"], round_to=4)["mean"], fit.summary.lam, 1e-3
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz.plot_trace(posterior, var_names=["q_ps"], coords={"survey": ["SN1986"]})
    assert any(axes.lines for axes in matplotlib.pyplot.gcf().axes)
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "hmc"}, "choose auto, nuts, rwmh"),
        ({"family": "normal"}, "negbin"),
        ({"targets": "2-1"}, "--targets lists parities"),
        ({"targets": [11]}, "--targets lists parities"),
        ({"chains": 2}, "--chains takes a whole number from 4"),
        ({"draws": 10**9}, "--draws takes a whole number"),
        ({"seed": -1}, "--seed"),
        ({"memory": float("nan")}, "--memory"),
        ({"device": "tpu"}, "choose cpu or gpu"),
        ({"samplr": "nuts"}, "samplr"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fertjax.fit("example:senegal", **options)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_asking_for_an_absent_gpu_says_how_to_get_one():
    with pytest.raises(InputError, match=r"sees no GPU.*\[cuda"):
        fertjax.fit("example:senegal", device="gpu")
