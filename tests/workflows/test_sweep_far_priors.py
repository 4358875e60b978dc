"""Sweeps of real cohorts under priors whose posteriors lie where other points do not reach."""

import jax.numpy as jnp
import numpy as np
import pytest

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.mixture.priors import Priors
from fertjax.mixture.sweeps.tails import Tails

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


def test_a_light_tail_serves_a_heavy_one_only_where_the_data_leave_no_tail():
    specs = ["theta=gamma(2,0.1)", "theta=gamma(3,0.1)", None]
    priors = np.stack(
        [Priors.parse(one, ("lam", "theta"), range(6)).coefficients().positive for one in specs]
    )
    spread = np.random.default_rng(0).normal(size=(4, 500)) * np.array([2, 0.2])[:, None, None]
    tails = Tails([np.full_like(spread, 5), 10 * np.exp(spread)], priors, priors[-1])
    surveys, sampled, wanted = np.array([[0, 0, 1, 1], [0, 0, 0, 0], [1, 2, 1, 2]])
    assert tails.are_missed(surveys, sampled, wanted).tolist() == [False, True, False, False]
