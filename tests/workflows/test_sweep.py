import json

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.cli import main
from fertjax.data.inputs import read_histograms
from fertjax.mixture.priors import Priors
from fertjax.mixture.sweeps import sweeper as sweeping
from fertjax.mixture.sweeps.prior_densities import SLOTS
from fertjax.mixture.sweeps.prior_grid import expanded, priors_from
from fertjax.mixture.sweeps.record import METHODS
from scripts.benchmarks.sweep import NAMES, gaps

SENEGAL = "example:senegal"
PRIORS = ["default", "lam=gamma(6,1)", "theta=gamma(2|3,0.1)", "targets=dirichlet(2)", "lam=gamma(400,100)"]


def parsed(choice=None):
    return Priors.parse(choice, ("lam", "theta"), range(6))


def study_rows(*surveys):
    table = read_histograms("example:study313").to_frame()
    return table[table.survey.isin(surveys)]


@pytest.fixture(scope="module")
def swept():
    return fertjax.sweep(SENEGAL, priors=PRIORS)


@pytest.mark.filterwarnings("ignore:the observed change")
def test_every_row_and_decline_agrees_with_a_direct_fit(swept):
    assert set(swept.sweep.method) == set(METHODS)
    assert (swept.sweep.status == "ok").all()
    for prior, rows in swept.sweep.groupby("prior"):
        fit = fertjax.fit(SENEGAL, prior=prior, seed=1)
        assert gaps(rows, fit.summary).max() < 0.25
        for name in ("q_ps", "lam"):
            columns = [f"{name}_sd", f"{name}_lo", f"{name}_hi"]
            errors = (rows[columns].to_numpy() - fit.summary[columns].to_numpy()) / rows[
                columns[:1]
            ].to_numpy()
            assert (np.abs(errors) < [0.15, 0.6, 0.6]).all()
        direct = fertjax.decompose(fit).decomposition.iloc[0]
        ours = swept.decomposition.set_index("prior").loc[prior]
        low, high = (f"independent_symmetric_share_{end}" for end in ("lo", "hi"))
        width = direct[high] - direct[low]
        for name in ("stopping_share", "independent_share", "independent_symmetric_share"):
            assert abs(ours[name] - direct[name]) < 0.05 * width
        assert ours[high] - ours[low] == pytest.approx(width, rel=0.2)


def test_the_rows_have_the_summarys_columns_and_say_how_they_were_made(swept):
    summary, rows = fertjax.fit(SENEGAL).summary, swept.sweep
    assert list(rows) == ["prior", *summary, "method", "pareto_k", "shift", "shifted"]
    assert len(rows) == 6 * 9
    pd.testing.assert_frame_equal(rows[rows.prior == "default"][list(summary)], summary)
    weighted = rows[rows.method.isin(["reweighted", "bridged"])]
    assert weighted.pareto_k.max() < 0.7
    assert weighted[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    far = rows[rows.prior == "lam=gamma(400,100)"]
    assert (far.method == "refit").all()
    np.testing.assert_allclose(far["shift"], gaps(far, summary).max(axis=1))
    assert list(swept.priors.lam_moved[[0, 1, 5]]) == [0, 0, 9]


@pytest.mark.filterwarnings("error::fertjax.FertjaxWarning", "ignore:two modes")
def test_a_shoulder_that_the_base_draws_barely_reach_is_explored():
    table, priors = study_rows("US1950", "US1950b"), ["lam=gamma(12,0.25|1)", "theta=gamma(2,0.03)"]
    for prior, rows in fertjax.sweep(table, priors=priors).sweep.groupby("prior"):
        direct = fertjax.fit(table, prior=prior, seed=1).summary
        assert np.delete(gaps(rows, direct), NAMES.index("theta"), axis=1).max() < 0.25


def test_where_bridges_fail_the_whole_sampler_runs(swept, monkeypatch):
    monkeypatch.setattr(sweeping, "BRIDGE_ATTEMPTS", dict.fromkeys(sweeping.Need, 0))
    rows = fertjax.sweep(SENEGAL, priors=PRIORS).sweep
    assert (rows.rounds[rows.method == "refit"] > 0).all()
    assert (swept.sweep.rounds[swept.sweep.method == "refit"] == 0).any()
    assert gaps(rows, swept.sweep).max() < 0.25


def test_other_priors_compile_nothing_and_memory_and_x64_change_nothing(swept, compilations):
    assert (
        len(fertjax.sweep("example:gss", priors="lam=gamma(1|2|3|4|5|6,0.4|0.5|0.6|0.7|0.8|1)").priors)
        > SLOTS
    )
    assert compilations == []
    with jax.enable_x64(True):
        again = fertjax.sweep(SENEGAL, priors=PRIORS, memory=0.002)
    pd.testing.assert_frame_equal(again.sweep, swept.sweep)
    pd.testing.assert_frame_equal(again.decomposition, swept.decomposition)


def test_a_users_function_is_swept_like_its_spec(swept):
    def mine(lam):
        return jax.scipy.stats.gamma.logpdf(lam, 6)

    def bounded(q_ps):
        return jnp.where(q_ps < 0.9, 0.0, -jnp.inf)

    rows = fertjax.sweep(SENEGAL, priors=[mine, bounded]).sweep
    assert gaps(rows[rows.prior == "mine"], swept.sweep[swept.sweep.prior == "lam=gamma(6,1)"]).max() < 1e-3
    assert gaps(rows[rows.prior == "bounded"], swept.base).max() < 1e-3


def test_power_scaling_agrees_with_arviz_on_densities_from_scipy(swept):
    fit, found = fertjax.fit(SENEGAL), swept.sensitivity.query("survey == 'SN1986'").set_index("parameter")
    draws = {name: fit.draws(name)[0].astype(float) for name in NAMES}
    q = np.stack([draws[f"q{k}"] for k in range(1, 6)], axis=-1)
    log_prior = stats.gamma.logpdf(draws["lam"], 3, scale=2) + stats.gamma.logpdf(
        draws["theta"], 1e-3, scale=1e3
    )
    log_prior += stats.logistic.logpdf(np.log(q) - np.log(q).mean(axis=-1, keepdims=True)).sum(axis=-1)
    classes = read_histograms(SENEGAL).classes(0)
    counts = [*classes.values(), *[0] * (list(classes)[-1].high is not None)]
    log_likelihood = oracle.log_likelihood(counts, q=q, **{name: draws[name] for name in NAMES[:4]})
    groups = {"posterior": draws, "log_prior": {"all": log_prior}, "log_likelihood": {"all": log_likelihood}}
    if arviz.__version__.startswith("0."):
        data = arviz.InferenceData(**{name: arviz.dict_to_dataset(own) for name, own in groups.items()})
        expected = {part: arviz.psens(data, component=part) for part in ("prior", "likelihood")}
    else:
        expected = {
            part: arviz.psense(arviz.from_dict(groups), group=part) for part in ("prior", "likelihood")
        }
    for part, values in expected.items():
        theirs = [float(values[name]) for name in found.index]
        np.testing.assert_allclose(found[f"{part}_sensitivity"], theirs, rtol=0.1, atol=0.005)
    assert found.verdict["q0"] == "robust" != found.verdict["theta"]


def test_flagged_surveys_stay_flagged_and_unconverged_draws_are_not_reweighted(monkeypatch):
    monkeypatch.setattr("fertjax.inference.rounds.MOST_RHAT", 0.5)
    counts = np.random.default_rng(0).multinomial(30, np.full(9, 1 / 9))
    with pytest.warns(FertjaxWarning) as caught:
        result = fertjax.sweep(oracle.table_of(counts), priors="lam=gamma(3|3.1,0.51)", rounds=1)
    assert any("2 of the sweep's 2 rows" in str(one.message) for one in caught)
    assert (result.sweep.method == "refit").all()
    assert (result.sweep.status == "unidentified: too few women; not converged").all()
    assert result.decomposition.empty
    assert "all flagged" in result.plot().get_supxlabel()


def test_the_command_writes_everything_and_keeps_text_as_text(tmp_path, capsys):
    table = study_rows("KE1989", "KE2014").assign(method="<b>$x$")
    table.to_csv(tmp_path / "in.csv", index=False)
    out, spec = tmp_path / "out", "lam = gamma(6, 1)"
    assert (
        main(
            [
                "sweep",
                str(tmp_path / "in.csv"),
                "--prior",
                spec,
                "--base",
                "theta=gamma(2,0.1)",
                "--out",
                str(out),
            ]
        )
        == 0
    )
    assert "synthetic" in capsys.readouterr().err
    rows = pd.read_csv(out / "sweep.csv")
    assert list(rows.prior) == [spec] * 2
    assert list(rows.input_method) == ["<b>$x$"] * 2
    for name in ("sweep", "base", "priors", "sensitivity", "decomposition"):
        assert set(pd.read_csv(out / f"{name}.csv").provenance) == {"synthetic"}
    run = json.loads((out / "run.json").read_text())
    assert run["settings"]["priors"][spec].startswith("lam=gamma(6,1);theta=gamma(2,0.1)")
    assert (out / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "of 1 declines mostly parity-independent" in (out / "report.html").read_text(encoding="utf-8")


def test_names_of_priors_stay_text(tmp_path):
    fertjax.sweep(SENEGAL, tmp_path, priors={"=<b>$\\bad$": "lam=gamma(6,1)"})
    assert "<b>$" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "\n'=<b>" in (tmp_path / "sweep.csv").read_text(encoding="utf-8")


def test_a_grid_is_the_product_of_its_choices():
    assert list(expanded("lam=gamma(3|6, 1)|default; theta=default|gamma(2,0.1)")) == [
        "lam=gamma(3,1)",
        "lam=gamma(3,1);theta=gamma(2,0.1)",
        "lam=gamma(6,1)",
        "lam=gamma(6,1);theta=gamma(2,0.1)",
        "default",
        "theta=gamma(2,0.1)",
    ]
    with pytest.warns(FertjaxWarning, match="more than once"):
        assert len(priors_from(["lam=gamma(3|6,1)", "lam=gamma(6,1)"], parsed())) == 2


def test_a_base_function_stays_until_its_parameters_are_given():
    def joint(lam, theta):
        return -lam * theta

    found = priors_from(["shares=dirichlet(2)", "lam=gamma(1,1);theta=gamma(1,1)"], parsed(joint))
    assert [one.functions for one in found.values()] == [(joint,), ()]
    with pytest.raises(InputError, match="replace all or none"):
        priors_from("lam=gamma(1,1)", parsed(joint))


@given(st.lists(st.sampled_from([*"|;(),= 12", "lam=", "theta=", "gamma(", "default", "1,1)"]), max_size=12))
def test_any_text_is_read_or_refused(pieces):
    try:
        found = priors_from({spec: spec for spec in expanded("".join(pieces))}, parsed())
    except InputError as error:
        assert "prior" in str(error)
    else:
        assert all(parsed(spec) == priors for spec, priors in found.items())


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ([], "1 to 1000 priors"),
        (";".join(f"{name}=gamma({'1|' * 99}1,{'1|' * 99}1)" for name in ("lam", "theta")), "and has more"),
        ("mu=gamma(1|2,1)", "choose among lam, theta, shares, targets"),
        ("lam=gamma(1|-2,1)", "shape must be a number"),
        ("lam=gamma(1|,1)", "shape must be a number"),
        ("lam=gamma(1,1)|theta=gamma(1,1)", "write PARAMETER=DISTRIBUTION"),
        ("lam=gamma(len('ab'),1)", "write PARAMETER=DISTRIBUTION"),
        ([lambda lam: -lam, lambda lam: -2 * lam], "give a dictionary"),
        ([3], "a prior is a SPEC"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(InputError, match=message):
        fertjax.sweep(SENEGAL, priors=priors)


def test_the_headline_counts_a_decline_and_its_own_era_once():
    table = read_histograms("example:gss").to_frame().query("cohort >= 1928")
    result = fertjax.sweep(table, priors=["default"])
    overall = fertjax.decompose(fertjax.fit(table)).regions.query("region == 'all'").iloc[0]
    assert sorted(result.decomposition["counted"]) == [False, True]
    assert result.priors["declines"][0] == overall["declines"] == 1
    share = "independent_symmetric_share"
    assert result.priors[share][0] == pytest.approx(overall[share], abs=0.01)
