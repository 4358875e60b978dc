"""The parts of a pooled fit that need no sampler."""

import jax
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.groups import NEW
from fertjax.mixture.pooling.hyperpriors import Key
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.pooling.spline import NOISE_VARIANCE, Spline
from fertjax.mixture.settings import Settings

COUNTS = np.array([12, 9, 30, 25, 22, 20, 15, 9, 7])
TABLE = oracle.table_of(
    np.tile(COUNTS, (4, 1)),
    country=["KE", "KE", "BR", "BR"],
    cohort=[1940, 1950, 1945, 1960],
    residence=["urban", "rural", "urban", "rural"],
    wealth=["1.5", "2", "unknown", "3"],
    education=[1, None, 2, 3],
    round=[1, 1, 1, 1],
)


@pytest.mark.parametrize("pooled", [None, "lam", "q0,targets", "q_ps,theta"])
def test_log_likelihood_is_the_likelihood_and_the_prior_of_what_is_not_pooled(pooled):
    settings = Settings.from_options(prior="shares=dirichlet(2,3,4)" if pooled else None)
    links = Pooling.from_options(settings, pool="country", pool_parameters=pooled).links
    histograms = read_histograms(TABLE)
    model = settings.model(histograms)
    survey = jax.tree.map(lambda x: x[0], model.surveys(histograms, settings.priors.coefficients()))
    effects = np.random.default_rng(0).normal(0, 0.7, (8, 5))
    with jax.enable_x64(True):
        loglik = LogLikelihood(model, links)
        evaluate = jax.jit(jax.vmap(loglik.with_gradient, (1, None)))
        found, gradient = map(np.array, evaluate(effects, survey))
        direction = np.random.default_rng(1).normal(size=effects.shape)
        above, below = (np.array(evaluate(effects + by * direction, survey)[0]) for by in (1e-5, -1e-5))
    np.testing.assert_allclose((gradient * direction).sum(axis=0), (above - below) / 2e-5, rtol=1e-5)

    named = links.named(effects)
    q = np.stack([named.pop(f"q{k}") for k in range(1, 6)], axis=1)
    q0, q_ps, lam, theta = (named[name] for name in ("q0", "q_ps", "lam", "theta"))
    rest = 1 - q0 - q_ps
    np.testing.assert_allclose(np.log(q_ps / rest), effects[links.effect_blocks.index("q_ps")])
    # The shares' density in their log odds, over the marginal density of the odds that are pooled.
    shares = 2 * np.log(q0) + 3 * np.log(q_ps) + 4 * np.log(rest)
    for name, alpha in (("q0", 2), ("q_ps", 3)):
        if name in links.pooled:
            odds = named[name] / rest
            shares -= stats.betaprime(alpha, 4).logpdf(odds) + np.log(odds)
    priors = {
        "lam": stats.gamma(3, scale=2).logpdf(lam) + np.log(lam),
        "theta": stats.gamma(0.001, scale=1000).logpdf(theta) + np.log(theta),
        "targets": stats.logistic.logpdf(np.log(q) - np.log(q).mean(axis=1, keepdims=True)).sum(axis=1),
    }
    expected = oracle.log_likelihood(COUNTS, **named, q=q) + (shares if pooled else 0)
    expected += sum(prior for block, prior in priors.items() if block not in links.pooled)
    assert np.ptp(found - expected) < 1e-7


def test_design_orders_levels_and_finds_regions():
    table = pd.DataFrame(
        {"country": ["KE", "ke", "BR", "SN", "SN"], "x": [1, 2, 3, 4, 10], "kind": [*"babca"]}
    )
    with pytest.warns(fertjax.FertjaxWarning, match="'ke' as 'KE'"):
        design = Design.of(table, ["country", "region"], ["x", "kind"])
    assert design.levels == (
        ("region", ["LAC", "SSA"], [0, 0], None),
        ("country", ["BR", "KE", "SN"], [0, 1, 1], 0),
    )
    np.testing.assert_array_equal(design.places(table), [[1, 1, 0, 1, 1], [1, 1, 0, 2, 2]])
    np.testing.assert_array_equal(
        design.matrix(table)[1:], [[-3, -2, -1, 0, 6], [1, 0, 1, 0, 0], [0, 0, 0, 1, 0]]
    )
    new = pd.DataFrame({"country": ["GH", "Atlantis", "br"]})
    np.testing.assert_array_equal(design.places(new), [[1, NEW, 0], [NEW, NEW, 0]])


@pytest.mark.parametrize(
    ("groups", "covariates", "words"),
    [
        (["round"], [], "only one group"),
        (["cohort"], [], "as many groups"),
        ([], ["cohort", "year"], "follows from"),
    ],
)
def test_design_warns_of_what_only_the_prior_settles(groups, covariates, words):
    with pytest.warns(fertjax.FertjaxWarning, match=words):
        Design.of(TABLE.assign(year=TABLE["cohort"] + 47), groups, covariates)


@pytest.mark.parametrize(
    ("spec", "peer"),
    [
        ("gamma(2,0.1)", stats.gamma(2, scale=10)),
        ("exponential(0.1)", stats.expon(scale=10)),
        ("inverse_gamma(3,20)", stats.invgamma(3, scale=20)),
        ("halfnormal(10)", stats.halfnorm(scale=10)),
        ("lognormal(2,0.5)", stats.lognorm(0.5, scale=np.exp(2))),
    ],
)
def test_the_prior_of_a_pooled_parameter_passes_to_its_intercept(spec, peer):
    with pytest.warns(fertjax.FertjaxWarning, match=r"theta\.intercept=normal"):
        pooling = Pooling.from_options(Settings.from_options(prior=f"theta={spec}"), pool="country")
    logs = np.log(peer.ppf((np.arange(50_000) + 0.5) / 50_000))
    assert pooling.hyperpriors.given[Key("theta", "intercept")].arguments == pytest.approx(
        (logs.mean(), logs.std()), rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pool": "nation"}, "no column 'nation'.*country, cohort"),
        ({"pool": ""}, "takes names"),
        ({"pool": True}, "takes names"),
        ({"pool": "a,b,c,d"}, "at most 3"),
        ({"pool": None, "slopes": "cohort"}, "name them too"),
        ({"slopes": "country"}, "cannot both"),
        ({"smooth": "cohort"}, "True or False"),
        ({"trend": True, "hyperprior": "lam.curve_sd=halfnormal(1)"}, "without --smooth"),
        ({"pool": "education"}, "blank for survey s1"),
        ({"trend": "year"}, "True or False"),
        ({"covariates": "education"}, "blank for survey s1"),
        ({"covariates": "wealth"}, "'s2' is 'unknown', not a number"),
        ({"covariates": "round"}, "in every survey"),
        ({"covariates": "country"}, "cannot both"),
        ({"pool_parameters": "nu"}, "q0, q_ps, lam, theta, targets"),
        ({"pool": None, "pool_parameters": "lam"}, "need --pool"),
        ({"sampler": "nuts"}, "sampler of its own"),
        ({"memory": 0.001}, "--memory"),
        ({"prior": "targets=dirichlet(1)"}, "cannot serve a pooled"),
        ({"prior": "theta=gamma(0.01,0.01)"}, "cannot serve a pooled"),
        ({"hyperprior": "__import__('os').getcwd()"}, "write PARAMETER.PART"),
        ({"hyperprior": 3}, "is a SPEC"),
        ({"hyperprior": "nu.sd=halfnormal(1)"}, "choose among q0"),
        ({"hyperprior": "lam.mean=normal(0,1)"}, "the parts are"),
        ({"hyperprior": "lam.sd=gamma(1,1)"}, r"takes halfnormal\(scale\)"),
        ({"hyperprior": "lam.sd=halfnormal(nan)"}, "must be a number"),
        ({"hyperprior": "lam.intercept=normal(50,1)"}, "scale of logarithms"),
        ({"hyperprior": "targets.intercept=normal(1,1)"}, "sum to zero"),
        ({"hyperprior": "lam.sd[region]=halfnormal(1)"}, "it has country, survey"),
        ({"hyperprior": "lam.slope=normal(0,1)"}, "without --trend"),
        ({"hyperprior": ["lam.sd=halfnormal(1)"] * 2}, "twice"),
    ],
)
def test_refusals_name_the_choices(options, words):
    with pytest.raises(fertjax.InputError, match=words):
        fertjax.fit(TABLE, **{"pool": "country"} | options)


@pytest.mark.parametrize(
    ("cohorts", "words"),
    [([1940, 1950] * 2, "at least 3 cohorts"), ([40, 1950, 1960, 1970], "as years of birth")],
)
def test_cohorts_that_cannot_carry_a_curve_are_refused(cohorts, words):
    with pytest.raises(fertjax.InputError, match=words):
        fertjax.fit(TABLE.assign(cohort=cohorts), smooth=True)


def test_crossed_groups_imply_nothing_of_each_other():
    design = Design.of(TABLE, ["country", "residence"], [])
    assert [level.wider for level in design.levels] == [None, None]
    new = pd.DataFrame({"country": ["KE", "GH"], "residence": ["town", "rural"]})
    np.testing.assert_array_equal(design.places(new), [[1, NEW], [NEW, 0]])


def test_one_group_astray_is_named_as_it_makes_nested_levels_crossed():
    table = pd.DataFrame({"district": [*"aabbccdd"], "state": [*"xxxxyyyx"]})
    with pytest.warns(fertjax.FertjaxWarning, match="district 'd' lies in more than one state"):
        Design.of(table, ["state", "district"], [])


def test_the_waves_have_the_covariance_of_integrated_brownian_motion_less_its_line():
    years = np.linspace(1900, 1960, 601)
    low, high = np.minimum.outer(years, years) - 1900, np.maximum.outer(years, years) - 1900
    line = np.vander(years - 1930, 2)
    less_line = np.eye(len(years)) - line @ np.linalg.pinv(line)
    expected = less_line @ (NOISE_VARIANCE * low**2 * (3 * high - low) / 6) @ less_line
    waves = Spline.over(years).basis(years)
    np.testing.assert_allclose(waves.T @ waves, expected, atol=0.01 * expected.max())


def test_a_curves_sd_is_its_distance_from_a_line_over_thirty_years_and_beyond_them_it_goes_straight():
    years = np.arange(1930, 1960.01, 0.05)
    spline = Spline.over(years)
    assert (spline.basis(years) ** 2).sum(axis=0).mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(np.diff(spline.basis(np.array([1959.99, 1960, 1960.01])), 2), 0, atol=1e-7)
    np.testing.assert_allclose(np.diff(spline.basis(np.array([1960.0, 1970, 1980])), 2), 0, atol=1e-9)


def test_one_survey_cannot_be_pooled():
    with pytest.raises(fertjax.InputError, match="at least 2"):
        fertjax.fit(TABLE[:1], pool="country")


def test_a_new_surveys_country_is_found_by_its_name_or_its_code():
    design = Design.of(pd.DataFrame({"country": ["SN", "SN", "Kenya", "El Salvador"]}), ["country"], [])
    (places,) = design.places(pd.DataFrame({"country": ["Senegal", "KE", "Ghana", "ES"]}))
    labels = design.levels[0].labels
    assert list(places) == [labels.index("SN"), labels.index("Kenya"), NEW, NEW]


def test_every_spelling_that_is_merged_into_a_country_has_its_place():
    table = pd.DataFrame({"country": ["US", "ZM", "USA", "zm.", "United States", "KE", "KE"]})
    with pytest.warns(fertjax.FertjaxWarning, match="taken as one country"):
        design = Design.of(table, ["country"], [])
    (places,) = design.places(table)
    assert [design.levels[0].labels[place] for place in places] == ["US", "ZM", "US", "ZM", "US", "KE", "KE"]
