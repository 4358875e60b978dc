"""Sweeps of real cohorts under priors whose posteriors lie where other points do not reach."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.mixture.priors import Priors
from fertjax.mixture.sweeps.tails import Tails
from scripts.benchmarks.sweep import gaps

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


def cohort(first_year):
    table = read_histograms("example:gss").to_frame()
    return table[table.survey.str.startswith(f"GSS_b{first_year}")]


# The means are from importance sampling in SciPy, on either side of q_ps = 0.1.
@pytest.mark.parametrize(
    ("first_year", "prior", "q_ps"),
    [
        (1951, "targets=dirichlet(20)", 0.014),
        (1936, "targets=dirichlet(10,10,10,10,30)", 0.0056),
        (1916, "targets=dirichlet(10,10,10,10,30)", 0.0125),
    ],
)
def test_a_mode_that_only_the_new_prior_has_is_found(first_year, prior, q_ps):
    for seed in range(3):
        rows = fertjax.sweep(cohort(first_year), priors=prior, seed=seed).sweep
        assert rows.q_ps.item() == pytest.approx(q_ps, abs=0.015)


def light_tail(theta):
    return jnp.log(theta) - 0.1 * theta


@pytest.mark.parametrize("other", ["theta=gamma(2,0.1)", light_tail], ids=["spec", "function"])
def test_a_prior_keeps_its_tail_of_theta_beside_one_that_cuts_it_off(other):
    direct = fertjax.fit(cohort(1901), prior="lam=gamma(6,1)").summary
    for seed in range(4):
        rows = fertjax.sweep(cohort(1901), priors=[other, "lam=gamma(6,1)"], seed=seed).sweep
        assert rows.theta_sd.iloc[1] > direct.theta_sd.item() / 3


def at_most_50(theta):
    return jnp.where(theta < 50, 0.0, -jnp.inf)


@pytest.mark.parametrize("base", ["theta=halfnormal(20)", "theta=gamma(2,0.1)", at_most_50])
def test_a_tail_that_the_base_prior_cut_off_is_sampled(base):
    table = pd.concat(map(cohort, (1936, 1946, 1951)))
    vague = ["theta=gamma(0.001,0.001)", "theta=gamma(0.001,0.001);lam=gamma(4,0.7)"]
    for prior, rows in fertjax.sweep(table, base=base, priors=vague).sweep.groupby("prior"):
        direct = fertjax.fit(table, prior=prior, seed=1).summary
        assert gaps(rows, direct).max() < 0.25
        np.testing.assert_allclose(rows["theta_sd"], direct["theta_sd"], rtol=0.5)


def test_one_very_firm_prior_is_told_from_another():
    """The data hardly count, so the posterior is the prior."""
    base, firmer = "theta=lognormal(3,0.0001)", "theta=lognormal(3.00005,0.00007)"
    row = fertjax.sweep(cohort(1931), base=base, priors=firmer).sweep.iloc[0]
    assert np.log(row.theta) == pytest.approx(3.00005, abs=0.25 * 0.00007)
    assert row.theta_sd / row.theta == pytest.approx(0.00007, rel=0.15)


def test_a_very_firm_prior_or_a_large_constant_costs_the_sampler_no_digits():
    table = cohort(1931)
    pinned = fertjax.sweep(table, priors="lam=lognormal(1.2,0.0001)").sweep.iloc[0]
    assert pinned.lam_sd / pinned.lam == pytest.approx(0.0001, rel=0.15)
    shifted = fertjax.fit(table, prior=lambda theta: light_tail(theta) + 1e9)
    assert shifted.run["settings"]["precision"] == "float64"
    assert gaps(shifted.summary, fertjax.fit(table, prior="theta=gamma(2,0.1)").summary).max() < 0.25


def test_a_firm_priors_draws_do_not_weigh_two_modes_for_a_vague_one(reference_data):
    synthetic = pd.read_csv(reference_data / "hard" / "two_modes.csv").iloc[[2]]
    rows = fertjax.sweep(synthetic, priors="targets=logistic(0.3|2)").sweep
    direct = fertjax.fit(synthetic, prior="targets=logistic(2)", seed=1).summary
    assert gaps(rows[1:], direct).max() < 0.25


def test_a_light_tail_serves_a_heavy_one_only_where_the_data_leave_no_tail():
    specs = ["theta=gamma(2,0.1)", "theta=gamma(3,0.1)", None]
    priors = np.stack(
        [Priors.parse(one, ("lam", "theta"), range(6)).coefficients().positive for one in specs]
    )
    spread = np.random.default_rng(0).normal(size=(4, 500)) * np.array([2, 0.2])[:, None, None]
    tails = Tails([np.full_like(spread, 5), 10 * np.exp(spread)], priors, priors[-1])
    surveys, sampled, wanted = np.array([[0, 0, 1, 1], [0, 0, 0, 0], [1, 2, 1, 2]])
    assert tails.are_missed(surveys, sampled, wanted).tolist() == [False, True, False, False]
