"""`fertjax.likelihood`, and the way from any model's draws to a study. The counts here are synthetic."""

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

COUNTS = np.array([[12, 9, 30, 25, 22, 20, 15, 9, 7], [3, 4, 5, 9, 12, 20, 25, 30, 41]])
VALUES = {"q0": 0.05, "q_ps": np.array([0.3, 0.1]), "lam": np.array([4.0, 6.5]), "theta": 12.0}
SPLIT = np.array([0.1, 0.4, 0.3, 0.15, 0.05])


@pytest.fixture(scope="module")
def likelihood():
    return fertjax.likelihood(oracle.table_of(COUNTS, country=["KE", "BR"]))


def plain(**values):
    full = {name: np.broadcast_to(value, 2) for name, value in values.items()}
    return np.array(
        [oracle.log_likelihood(COUNTS[s], **{k: v[s] for k, v in full.items()}, q=SPLIT) for s in (0, 1)]
    )


def test_value_and_gradient_agree_with_scipy(likelihood):
    assert list(likelihood.surveys["country"]) == ["KE", "BR"]
    with jax.enable_x64(True):
        np.testing.assert_allclose(likelihood(**VALUES, q=SPLIT), plain(**VALUES), rtol=1e-9)
        slopes = jax.jit(jax.grad(lambda values: likelihood(**values, q=SPLIT).sum()))(VALUES)
    for name, value in VALUES.items():
        above, below = (plain(**VALUES | {name: value + step}) for step in (1e-6, -1e-6))
        expected = (above - below) / 2e-6
        np.testing.assert_allclose(slopes[name], expected if np.ndim(value) else expected.sum(), rtol=1e-4)


@pytest.mark.parametrize("change", [{"q0": 0.95}, {"q0": -0.001}, {"lam": -1}, {"q": 2 * SPLIT}])
def test_impossible_parameters_have_no_likelihood(likelihood, change):
    with jax.enable_x64(True):
        assert np.isneginf(likelihood(**VALUES | {"q": SPLIT} | change)).all()


def test_likelihood_refuses_other_names_and_shapes(likelihood):
    with pytest.raises(fertjax.InputError, match="takes q0, q_ps, lam, theta, q"):
        likelihood(**VALUES)
    with pytest.raises(fertjax.InputError, match=r"shape \(5,\) or \(2, 5\)"):
        likelihood(**VALUES, q=SPLIT[:3])


CLASSES = {
    "grouped": {"0": [0], "1-2": [1, 2], "3": [3], "4-7": [4, 5, 6, 7], "8": [8], "9+": range(9, 400)},
    "low top": {"0": [0], "1": [1], "2": [2], "3+": range(3, 400)},
    "closed": {str(k): [k] for k in range(12)},
}


@pytest.fixture(scope="module")
def awkward():
    rows = [(name, label, 10 + 3 * k) for name, own in CLASSES.items() for k, label in enumerate(own)]
    return fertjax.likelihood(pd.DataFrame(rows, columns=["survey", "parity", "count"]))


@given(st.floats(0.001, 0.3), st.floats(0.001, 0.6), st.floats(0.5, 9), st.floats(1, 500))
def test_grouped_and_open_classes_are_sums_over_their_parities(awkward, q0, q_ps, lam, theta):
    values = {"q0": q0, "q_ps": q_ps, "lam": lam, "theta": theta, "q": SPLIT}
    single, expected = oracle.probabilities(**values, top=400), np.zeros(awkward.counts.shape)
    for row, own in enumerate(CLASSES.values()):
        for parities in own.values():
            expected[row, parities[0]] = single[list(parities)].sum()
    expected[2] = single[: expected.shape[1]]
    women = awkward.women
    with jax.enable_x64(True):
        np.testing.assert_allclose(awkward.probabilities(**values), expected, rtol=1e-5)
        totals, each = awkward(**values), awkward.of_women(women, **values)
    np.testing.assert_allclose(each, np.log(expected[women.survey_index, women.parity]), atol=1e-5)
    np.testing.assert_allclose(totals, np.bincount(women.survey_index, women.weight * np.asarray(each)))


def test_groups_give_index_arrays_for_countries_and_their_regions():
    found = fertjax.likelihood(oracle.table_of(np.tile(COUNTS, (2, 1)), country=["KE", "BR", "SN", "KE"]))
    index, labels = found.groups("country")
    assert (list(index), labels) == ([1, 0, 2, 1], ["BR", "KE", "SN"])
    of_countries = found.groups("region", of="country")
    assert list(of_countries.index) == [0, 1, 1]
    assert list(found.surveys.region) == [of_countries.labels[k] for k in (1, 0, 1, 1)]
    with pytest.raises(fertjax.InputError, match="lies in more than one country"):
        found.groups("country", of="region")
    with pytest.raises(fertjax.InputError, match="no column 'district'"):
        found.groups("district")
    found.surveys["period"] = [10, 2, 1, 11]
    assert found.groups("period").labels == ["1", "2", "10", "11"]
    found.surveys.sort_values("period", inplace=True)
    with pytest.raises(fertjax.InputError, match="must keep their order"):
        found(**VALUES, q=SPLIT)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("name", ["ZZIR62FL_subset.dta", "EMIR70.csv.gz", "cofertx.dta"])
def test_the_women_of_a_file_add_up_to_its_histograms(name, reference_data):
    found = fertjax.likelihood(reference_data / "surveys" / name, ages=["40-44", "45-49"])
    summed = np.zeros(found.counts.shape)
    np.add.at(summed, (found.women.survey_index, found.women.parity), found.women.weight)
    np.testing.assert_allclose(summed, found.counts, atol=1e-3)


def test_each_woman_can_have_parameters_of_her_own():
    found = fertjax.likelihood("example:histories", family="poisson", targets="none", traits="v012")
    women = found.women.query("residence == 'urban'")[::-1]
    assert (women.v012 == women.age).all()
    assert (women.provenance == "synthetic").all()
    age, parity = women.v012.to_numpy(), women.parity.to_numpy()
    with jax.enable_x64(True):
        each = found.of_women(women, lam=age / 10)
        slope = jax.grad(lambda rate: found.of_women(women, lam=rate * age).sum())(0.1)
    np.testing.assert_allclose(each, stats.poisson.logpmf(parity, age / 10))
    np.testing.assert_allclose(slope, (parity / 0.1 - age).sum())
    with pytest.raises(fertjax.InputError, match="parity must hold whole numbers"):
        found.of_women(women.assign(parity=-1), lam=3)


def made_up_draws(chains=4, draws=300):
    random = np.random.default_rng(0)
    noise = random.normal(1, 0.01, (chains, draws, 2))
    shared = {"q0": random.uniform(0.04, 0.06, (chains, draws)), "theta": np.full((chains, draws), 12.0)}
    by_survey = {name: VALUES[name] * noise for name in ("q_ps", "lam")}
    return shared | by_survey | {"q": random.dirichlet(500 * SPLIT, (chains, draws))}


def in_arviz(groups, **labels):
    import arviz

    return (
        arviz.from_dict(**groups, **labels)
        if arviz.__version__.startswith("0.")
        else arviz.from_dict(groups, **labels)
    )


def test_a_fault_anywhere_in_another_samplers_run_flags_every_survey(likelihood):
    draws = made_up_draws()
    apart = draws | {"sd": draws["q0"] + np.arange(4)[:, None]}
    diverged = in_arviz({"posterior": draws, "sample_stats": {"diverging": draws["q0"] > 0.059}})
    for run, fault in ((apart, "not converged: hyperparameters"), (diverged, "divergent")):
        with pytest.warns(fertjax.FertjaxWarning, match=f"{fault}: 2 of 2"):
            assert list(likelihood.to_fit(run).summary.status) == [fault] * 2
    with pytest.warns(fertjax.FertjaxWarning, match="all surveys share q_ps"):
        likelihood.to_fit(draws | {"q_ps": draws["q0"]})


def test_draws_become_a_fit_whichever_end_their_chains_are_at(likelihood, tmp_path):
    first = made_up_draws()
    last = {name: np.moveaxis(array, (0, 1), (-2, -1)) for name, array in first.items()}
    backwards = first | {name: first[name][..., ::-1] for name in ("lam", "q_ps")}
    labelled = in_arviz(
        {"posterior": backwards}, coords={"place": ["s1", "s0"]}, dims={"lam": ["place"], "q_ps": ["place"]}
    )
    for draws in (first, last, labelled):
        fit = likelihood.to_fit(draws)
        np.testing.assert_allclose(fit.draws("lam"), last["lam"], rtol=1e-6)
        np.testing.assert_allclose(fit.draws("q2")[1], first["q"][..., 1], rtol=1e-6)
    assert list(fit.summary.status) == ["ok", "ok"]
    pd.testing.assert_frame_equal(fertjax.Fit.load(fit.save(tmp_path)).summary, fit.summary)
    with pytest.raises(fertjax.InputError, match="draws of your own model"):
        fertjax.sweep(fit, priors="default")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda draws: {name: np.concatenate(one) for name, one in draws.items()}, "group_by_chain"),
        (lambda draws: draws | {"lam": draws["lam"][..., :1]}, r"lam must have the shape \(\) or \(2,\)"),
        (
            lambda draws: draws | {"q_ps": 4 * draws["q_ps"]},
            "draw 0 of chain 0 is impossible for survey 's0'",
        ),
        (lambda draws: draws | {"lam": np.nan * draws["lam"]}, "impossible"),
        (lambda draws: {"lam": draws["lam"]}, "have no q0, q_ps, theta, q"),
        (lambda draws: draws | {"q0": 0.03}, "For a constant"),
        (
            lambda draws: in_arviz({"posterior": draws}, coords={"at": ["s1", "s2"]}, dims={"lam": ["at"]}),
            "names some of the surveys, but not s0; it has s2",
        ),
    ],
)
def test_draws_that_cannot_be_these_parameters_are_refused(likelihood, change, words):
    with pytest.raises(fertjax.InputError, match=words):
        likelihood.to_fit(change(made_up_draws()))


def test_a_posterior_keeps_its_surveys_and_their_label_even_if_its_density_is_jitted(tmp_path):
    table = oracle.table_of(COUNTS, provenance=["synthetic"] * 2)
    forwards, backwards = (
        fertjax.likelihood(rows, family="poisson", targets="none") for rows in (table, table[::-1])
    )
    density = jax.jit(lambda lam: forwards(lam=lam).sum())
    for seed in (0, 1):
        posterior = fertjax.sample(density, {"lam": [4.0, 6.0]}, constraints={"lam": "positive"}, seed=seed)
        assert posterior.run["synthetic"]
    loaded = fertjax.Posterior.load(posterior.save(tmp_path))
    assert list(forwards.to_fit(loaded).summary.survey) == ["s0", "s1"]
    with pytest.raises(fertjax.InputError, match="survey 's0' where this likelihood has 's1'"):
        backwards.to_fit(loaded)
    for function, argument in (
        (fertjax.decompose, loaded),
        (fertjax.study, loaded),
        (fertjax.Fit.load, tmp_path),
    ):
        with pytest.raises(fertjax.InputError, match=r"with likelihood\.to_fit"):
            function(argument)


def test_numpy_in_a_function_that_jax_must_trace_gets_a_remedy(likelihood):
    with pytest.raises(fertjax.InputError, match=r"the log density failed.*Use jax\.numpy"):
        fertjax.sample(lambda x: -np.exp(x), {"x": 0.0})
    with pytest.raises(fertjax.InputError, match=r"`parameters` failed.*Use jax\.numpy"):
        likelihood.to_fit(made_up_draws(), lambda **draw: draw | {"lam": np.exp(draw["lam"])})


def test_draws_by_survey_are_not_taken_for_chains():
    found = fertjax.likelihood(oracle.table_of(np.tile(COUNTS, (15, 1))), family="poisson", targets="none")
    with pytest.raises(fertjax.InputError, match="which axes are the chain and the draw"):
        found.to_fit({"lam": np.random.default_rng(0).uniform(4, 5, (200, 30))})


def test_chains_that_disagree_flag_their_surveys(likelihood):
    draws = made_up_draws()
    draws["lam"][0, :, 1] += 1
    with pytest.warns(fertjax.FertjaxWarning, match="not converged.*2 of 2 surveys"):
        assert list(likelihood.to_fit(draws).summary.status) == [
            "not converged: hyperparameters",
            "not converged",
        ]


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_a_numpyro_model_gives_the_papers_fit_and_goes_on_into_a_study(tmp_path):
    import numpyro
    from numpyro import distributions
    from numpyro.infer import MCMC, NUTS

    data = fertjax.tabulate("example:senegal").query("survey in ['SN1986', 'SN2014_weighted']")
    found = fertjax.likelihood(data, family="poisson")

    def model():
        with numpyro.plate("survey", 2):
            shares = numpyro.sample("shares", distributions.Dirichlet(jnp.ones(3)))
            q = numpyro.sample("q", distributions.Dirichlet(jnp.ones(5)))
            lam = numpyro.sample("lam", distributions.Gamma(3, 0.5))
            q0, q_ps = (numpyro.deterministic(name, shares[:, k]) for k, name in enumerate(("q0", "q_ps")))
            numpyro.factor("women", found(q0=q0, q_ps=q_ps, lam=lam, q=q))

    sampler = MCMC(
        NUTS(model),
        num_warmup=300,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    with jax.enable_x64(True):
        sampler.run(jax.random.key(0))
        fit = found.to_fit(sampler.get_samples(group_by_chain=True))
    direct = fertjax.fit(
        data, family="poisson", prior="shares=dirichlet(1);targets=dirichlet(1);lam=gamma(3,0.5)"
    )
    for name in ("q0", "q_ps", "lam", "q2"):
        assert (abs(fit.summary[name] - direct.summary[name]) < 0.2 * direct.summary[f"{name}_sd"]).all()

    ours, theirs = fertjax.study(fit, tmp_path), fertjax.study(direct)
    assert fit.run["command"] == "fit"
    pd.testing.assert_frame_equal(ours.summary, fit.summary)
    np.testing.assert_allclose(ours.fitted.mixture, theirs.fitted.mixture, atol=0.002)
    np.testing.assert_allclose(ours.decomposition.independent, theirs.decomposition.independent, atol=0.03)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "a model of your own" in report
    assert "follow a Poisson distribution" in report
    assert "under the Gamma-Poisson" not in report
    with pytest.raises(fertjax.InputError, match="cannot repeat a model of your own"):
        fertjax.decompose(fit, families=True)
    assert (tmp_path / "figure_1.png").exists()
    with pytest.raises(fertjax.InputError, match="leave out pool"):
        fertjax.study(fit, pool="country")


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_the_goodness_of_fit_is_that_of_the_given_draws(likelihood):
    draws = made_up_draws(chains=1, draws=1000)
    study = fertjax.study(likelihood.to_fit(draws), keep_flagged=True)
    expected = oracle.probabilities(0.05, VALUES["q_ps"][1], VALUES["lam"][1], 12, SPLIT, top=8)
    np.testing.assert_allclose(study.fitted.query("survey == 's1'").mixture, expected, atol=0.002)
