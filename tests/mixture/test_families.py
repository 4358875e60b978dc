import functools
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import stats as jstats
from scipy import optimize, special, stats

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.cli import main
from fertjax.data.inputs import read_histograms
from fertjax.inference.target import logdensity
from fertjax.mixture.batches import batch_of
from fertjax.mixture.families import FAMILIES, SUPPORT, cmp, family_from
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.family_comparison import candidate_models

SPLIT = np.array([0.1, 0.45, 0.3, 0.1, 0.05])


def plain_cmp(lam, nu, size=SUPPORT):
    """Log probabilities, by a bracketing search for the rate."""
    k = np.arange(size)

    def logs(log_rate):
        return special.log_softmax(k * log_rate - nu * special.gammaln(k + 1))

    return logs(optimize.brentq(lambda x: np.exp(logs(x)) @ k - lam, -50, 500, xtol=1e-14))


@jax.jit
def our_cmp(lam, nu):
    return cmp(np.arange(SUPPORT), lam, nu)


@given(st.floats(0.01, 20) | st.integers(1, 9).map(float), st.floats(-4, 3))
def test_cmp_has_lam_for_its_mean_in_both_precisions(lam, log_nu):
    nu = np.exp(log_nu)
    expected = plain_cmp(lam, nu)
    for double, tolerance in ((True, 1e-10), (False, 1e-4)):
        with jax.enable_x64(double):
            found = np.asarray(our_cmp(lam, nu), float)
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance * max(nu, 1))
        assert np.exp(found) @ np.arange(SUPPORT) == pytest.approx(lam, rel=tolerance)


def test_cmp_is_poisson_at_one_and_its_last_parity_cuts_nothing_off():
    with jax.enable_x64(True):
        np.testing.assert_allclose(our_cmp(6.5, 1.0), stats.poisson.logpmf(range(SUPPORT), 6.5), rtol=1e-11)
        np.testing.assert_allclose(our_cmp(9.0, 0.3)[:30], plain_cmp(9, 0.3, 1000)[:30], atol=1e-6)


@pytest.mark.parametrize("at", [(6.3, 1.8), (4.0, 1.0), (0.3, 0.2)])
def test_the_derivatives_of_cmp_pass_through_the_solved_rate(at):
    with jax.enable_x64(True):
        found = jax.jit(jax.jacfwd(our_cmp, (0, 1)))(*at)
    for slope, step in zip(found, 1e-5 * np.eye(2), strict=True):
        expected = (plain_cmp(*(at + step)) - plain_cmp(*(at - step))) / 2e-5
        np.testing.assert_allclose(slope, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("double", "tolerance"), [(False, 1e-3), (True, 1e-5)])
def test_open_classes_agree_with_scipy(double, tolerance):
    lam, top = (grid.ravel() for grid in np.meshgrid([0.3, 2, 5, 9], [1.0, 5, 12, 20]))
    for name, more in (("poisson", []), ("cmp", [1.0])):
        masses = functools.partial(FAMILIES[name].log_masses, 21)
        with jax.enable_x64(double):
            logs, tail = jax.jit(jax.vmap(masses))(top, [lam, *(np.full(len(lam), one) for one in more)])
        np.testing.assert_allclose(tail, stats.poisson.logsf(top - 1, lam), atol=tolerance)
        np.testing.assert_allclose(logs, stats.poisson.logpmf(np.arange(21)[:, None], lam), atol=tolerance)


def histogram(log_pmf, seed, women=4000):
    shares = 0.75 * np.exp(log_pmf)
    shares[:6] += [0.05, *0.2 * SPLIT]
    return np.random.default_rng(seed).multinomial(women, [*shares[:16], 1 - shares[:16].sum()])


@pytest.fixture(scope="module")
def table():
    wide = stats.nbinom.logpmf(range(SUPPORT), 4, 4 / 11)
    counts = [histogram(plain_cmp(7, 1.8), 0), histogram(plain_cmp(7, 1), 1), histogram(wide, 2)]
    return oracle.table_of(counts, ["narrow", "even", "wide"], family="the input's own")


@pytest.fixture(scope="module")
def compared(table):
    return fertjax.families(table)


def test_cross_validation_tells_the_family_that_made_the_data(compared):
    rows = compared.families.set_index(["survey", "family"])
    verdicts = rows.verdict.unstack()[["negbin", "cmp", "poisson"]]
    assert list(verdicts.loc["narrow"]) == ["worse", "best", "worse"]
    assert "worse" not in list(verdicts.loc["even"])
    assert (verdicts.loc["wide", "poisson"], verdicts.loc["wide", "negbin"] != "worse") == ("worse", True)
    np.testing.assert_allclose(
        rows.elpd_diff, rows.elpd - rows.elpd.groupby("survey").transform("max"), atol=1e-6
    )
    for name, truth in {"q_ps": 0.2, "lam": 7, "nu": 1.8}.items():
        assert abs(rows.loc[("narrow", "cmp"), name] - truth) < 3 * rows.loc[("narrow", "cmp"), f"{name}_sd"]
    assert rows.loc[("narrow", "negbin"), "q_ps_hi"] < 0.2
    assert (rows.input_family == "the input's own").all()
    assert list(compared.ranking.family) == ["negbin", "cmp", "poisson"]
    assert (compared.ranking.provenance == "synthetic").all()


def test_the_command_writes_what_the_function_gives(table, compared, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)
    assert main(["families", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out")]) == 0
    assert "synthetic" in capsys.readouterr().err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/families.csv").elpd, compared.families.elpd)


@pytest.mark.parametrize("sampler", ["nuts", "rwmh"])
@pytest.mark.parametrize("family", ["cmp", "poisson"])
def test_every_sampler_runs_every_family(table, compared, family, sampler):
    found = fertjax.fit(table[1:2], family=family, sampler=sampler).summary.iloc[0]
    expected = compared.families.set_index(["survey", "family"]).loc["even", family]
    assert found.status == "ok"
    for name in ("q0", "q_ps", *FAMILIES[family].parameters):
        assert abs(found[name] - expected[name]) < 0.2 * expected[f"{name}_sd"]


@pytest.mark.parametrize("family", ["cmp", "poisson"])
def test_each_family_lowers_for_cuda(table, family):
    histograms, settings = read_histograms(table), Settings.from_options(family=family)
    model, data = settings.model(histograms), batch_of(histograms, settings).data
    both = jax.jit(jax.vmap(jax.value_and_grad(partial(logdensity, model))))
    assert jax.export.export(both, platforms=["cuda"])(np.zeros((3, model.dim)), data).platforms == ("cuda",)


def from_jax_scipy(parity, lam, size):
    return jstats.nbinom.logpmf(parity, size, size / (size + lam))


def test_a_users_family_gives_what_our_own_does(table):
    """At a shape of thousands, where the log-gammas of jax.scipy would lose every digit in float32."""
    ours = fertjax.fit(table, prior="theta=lognormal(7,2)").summary
    theirs = fertjax.sweep(
        table, family=from_jax_scipy, base="size=lognormal(7,2.1)", priors="size=lognormal(7,2)"
    )
    assert list(theirs.sweep.status) == ["ok"] * 3
    for name in ("q0", "q_ps", "lam"):
        assert ((theirs.sweep[name] - ours[name]).abs() < 0.2 * ours[f"{name}_sd"]).all()
    np.testing.assert_allclose(theirs.sweep.size_lo, ours.theta_lo, rtol=0.3)
    assert "size" in set(theirs.sensitivity.parameter)


def poisson(parity, lam):
    return jstats.poisson.logpmf(parity, lam)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("normal", "the families are negbin, poisson, cmp"),
        (jstats.poisson.logpmf, "must take the parities, then the mean `lam`"),
        (lambda lam: lam, "must take the parities"),
        (lambda parity, lam, *more: lam, r"no \* or"),
        (lambda parity, lam, q2: lam, "rename its parameter 'q2'"),
        (lambda parity, lam, n: lam, "rename its parameter 'n'"),
        (lambda parity, lam, lam_sd: lam, "rename its parameter 'lam_sd'"),
        (lambda parity, lam: poisson(parity, lam).sum(), r"not an array of shape \(\)"),
        (lambda parity, lam: jstats.poisson.pmf(parity, lam), "must return their logarithms"),
        (lambda parity, lam: poisson(parity, lam) - 0.01, "sum to 0.99 at lam=1.5"),
        (lambda parity, lam, c: poisson(parity, lam) + jnp.log(c), "sum to 1.6 at lam=1.5, c=1.6"),
        (lambda parity, lam, p: poisson(parity, lam) + 0 * jnp.log(1 - p), "gives NaN at lam=1.5, p=1"),
        (lambda parity, lam: stats.poisson.logpmf(parity, lam), "Use jax.numpy and jax.scipy"),
        (lambda parity, lam: None, "failed"),
    ],
)
def test_a_faulty_family_is_refused(family, message):
    with pytest.raises(InputError, match=message):
        fertjax.fit("example:senegal", family=family)


def test_a_family_whose_mean_is_not_lam_is_warned_of():
    with pytest.warns(FertjaxWarning, match="its mean is 3 at lam=1.5"):
        family_from(lambda parity, lam: poisson(parity, 2 * lam))


def test_long_tails_bounded_support_and_wrappers_pass():
    def binomial(parity, lam, trials=25):
        return jstats.binom.logpmf(parity, trials, lam / trials)

    with warnings.catch_warnings(action="error"):
        assert family_from(functools.partial(binomial, trials=30)).name == "binomial"
        assert family_from(jax.jit(from_jax_scipy)).parameters == ("lam", "size")
        assert family_from(lambda k, lam, a: from_jax_scipy(k, lam, a / 2)).parameters == ("lam", "a")


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda lam: stats.gamma.logpdf(lam, 3), "Use jax.numpy"),
        (lambda lam: 0.0 if lam < 9 else -np.inf, "jnp.where"),
        (lambda lam: lam < 9, "must return a log density"),
        (lambda lam: None, "failed"),
        (lambda mean: -mean, "among lam, theta, q0, q_ps, q"),
    ],
)
def test_a_faulty_prior_function_is_refused(prior, message):
    with pytest.raises(InputError, match=message):
        fertjax.fit("example:senegal", prior=prior)


def test_each_model_gets_the_terms_of_the_prior_that_it_has():
    models = candidate_models(
        ["negbin", "cmp"], ["0,2", "none"], "theta=gamma(2,0.1);nu=gamma(4,4);shares=dirichlet(2)"
    )
    assert [str(one.priors).removeprefix("lam=gamma(3,0.5);") for one in models] == [
        "theta=gamma(2,0.1);shares=dirichlet(2)",
        "theta=gamma(2,0.1)",
        "nu=gamma(4,4);shares=dirichlet(2)",
        "nu=gamma(4,4)",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cmp"}, "2 to 24 models, not 1"),
        ({"family": ["cmp", "CMP"]}, "two models have the family cmp"),
        ({"prior": "sigma=gamma(1,1)"}, "no 'sigma'; choose among lam"),
        ({"targets": ["0-5", "x"]}, "--targets lists parities"),
    ],
)
def test_a_faulty_comparison_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fertjax.families("example:senegal", **options)
